"""The playback from a file of its own, and the warning for one that cancels nothing."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import Decoded
from firbeam.core.audio.files import open_audio, picked, resampled
from firbeam.core.audio.pcm import Block
from firbeam.core.audio.playback import EchoSource
from firbeam.core.errors import InputError, warn
from firbeam.runtime.chain import Chain, echo_problem

# How much shorter it may be: a recorder's last buffer, and two clocks that disagree.
_SHORT_S, _SHORT_SHARE = 0.1, 0.001
_PATIENCE_S = 10.0  # a device may be slow to say its first word


class EchoWatch:
    """Warns once that no echo is cancelled: at the end, or sooner in a stream that may not end."""

    def __init__(self) -> None:
        self._fine_at_s, self._has_warned = 0.0, False

    def update(self, chain: Chain, time_s: float) -> None:
        if not echo_problem(chain):
            self._fine_at_s = time_s
        elif time_s - self._fine_at_s >= _PATIENCE_S:
            self.finish(chain)

    def finish(self, chain: Chain) -> None:
        if not self._has_warned and (problem := echo_problem(chain)):
            self._has_warned = True
            warn(problem)


@contextmanager
def open_playback(path: FilePath, source: EchoSource, sample_rate_hz: int) -> Iterator[Decoded]:
    with open_audio(path, None, None, None) as file:
        yield resampled(picked(file, source.apart(file.name, file.channels)), sample_rate_hz)


def check_apart(path: FilePath | None, recordings: Iterable[FilePath]) -> None:
    """A recording that is its own playback would have its talker cancelled."""
    if path is not None and any(
        Path(path).resolve() == Path(each).resolve() for each in recordings
    ):
        raise InputError(
            f"{path} cannot be both the recording and --echo-file. If it has the playback beside "
            "the mics, give --echo-channels alone."
        )


def check_length(playback: Decoded, mics: Decoded) -> None:
    rate_hz = mics.sample_rate_hz
    if playback.frames and mics.frames and _is_short(playback.frames, mics.frames, rate_hz):
        own_s, needed_s = playback.frames / rate_hz, mics.frames / rate_hz
        raise InputError(
            f"The playback in {playback.name} is too short: {own_s:.1f} s, for a recording of "
            f"{needed_s:.1f} s. Give all that was played. If nothing more was, add "
            f"{needed_s - own_s:.1f} s of silence to its end."
        )


def ending_problem(name: str, frames: int, needed: int, sample_rate_hz: int) -> str | None:
    """For a stream whose length could not be known beforehand."""
    if not _is_short(frames, needed, sample_rate_hz):
        return None
    return (
        f"The playback in {name} is too short: it ends at {frames / sample_rate_hz:.1f} s, and no "
        "later echo is cancelled. Give all that is played."
    )


def with_playback(mics: Decoded, playback: Decoded) -> Decoded:
    """The mics, and then the playback's channels, with silence once that has ended."""

    def blocks() -> Iterator[Block]:
        held = np.empty((0, playback.channels), np.float32)
        had, needed, problem = 0, 0, None
        for block in mics.blocks:
            needed += len(block)
            while had < needed and (more := next(playback.blocks, None)) is not None:
                held, had = np.concatenate([held, more]), had + len(more)
            played, held = held[: len(block)], held[len(block) :]
            if not problem and (
                problem := ending_problem(playback.name, had, needed, mics.sample_rate_hz)
            ):
                warn(problem)
            yield np.hstack([block, np.pad(played, ((0, len(block) - len(played)), (0, 0)))])
        if not _is_short(needed, playback.frames or sys.maxsize, mics.sample_rate_hz):
            deque(playback.blocks, maxlen=0)  # a file tells of its faults, such as NaN, as it ends

    return replace(mics, channels=mics.channels + playback.channels, blocks=blocks())


def _is_short(frames: int, needed: int, sample_rate_hz: int) -> bool:
    return needed - frames > _SHORT_S * sample_rate_hz + _SHORT_SHARE * needed
