"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def flag(name: str, help: str) -> Any:
    """One that has no --no- form."""
    return typer.Option(name, help=help)


def output_option(metavar: str, help: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help)


Json = Annotated[bool, flag("--json", "Print the figures as JSON.")]

# Designs
Design = Annotated[Path, argument("DESIGN", "A design file.")]
DesignOrBank = Annotated[Path, argument("DESIGN|FOLDER", "A design file, or a folder of them.")]
Designs = Annotated[
    list[Path], argument("DESIGN...", "A design, or several or a folder to compare.")
]
MoreDesigns = Annotated[
    list[Path] | None,
    typer.Option("--beam", metavar="DESIGN", help="Another design, on its own output channel."),
]

# Recordings
Channels = Annotated[
    str | None,
    option("LIST", "The mics' channels in the design's order, counting from 1: 2-5 or 1,3,2,4."),
]
Raw = Annotated[
    str | None, option("NAME", "The input is raw, little-endian u8, s16, s24, s32, f32 or f64.")
]
RawRate = Annotated[int | None, option("HZ", "The raw input's rate.")]
RawChannels = Annotated[int | None, option("N", "The raw input's channel count.")]

# The chain. Its stages are in stages.py
Track = Annotated[Path | None, option("FILE", "Write the directions followed, as CSV.")]
Events = Annotated[
    str | None,
    option("FILE", "Write speech, silence and direction as JSON Lines, or - for a pipe."),
]
Echo = Annotated[bool, flag("--echo", "Cancel what a preset board plays, from its own channels.")]
EchoChannels = Annotated[
    str | None,
    option("LIST", "Cancel the playback on these channels, of the input or of its own source."),
]
EchoFile = Annotated[
    str | None, option("FILE", "Cancel the playback in this file, which starts with the input.")
]
EchoTail = Annotated[float | None, option("MS", "The length of the echo that is modelled.")]
Gain = Annotated[float, option("DB", "The gain of the output.")]

# Output
Header = Annotated[bool, typer.Option(help="Start with a WAV header, or give bare samples.")]

# Simulations
Picture = Annotated[Path | None, output_option("FILE", "Draw to a png, svg or pdf.")]
Seed = Annotated[int, option("N", "Seeds all that is random.")]
Ripple = Annotated[float | None, option("DB", "Judge by this ripple, not the spec's.")]
Attenuation = Annotated[float | None, option("DB", "Judge all stopbands by this attenuation.")]
Loss = Annotated[float | None, option("DB", "Judge all passband tables by this loss.")]
GainError = Annotated[float | None, option("DB", "Each mic's gain is off by up to this much.")]
PhaseError = Annotated[float | None, option("DEG", "Each mic's phase is off by up to this much.")]
PositionError = Annotated[float | None, option("MM", "Each mic is off by up to this on each axis.")]
Workers = Annotated[int | None, option("N", "Use this many cores.  [default: all]")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the Dask cluster at this address.")]
