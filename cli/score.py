"""`firbeam score`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import argument, option
from firbeam.cli.terminal import print_json, print_table, spinner

app = typer.Typer()


@app.command(epilog="Example: firbeam score take.wav learned.wav plain.wav --reference headset.wav")
def score(
    recording: Annotated[Path, argument("RECORDING", "The mics: speech, with some pauses.")],
    beams: Annotated[list[Path], argument("BEAM...", "What `firbeam process` made of it.")],
    reference: Annotated[
        Path | None, option("WAV", "The clean speech, for STOI and ESTOI.")
    ] = None,
    reference_channel: Annotated[int | None, option("N", "Its channel, if it has several.")] = None,
    mic: Annotated[
        int | None, option("N", "The channel to compare with.  [default: the middle one]")
    ] = None,
    channels: Annotated[str | None, option("LIST", "The mics' channels, as in 2-5.")] = None,
    as_json: options.Json = False,
) -> None:
    """Judge beams on a real recording, band by band, beside one of its mics."""
    with spinner("Scoring"):
        from firbeam import measured
        from firbeam.core.analysis.tables import cell, cells, table
        from firbeam.plot.tables import HIGH_SPEECH, gain_columns

        own, *scores = measured.score(
            recording,
            beams,
            reference=reference,
            reference_channel=reference_channel,
            mic=mic,
            channels=channels,
        )
    if as_json:
        print_json({"mic": own.as_dict(), "beams": [each.as_dict() for each in scores]})
        return
    every = own, *scores
    columns = {
        "": [each.name for each in every],
        **gain_columns("Loud-to-quiet gain", [each.bands for each in every]),
        HIGH_SPEECH: cells(every, "high_speech_db", 1),
        "Delay, ms": cells(every, "delay_ms", 1),
        "STOI": cells(every, "stoi", 3) if reference else None,
        "ESTOI": cells(every, "estoi", 3) if reference else None,
    }
    print_table(*table(columns))
    print()
    print_table(
        ["Hz", *(each.name for each in scores)],
        [
            [f"{hz:g}", *(cell(each.bands.gain_db[band], 1) for each in scores)]
            for band, hz in enumerate(own.bands.bands_hz)
        ],
        align="r",
        title=f"Loud-to-quiet gain over {own.name} in each band, dB",
    )
