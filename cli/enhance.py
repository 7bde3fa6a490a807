"""`firbeam enhance`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import argument, option, output_option
from firbeam.cli.terminal import progress_bar

app = typer.Typer()


@app.command(epilog="Example: firbeam enhance mix.wav -o enhanced")
def enhance(
    inputs: Annotated[
        list[str],
        argument("INPUT...", "Files and folders. NAME.CH1.wav, NAME.CH2.wav... are one recording."),
    ],
    output: Annotated[Path, output_option("FOLDER", "Gets NAME.wav for each, and enhance.csv.")],
    array: Annotated[
        str | None, option("PRESET|FILE", "The board, or a file of the mics' positions.")
    ] = None,
    look_deg: Annotated[
        float | None, option("DEG", "Keep the talker in this direction. It needs --array.")
    ] = None,
    channels: Annotated[
        str | None, option("LIST", "The mics' channels, counting from 1: 2-5 or 1,3,2,4.")
    ] = None,
    output_rate: Annotated[
        int | None, option("HZ", "The outputs' rate. By default each recording's own.")
    ] = None,
    encoding: Annotated[str, option("NAME", "The outputs' samples: f32, s16, s24 or s32.")] = "f32",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Turn recordings into clean speech, with no design or geometry."""
    from firbeam.cli.inputs import load_array
    from firbeam.runtime import enhance_files

    mics = None if array is None else load_array(array)
    with progress_bar("Enhancing") as progress:
        enhance_files(
            inputs,
            output,
            array=mics,
            look_deg=look_deg,
            channels=channels,
            output_rate_hz=output_rate,
            encoding=encoding,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
