"""`firbeam process`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli.chain_options import (
    DesignsArgument,
    FollowOption,
    GainOption,
    PostFilterDbOption,
    PostFilterOption,
    TrackOption,
    read_designs,
)
from firbeam.cli.terminal import progress_bar

app = typer.Typer()

ChannelsOption = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="The mics' channels in the design's order, counting from 1: 2-5 or 1,3,2,4.",
    ),
]
RawOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The input is raw, little-endian u8, s16, s24, s32, f32 or f64."
    ),
]
RawRateOption = Annotated[int | None, typer.Option(metavar="HZ", help="The raw input's rate.")]
RawChannelsOption = Annotated[
    int | None, typer.Option(metavar="N", help="The raw input's channel count.")
]
BeamsOption = Annotated[
    list[Path] | None,
    typer.Option("--beam", metavar="DESIGN", help="Another design, on its own output channel."),
]


@app.command(epilog="Example: firbeam process speech.json mix.wav -o beam.wav")
def process(
    design: DesignsArgument,
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="One file, one file for each mic, or - for a pipe."
        ),
    ],
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="FILE", help="A WAV or FLAC file, or - for a pipe."),
    ],
    channels: ChannelsOption = None,
    more_designs: BeamsOption = None,
    follow: FollowOption = False,
    track: TrackOption = None,
    post_filter: PostFilterOption = False,
    post_filter_db: PostFilterDbOption = None,
    gain_db: GainOption = 0.0,
    align: Annotated[
        bool, typer.Option("--align", help="Remove the whole samples of the delay.")
    ] = False,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The output's samples: f32 (default), s16, s24 or s32."),
    ] = None,
    raw: RawOption = None,
    raw_rate: RawRateOption = None,
    raw_channels: RawChannelsOption = None,
) -> None:
    """Run a design on a recording or a pipe."""
    from firbeam.core.files.output import check_output
    from firbeam.runtime import process_file

    designs, beams = read_designs([design, *(more_designs or [])])
    if output != "-":
        check_output(output, designs)
    if track:
        check_output(track, designs)
    with progress_bar("Processing") as progress:
        process_file(
            beams,
            inputs,
            output,
            channels=channels,
            align=align,
            encoding=encoding,
            raw=raw,
            raw_rate_hz=raw_rate,
            raw_channels=raw_channels,
            progress=progress,
            follow=follow,
            track=track,
            post_filter=post_filter,
            post_filter_db=post_filter_db,
            gain_db=gain_db,
        )
