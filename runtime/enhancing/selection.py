"""Which channels of a recording are worth enhancing, and why the others are not."""

from collections.abc import Sequence
from typing import NamedTuple

from firbeam.core import Array, InputError
from firbeam.core.audio.channel_faults import NO_SIGNAL_DB, ChannelStatistics
from firbeam.core.audio.channels import as_option, named
from firbeam.core.errors import warn

LEAST_MICS = 2

_STRANGER, _DROPOUT = "not a bare mic of this array", "drops out"
_USABLE = "noisy", _DROPOUT  # if the choice is between these and no beam


class Selection(NamedTuple):
    """Channels count from 1, as the recording has them."""

    mics: Sequence[int]  # in the array's order
    left_out: dict[int, str]  # with the reason for each

    @property
    def used(self) -> list[int]:
        return [number for number in self.mics if number not in self.left_out]


def select(
    name: str, statistics: ChannelStatistics, mics: Sequence[int], *, are_known: bool
) -> Selection:
    """The good ones of `mics`. Unless they `are_known` to be mics, some may be something else."""
    if statistics.levels_db[[number - 1 for number in mics]].max() < NO_SIGNAL_DB:
        raise InputError(
            f"There is no speech in {name}: its mics are silent. Check that they were not muted."
        )
    left_out = {} if are_known else _strangers(statistics, mics)
    left_out |= _faulty(statistics, [number for number in mics if number not in left_out])
    if len(mics) - len(left_out) < LEAST_MICS:
        left_out = _with_fewer_left_out(name, statistics, mics, left_out)
    selection = Selection(mics, dict(sorted(left_out.items())))
    if left_out:
        warn(f"Left out of {name}: {described(selection.left_out)}.")
    for finding in statistics.clipped(selection.used):
        warn(finding.message)
    return selection


def unrotated(statistics: ChannelStatistics, mics: list[int], array: Array) -> list[int]:
    """Where a board's mics really are. Some rotate their channels each time they are opened."""
    if statistics.channels == array.mics or not (found := statistics.rotation(mics)):
        return mics
    warn(
        f"The board seems to have rotated its channels: took the mics from "
        f"{as_option(found.channels)}, not {as_option(mics)}. If that is wrong, give --channels."
    )
    return list(found.channels)


def described(reasons: dict[int, str]) -> str:
    """As in "channels 2 and 5 (silent); channel 3 (noisy)"."""
    return "; ".join(
        f"{named(n for n in reasons if reasons[n] == reason).lower()} ({reason})"
        for reason in dict.fromkeys(reasons.values())
    )


def _strangers(statistics: ChannelStatistics, numbers: Sequence[int]) -> dict[int, str]:
    """A board's own beam and its playback. They go first, since mics look faulty beside them."""
    strangers = statistics.strangers(numbers)
    strangers += statistics.mixes([number for number in numbers if number not in strangers])
    faults = _faulty(statistics, numbers) if strangers else {}
    return {n: faults[n] if faults.get(n) in ("silent", "noisy") else _STRANGER for n in strangers}


def _faulty(statistics: ChannelStatistics, numbers: Sequence[int]) -> dict[int, str]:
    reasons: dict[int, str] = {}
    for finding in statistics.faults(numbers):  # copies come last
        fresh = [number for number in finding.channels if number not in reasons]
        if finding.kind == "duplicated":
            reasons |= dict.fromkeys(fresh[1:], f"a copy of {fresh[0]}")
        else:
            reasons |= dict.fromkeys(fresh, _DROPOUT if finding.kind == "dropout" else finding.kind)
    return reasons


def _with_fewer_left_out(
    name: str, statistics: ChannelStatistics, mics: Sequence[int], left_out: dict[int, str]
) -> dict[int, str]:
    """Take back the mics that hear something of their own, or refuse what is mono after all."""
    copies = {number for group in statistics.copies(mics) for number in group[1:]}
    spared = {n: why for n, why in left_out.items() if why in _USABLE and n not in copies}
    if len(mics) - len(left_out) + len(spared) < LEAST_MICS:
        raise InputError(
            f"Only one mic is left in {name} without {described(left_out)}, and a beam needs "
            f"{LEAST_MICS} or more. Check the wiring, and that it was not saved as mono."
        )
    warn(f"Kept in {name}, for want of better mics: {described(spared)}.")
    return {number: why for number, why in left_out.items() if number not in spared}
