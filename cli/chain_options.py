"""The designs and the stages, as `process`, `live` and `simulate room` take them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from firbeam.core import Beamformer

DesignsArgument = Annotated[
    Path, typer.Argument(metavar="DESIGN|FOLDER", help="A design file, or a folder of them.")
]
FollowOption = Annotated[
    bool, typer.Option("--follow", help="Pass only the beam that points at whoever is speaking.")
]
TrackOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the directions followed, as CSV.")
]
PostFilterOption = Annotated[
    bool, typer.Option("--post-filter", help="Turn down what is not the talker. Adds 32 ms.")
]
PostFilterDbOption = Annotated[
    float | None,
    typer.Option(metavar="DB", help="The most that the post-filter turns down.  [default: 10]"),
]
GainOption = Annotated[float, typer.Option(metavar="DB", help="The gain of the output.")]


def read_designs(paths: Sequence[Path]) -> tuple[list[Path], list["Beamformer"]]:
    """The files and their designs. A folder stands for all of its own, by look direction."""
    from firbeam.core import Beamformer
    from firbeam.core.bank import read_bank

    found: list[tuple[Path, Beamformer]] = []
    for path in paths:
        found += read_bank(path).items() if path.is_dir() else [(path, Beamformer.load(path))]
    return [path for path, _ in found], [beam for _, beam in found]
