"""Clipping and uneven levels: what `check` adds to the faults that every command sees."""

from collections.abc import Iterator, Sequence

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.audio.channel_faults import NO_SIGNAL_DB, Finding
from firbeam.core.audio.pcm import Block

__all__ = ["NO_SIGNAL_DB", "Extremes", "Finding", "uneven"]

MAX_LEVEL_SPREAD_DB = 6
_CLIPPED_SHARE = 0.001
_AT_THE_RAIL = 2e-4  # of the extreme


class Extremes:
    """How many samples pile up at each channel's highest and lowest value.

    That shows clipping at any level, as it must: the gain may have come down since.
    """

    def __init__(self, channels: int) -> None:
        self._rails, self._counts = np.full((2, channels), -np.inf), np.zeros((2, channels))
        self._frames = 0

    def add(self, block: Block) -> None:
        self._frames += len(block)
        for rail, count, signed in zip(self._rails, self._counts, (block, -block), strict=True):
            highest = np.maximum(rail, signed.max(axis=0))
            near = highest - _AT_THE_RAIL * np.ptp(block, axis=0) / 2
            count[:] = np.where(rail >= near, count, 0) + np.sum(signed >= near, axis=0)
            rail[:] = highest

    def clipped(self, numbers: Sequence[int]) -> Iterator[Finding]:
        for number in numbers:
            if (share := self._counts[:, number - 1].sum() / self._frames) > _CLIPPED_SHARE:
                message = f"Channel {number} is clipped in {share:.1%} of its samples."
                yield Finding("clipped", (number,), f"{message} Lower the gain.")


def uneven(levels_db: Floats, numbers: Sequence[int]) -> Iterator[Finding]:
    if (spread_db := np.ptp(levels_db)) > MAX_LEVEL_SPREAD_DB:
        quietest, loudest = numbers[int(levels_db.argmin())], numbers[int(levels_db.argmax())]
        yield Finding(
            "level",
            (quietest, loudest),
            f"Channel {quietest} is {spread_db:.1f} dB quieter than channel {loudest}. "
            "Check their gains, and that no mic is covered.",
        )
