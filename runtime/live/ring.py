"""The latest audio, shared without locks between the audio callback and its readers."""

from typing import Any

import numpy as np

from firbeam.core.audio.pcm import Block
from firbeam.runtime.native.structs import new_count, pointer_to

MAX_WRITE_FRAMES = 2048

_SAMPLES = 2**22
_LEAST_SECONDS = 8


class Ring:
    """Mic, beam and unused frames. The writer never waits: it overwrites the oldest."""

    def __init__(self, mics: int, beams: int, sample_rate_hz: int, unused: int = 0) -> None:
        self.size = max(_SAMPLES // (mics + beams), _LEAST_SECONDS * sample_rate_hz)
        # Unlike np.zeros, np.full touches each page now, which spares the callback the faults.
        self.mics = np.full((self.size, mics), 0, np.float32)
        self.beams = np.full((self.size, beams), 0, np.float32)
        self.unused = np.full((self.size, unused), 0, np.float32)
        self.count = new_count()

    @property
    def written(self) -> int:
        """Frames ever. The writer fills up to MAX_WRITE_FRAMES more before it counts them."""
        return int(self.count[0])

    @property
    def c_fields(self) -> list[Any]:
        """Of an `fb_ring` on the same memory."""
        parts = self.mics, self.beams, self.unused
        return [self.size, *(each.shape[1] for each in parts), *map(pointer_to, parts), self.count]


class Reader:
    """One consumer's place in a ring. One that falls too far behind skips to the present."""

    def __init__(self, ring: Ring, *, max_lag_frames: int | None = None) -> None:
        self._ring = ring
        self._safe_lag = ring.size - MAX_WRITE_FRAMES
        self._max_lag = min(max_lag_frames or self._safe_lag, self._safe_lag)
        self.position = 0
        self.lost_frames = 0

    @property
    def waiting_frames(self) -> int:
        return self._ring.written - self.position

    def read(self, frames: int | None = None) -> tuple[Block, Block]:
        """Copies of the next mic and beam frames: so many, or all that there are."""
        ring, start, waiting = self._ring, self.position, self.waiting_frames
        count = 0 if waiting > self._max_lag else min(frames or waiting, waiting)
        rows = np.arange(start, start + count) % ring.size
        mics, beams = ring.mics.take(rows, axis=0), ring.beams.take(rows, axis=0)
        if waiting > self._max_lag or self.waiting_frames > self._safe_lag:  # overwritten meanwhile
            self.position = ring.written
            self.lost_frames += self.position - start
            return mics[:0], beams[:0]
        self.position += count
        return mics, beams
