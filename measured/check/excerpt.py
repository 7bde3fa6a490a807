"""The start of a recording with all its channels, and the statistics of more, in bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firbeam.core.audio.channel_faults import NO_SIGNAL_DB, ChannelStatistics
from firbeam.core.audio.decoders import Decoded
from firbeam.core.audio.files import resampled
from firbeam.core.audio.pcm import Block
from firbeam.core.errors import InputError

LENGTH_S = (0.5, 30)  # the least that is needed, and the most that is kept
RATES_HZ = (4000, 16_000)  # the least that is needed, and the most that is used
_MOST_KEPT = 2**24  # samples: 30 s of 32 channels, or 1 s of 1024
_MOST_READ = 2**26  # nearly nine minutes of 8 channels at 16 kHz, which take seconds
_BLOCK_S = 0.25


@dataclass(frozen=True, eq=False)
class Excerpt:
    audio: Block  # (frames, channels)
    sample_rate_hz: int  # of `audio`
    recorded_rate_hz: int
    statistics: ChannelStatistics  # of all that was read
    recorded_s: float | None  # the whole recording's length, if it is known
    is_one_file: bool
    interruption: InputError | None  # why files side by side gave no more audio

    @classmethod
    def of(cls, source: Decoded, *, is_one_file: bool, is_pipe: bool) -> Self:
        """A pipe may be live, so it is read only as far as the audio is kept."""
        recorded_hz, rate_hz = source.sample_rate_hz, min(source.sample_rate_hz, RATES_HZ[1])
        kept = round(min(LENGTH_S[1], _MOST_KEPT / source.channels / rate_hz) * recorded_hz)
        reading = _Reading(source)
        blocks = list(resampled(replace(source, blocks=reading.up_to(kept)), rate_hz).blocks)
        statistics, interruption = reading.statistics, reading.error
        is_short = statistics.frames < LENGTH_S[0] * recorded_hz
        if interruption and (is_one_file or is_short):
            raise interruption
        if rate_hz < RATES_HZ[0] or is_short:
            raise InputError(
                f"Found {statistics.frames / recorded_hz:.2g} s at {recorded_hz} Hz in "
                f"{source.name}, too little to check. Record a few seconds of speech at "
                f"{RATES_HZ[0]} Hz or more."
            )
        for _ in reading.up_to(0 if is_pipe else _MOST_READ // source.channels):
            pass
        if statistics.levels_db.max() < NO_SIGNAL_DB:
            raise InputError("Every channel of the recording is silent. Record someone talking.")
        audio = np.concatenate(blocks)[: round(kept * rate_hz / recorded_hz)]
        frames = statistics.frames if reading.is_whole else source.frames
        recorded_s = frames / recorded_hz if frames else None
        return cls(audio, rate_hz, recorded_hz, statistics, recorded_s, is_one_file, interruption)

    @property
    def read_s(self) -> float:
        return self.statistics.frames / self.recorded_rate_hz


class _Reading:
    """Takes the statistics of a source's blocks as they pass."""

    def __init__(self, source: Decoded) -> None:
        self.statistics = ChannelStatistics(source.channels, source.sample_rate_hz)
        self.is_whole = False
        self.error: InputError | None = None  # files that start apart seldom have one length
        frames = min(round(_BLOCK_S * source.sample_rate_hz), 2**21 // source.channels)
        self._blocks = _at_least(frames, source.blocks)

    def up_to(self, frames: int) -> Iterator[Block]:
        """The next blocks, until so many frames have been read in all."""
        while self.statistics.frames < frames and not (self.is_whole or self.error):
            try:
                block = next(self._blocks)
            except StopIteration:
                self.is_whole = True
            except InputError as error:
                self.error = error
            else:
                self.statistics.add(block)
                yield block


def _at_least(frames: int, blocks: Iterable[Block]) -> Iterator[Block]:
    """Join the small blocks that a pipe gives."""
    held: list[Block] = []
    count = 0
    for block in blocks:
        held.append(block)
        if (count := count + len(block)) >= frames:
            yield np.concatenate(held)
            held, count = [], 0
    if count:
        yield np.concatenate(held)
