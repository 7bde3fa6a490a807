"""The start of a recording, with all its channels, in bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firbeam.core.audio.channel_faults import NO_SIGNAL_DB, ChannelStatistics
from firbeam.core.audio.decoders import Decoded
from firbeam.core.audio.files import resampled
from firbeam.core.audio.pcm import Block
from firbeam.core.errors import InputError

LENGTH_S = (0.5, 30)  # the least that is needed, and the most that is read
RATES_HZ = (4000, 16_000)  # the least that is needed, and the most that is used
_MOST_SAMPLES = 2**24  # 30 s of 32 channels, or 1 s of 1024
_BLOCK_S = 0.25


@dataclass(frozen=True, eq=False)
class Excerpt:
    audio: Block  # (frames, channels)
    sample_rate_hz: int  # of `audio`
    recorded_rate_hz: int
    statistics: ChannelStatistics

    @classmethod
    def of(cls, source: Decoded) -> Self:
        recorded_hz, rate_hz = source.sample_rate_hz, min(source.sample_rate_hz, RATES_HZ[1])
        most_s = min(LENGTH_S[1], _MOST_SAMPLES / source.channels / rate_hz)
        statistics = ChannelStatistics(source.channels, recorded_hz)

        def measured() -> Iterator[Block]:
            frames = min(round(_BLOCK_S * recorded_hz), 2**21 // source.channels)
            for block in _at_least(frames, source.blocks):
                statistics.add(block)
                yield block
                if statistics.frames >= most_s * recorded_hz:
                    return

        blocks = list(resampled(replace(source, blocks=measured()), rate_hz).blocks)
        if rate_hz < RATES_HZ[0] or statistics.frames < LENGTH_S[0] * recorded_hz:
            raise InputError(
                f"Found {statistics.frames / recorded_hz:.2g} s at {recorded_hz} Hz in "
                f"{source.name}, too little to check. Record a few seconds of speech at "
                f"{RATES_HZ[0]} Hz or more."
            )
        if statistics.levels_db.max() < NO_SIGNAL_DB:
            raise InputError("Every channel of the recording is silent. Record someone talking.")
        audio = np.concatenate(blocks)[: round(most_s * rate_hz)]
        return cls(audio, rate_hz, recorded_hz, statistics)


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
