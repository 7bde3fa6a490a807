"""Which beam was followed when, and the CSV file of that."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from firbeam.core import InputError
from firbeam.core.aliases import FilePath
from firbeam.core.files.output import check_output


class Switch(NamedTuple):
    """One row of a track: a change of the beam that is followed.

    Attributes
    ----------
    time_s
        When, in the input.
    beam, look_deg
        The new beam, counted from 1, and its azimuth.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.Chain(bank, follow=True).track
    [Switch(time_s=0.0, beam=1, look_deg=0.0)]
    """

    time_s: float
    beam: int
    look_deg: float


TRACK_HEADER = ",".join(Switch._fields) + "\n"


def track_rows(switches: Iterable[Switch]) -> str:
    return "".join(f"{each.time_s:.3f},{each.beam},{each.look_deg:g}\n" for each in switches)


def check_track(
    path: FilePath | None,
    is_following: bool,
    inputs: Iterable[FilePath],
    outputs: Iterable[FilePath | None],
) -> None:
    """Refuse, before any work is done, a track that cannot be had or would replace other files."""
    if path is None:
        return
    if not is_following:
        raise InputError("A track lists the beams that were followed. Give --follow too.")
    check_output(path, inputs)
    if any(Path(path).resolve() == Path(each).resolve() for each in outputs if each):
        raise InputError(
            f"The track and the audio would both go to {path}. Give each its own name."
        )
