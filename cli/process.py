"""`firbeam process`."""

import os
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import argument, flag, option, output_option
from firbeam.cli.stages import Stages, with_stages
from firbeam.cli.terminal import progress_bar

app = typer.Typer()


@app.command(epilog="Example: firbeam process speech.json mix.wav -o beam.wav")
@with_stages
def process(
    design: options.DesignOrBank,
    inputs: Annotated[
        list[str], argument("INPUT...", "One file, one file for each mic, or - for a pipe.")
    ],
    output: Annotated[str, output_option("FILE", "A WAV or FLAC file, or - for a pipe.")],
    channels: options.Channels = None,
    more_designs: options.MoreDesigns = None,
    *,
    echo: options.Echo = False,
    echo_channels: options.EchoChannels = None,
    echo_file: options.EchoFile = None,
    echo_tail_ms: options.EchoTail = None,
    stages: Stages,
    track: options.Track = None,
    events: options.Events = None,
    gain_db: options.Gain = 0.0,
    align: Annotated[bool, flag("--align", "Remove the whole samples of the delay.")] = False,
    output_rate: Annotated[
        int | None, option("HZ", "The output's rate. By default the design's.")
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "The output's samples: f32 (default), s16, s24 or s32.")
    ] = None,
    header: options.Header = True,
    raw: options.Raw = None,
    raw_rate: options.RawRate = None,
    raw_channels: options.RawChannels = None,
) -> None:
    """Run a design on a recording or a pipe."""
    # Its products are too small to share, and each idle thread would spin as NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from firbeam.cli.inputs import read_designs
    from firbeam.core.files.output import check_output
    from firbeam.runtime import process_file

    designs, beams = read_designs([design, *(more_designs or [])])
    for path in (output, track, events):
        if path is not None and path != "-":
            check_output(path, designs)
    with progress_bar("Processing") as progress:
        process_file(
            beams,
            inputs,
            output,
            channels=channels,
            echo=echo,
            echo_channels=echo_channels,
            echo_file=echo_file,
            echo_tail_ms=echo_tail_ms,
            align=align,
            output_rate_hz=output_rate,
            encoding=encoding,
            header=header,
            raw=raw,
            raw_rate_hz=raw_rate,
            raw_channels=raw_channels,
            progress=progress,
            track=track,
            events=events,
            gain_db=gain_db,
            **stages,
        )
