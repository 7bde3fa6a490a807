"""Taps as 16-bit fixed point, for CMSIS-DSP."""

from dataclasses import dataclass
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats

_ONE = 2**15
_VECTOR_BYTES = 16


def in_whole_vectors(taps: Floats, kind: type[np.number[Any]]) -> NDArray[Any]:
    """Add zero taps. Helium cores load whole vectors, and would read on into the next mic's."""
    spare = -taps.shape[1] % (_VECTOR_BYTES // np.dtype(kind).itemsize)
    return np.pad(taps, ((0, 0), (0, spare))).astype(kind)


@dataclass(frozen=True, eq=False)
class Q15:
    """taps ≈ steps · 2^(shift - 15), with one shift for all mics."""

    steps: NDArray[np.int64]  # (mics, length), padded with zero taps to whole vectors
    shift: int
    taps: Floats  # what the steps stand for, without the padding
    max_error: float  # of the summed output, for any input within full scale

    @classmethod
    def of(cls, taps: Floats) -> Self:
        """With the least shift at which no input can saturate any mic's filter."""
        mics = len(taps)
        for shift in count():
            step = 2.0**shift / _ONE
            steps = np.rint(taps / step)
            if np.abs(steps).sum(axis=1).max() < _ONE:
                break
        # Each tap's rounding can add to the error, and each filter truncates its output.
        max_error = float(np.abs(steps * step - taps).sum() + mics * step)
        padded = in_whole_vectors(steps, np.int16).astype(np.int64)
        return cls(padded, shift, steps * step, max_error)
