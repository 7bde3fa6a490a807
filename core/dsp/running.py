"""Statistics of a stream of spectra, with the work spread evenly over its frames.

Each frame adds to every bin, which is cheap. Only one part of the bins is then brought up to date,
which is dear, so each bin has its turn once in `TURN` frames.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, pairwise

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY

TURN = 12

_GROUP = 8  # bins that the C library solves at once, and that so share a turn
_KEPT_IF_STALE = 0.1
_MOST_STEP = 3.5  # 15 dB: a bang or a gap pulls a typical level no harder than this


def turns(bins: int) -> Iterator[slice]:
    """Frame after frame, the bins whose turn it is."""
    groups = math.ceil(bins / _GROUP)
    edges = [min(part * groups // TURN * _GROUP, bins) for part in range(TURN + 1)]
    return cycle([slice(*part) for part in pairwise(edges)])


def is_gap(spectra: Complexes) -> bool:
    """Whether a frame is digital silence, which says nothing of the room or of any direction."""
    return bool(np.vdot(spectra, spectra).real <= TINY)


class RunningCovariance:
    """Σ shares · x xᴴ, in which a frame fades to 1/e over `memory` frames.

    The shares must bring each frame to about unit power, since the sum is in single precision.
    """

    def __init__(self, bins: int, size: int, memory: float) -> None:
        self._kept, self._added = math.exp(-TURN / memory), 0
        self.frames = np.zeros((bins, 1, 1))  # that each bin holds, less what has faded
        self._sum = np.zeros((bins, size, size), np.complex64)
        self._waiting = np.zeros((bins, TURN, size), np.complex64)

    def add(self, spectra: Complexes, shares: Floats) -> None:
        self._waiting[:, self._added % TURN] = spectra * np.sqrt(shares)[:, None]
        self._added += 1

    @property
    def total(self) -> Complexes:
        """The sum as each bin's last turn left it."""
        return self._sum.astype(complex)

    def break_off(self) -> None:
        """The next frame will not follow the last, so drop those that still wait for their turn.

        Those that wait are then always the stream's latest, and C needs only one copy of them.
        """
        self._waiting.fill(0)

    def updated(self, bins: slice, *, is_stale: bool = False) -> Complexes:
        """The sum in the bins whose turn it is. If what it held `is_stale`, most of that goes."""
        total, waiting = self._sum[bins], self._waiting[bins]
        kept = self._kept * (_KEPT_IF_STALE if is_stale else 1)
        self.frames[bins] = kept * self.frames[bins] + min(self._added, TURN)
        total *= kept
        total += waiting.mT @ waiting.conj()
        waiting.fill(0)
        return total.astype(complex)


class TypicalPower:
    """The running geometric mean in each bin."""

    def __init__(self, memory: float) -> None:
        self._memory, self._frames = memory, 0
        self._logs: Floats = np.zeros(1)

    def updated(self, power: Floats) -> Floats:
        self._frames += 1
        steps = np.log(power + TINY) - self._logs
        steps = steps.clip(-_MOST_STEP, _MOST_STEP) if self._frames > 1 else steps
        self._logs = self._logs + steps / min(self._frames, self._memory)
        return np.exp(self._logs)


class FrameStack:
    """The frames that came so many hops ago, side by side as if they were more mics."""

    def __init__(self, lags: Sequence[int]) -> None:
        self._lags = lags
        self._frames: list[Complexes] = []  # the latest first

    def pushed(self, spectra: Complexes) -> Complexes:
        """From (..., bins, mics) to (..., bins, lags × mics)."""
        held = self._frames or [np.zeros_like(spectra)] * max(self._lags)
        if held and held[0].shape != spectra.shape:  # a side chain has begun
            held = [np.broadcast_to(each, spectra.shape) for each in held]
        self._frames = [spectra.copy(), *held[: max(self._lags)]]
        return np.concatenate([self._frames[lag] for lag in self._lags], axis=-1)
