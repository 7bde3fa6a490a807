"""Which channels of a file or device carry the mics. Channels count from 1."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from numbers import Integral
from typing import TypeAlias

from firbeam.core.errors import InputError, warn
from firbeam.core.mic_array import Array

MAX_CHANNELS = 1024
_SAY_WHICH = "Say which are the mics with --channels. `firbeam check` finds them in a recording."

Channels: TypeAlias = str | Sequence[int]  # "2-5", "1,3,2,4" or [1, 3, 2, 4]


def parse_channels(
    channels: Channels, *, mics: int | None = None, each: str = "mic", owner: str = "design"
) -> list[int]:
    """The channel numbers, checked to be different, and to be one for each mic."""
    numbers = _from_text(channels) if isinstance(channels, str) else list(channels)
    if not numbers or not all(isinstance(n, Integral) and 1 <= n <= MAX_CHANNELS for n in numbers):
        raise InputError(
            f"Cannot use {channels!r:.60} as channels. They count from 1, up to {MAX_CHANNELS}: "
            "give them as in 2-5 or 1,3,2,4."
        )
    if repeated := [number for number, count in Counter(numbers).items() if count > 1]:
        raise InputError(
            f"Channel {repeated[0]} is listed twice. Give each {each} its own channel."
        )
    if mics is not None and len(numbers) != mics:
        raise InputError(
            f"--channels lists {counted(len(numbers), 'channel')}, but the {owner} has "
            f"{counted(mics, 'mic')}. List one for each mic, in the {owner}'s order."
        )
    return [int(number) for number in numbers]


def recorded_channels(
    name: str,
    available: int,
    channels: Channels | None,
    array: Array | None = None,
    playback: Sequence[int] = (),
    owner: str = "design",
) -> list[int]:
    """The mics' channels in a recording: those asked for, or else the array's own."""
    found = f"Found {counted(available, 'channel')} in {name}"
    if channels is not None:
        numbers = parse_channels(channels, mics=array.mics if array else None, owner=owner)
        if max(numbers) > available:
            raise InputError(f"{found}, so there is no channel {max(numbers)}. Correct --channels.")
        return numbers
    if array and array.stream and array.stream.channels == available:
        return list(array.stream.mic_channels)
    if array and _are_last(playback, array.mics, available):
        return list(range(1, array.mics + 1))
    if array and array.mics != available:
        too_few = "Give a recording of every mic, or one file for each."
        fix = _SAY_WHICH if available > array.mics else too_few
        raise InputError(f"{found}, but the {owner} has {counted(array.mics, 'mic')}. {fix}")
    return list(range(1, available + 1))


def device_mic_channels(
    array: Array,
    channels: Channels | None,
    device_channels: int | None,
    playback: Sequence[int] = (),
) -> tuple[int, ...]:
    """The channels to take from a device: those asked for, the array's own, or else the first.

    Warns if `device_channels` shows that those need not be the mics.
    """
    usual = array.stream.mic_channels if array.stream else range(1, array.mics + 1)
    numbers = parse_channels(usual if channels is None else channels, mics=array.mics)
    if device_channels is not None and device_channels < max(numbers):
        raise InputError(
            f"--device-channels is {device_channels}, but a mic is on channel {max(numbers)}. "
            "Raise it."
        )
    usual_count = array.stream.channels if array.stream else array.mics
    is_doubtful = channels is None and device_channels not in (None, usual_count)
    if is_doubtful and not _are_last(playback, array.mics, device_channels):
        warn(
            f"Using {named(numbers).lower()} of {device_channels}, which may not be the mics. "
            f"{_SAY_WHICH}"
        )
    return tuple(numbers)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def named(numbers: Iterable[int]) -> str:
    """As in "Channel 3", "Channels 1-2" or "Channels 1, 3 and 5-8"."""
    *first, last = _runs(numbers := list(numbers))
    listed = f"{', '.join(first)} and {last}" if first else last
    return f"Channel{'s' * (len(numbers) > 1)} {listed}"


def mics_named(numbers: Sequence[int], mic_channels: Sequence[int]) -> str:
    """As in "Mic 2 (channel 3)", or by their channels alone where those are the same."""
    mics = [mic_channels.index(number) + 1 for number in numbers]
    if mics == list(numbers):
        return named(numbers)
    return f"{named(mics).replace('Channel', 'Mic')} ({named(numbers).lower()})"


def as_option(numbers: Sequence[int]) -> str:
    """As `--channels` takes them: one by one, unless they are many."""
    return ",".join(_runs(list(numbers)) if len(numbers) > 16 else map(str, numbers))


def rotations(numbers: Sequence[int], channels: int) -> list[tuple[int, ...]]:
    """Where these channels arrive in a stream that starts 0, 1, 2 … slots late."""
    return [tuple((n - 1 - slots) % channels + 1 for n in numbers) for slots in range(channels)]


def _are_last(playback: Sequence[int], mics: int, available: int | None) -> bool:
    """Whether a stream holds the mics, then this playback, and nothing else."""
    return available is not None and sorted(playback) == list(range(mics + 1, available + 1)) != []


def _runs(numbers: list[int]) -> list[str]:
    runs = (list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return [f"{run[0][1]}-{run[-1][1]}" if run[1:] else str(run[0][1]) for run in runs]


def _from_text(text: str) -> list[int]:
    """Numbers and ranges, which may run downwards. Empty if the text is anything else."""
    numbers: list[int] = []
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?", part)):
            return []
        first, last = int(match[1]), int(match[2] or match[1])
        step = 1 if last >= first else -1
        numbers += range(first, last + step, step)
    return numbers
