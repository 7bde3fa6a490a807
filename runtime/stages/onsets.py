"""Find the bins in which a sound is starting.

They hold the direct sound of speech before its reflections, and little of any steady noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.runtime.stages.frame import HOP_S

_RECENT_S = 0.1
_OVER_RECENT = 5.0  # 7 dB: steady noise rises this far by chance in about 1% of the bins
_OVER_FLOOR = 13.0  # 11 dB, since the floor lies under the mean of a steady noise
_FLOOR_SPANS, _SPAN_FRAMES = 4, 24  # the floor is the lowest recent level in about 1.5 s
_SETTLING_FRAMES = 10
_MOST_OVER = 1e6  # 60 dB: a burst of corrupt samples would otherwise take seconds to fade


class Onsets:
    """Finds the bins that stand above both their recent level and their noise floor."""

    def __init__(self, bins: int) -> None:
        self.bins, self._frames = bins, 0
        self.recent, self._threshold, self._scratch = np.zeros((3, bins))
        self._minima = np.zeros((_FLOOR_SPANS, bins))
        self._is_onset = np.zeros(bins, bool)

    def update(self, level: Floats) -> NDArray[np.bool_]:
        threshold = self._minima.min(axis=0, out=self._threshold)
        threshold *= _OVER_FLOOR
        np.maximum(threshold, np.multiply(self.recent, _OVER_RECENT, self._scratch), out=threshold)
        np.greater(level, threshold, self._is_onset)

        self._frames += 1
        change = np.subtract(level, self.recent, self._scratch)
        change *= max(1 - math.exp(-HOP_S / _RECENT_S), 1 / self._frames)
        self.recent += change
        np.minimum(self.recent, np.multiply(level, _MOST_OVER, self._scratch), out=self.recent)
        span, into_span = divmod(self._frames, _SPAN_FRAMES)
        lowest = self._minima[span % _FLOOR_SPANS]
        np.minimum(lowest if into_span else self.recent, self.recent, out=lowest)
        if self._frames <= _SETTLING_FRAMES:  # what sounds at the start has not just begun
            self.accept_as_noise()
            self._is_onset.fill(False)
        return self._is_onset

    def accept_as_noise(self) -> None:
        self._minima[...] = self.recent
