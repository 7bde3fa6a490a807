"""Find the bins in which a sound is starting.

They hold the direct sound of speech before its reflections, and little of any steady noise.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.bands import bins_in
from firbeam.runtime.stages.frame import HOP_S, band_hz, speech_bins

FULL_VOTE = 0.07  # the share of the bins with which a frame counts in full,
_QUORUM = 0.02  # and with which it counts at all
_MOST_VOTERS = 110  # as many as speech has: a bird fills no more bins for being in a wider band

_RECENT_S = 0.1
_OVER_RECENT = 5.0  # 7 dB: steady noise rises this far by chance in about 1% of the bins
_OVER_FLOOR = 13.0  # 11 dB, since the floor lies under the mean of a steady noise
_BEYOND_SPEECH = 2.0  # 3 dB more there, or so many bins would reach a quorum by chance
_FLOOR_SPANS, _SPAN_FRAMES = 4, 24  # the floor is the lowest recent level in about 1.5 s
_SETTLING_FRAMES = 10
_MOST_OVER = 1e6  # 60 dB: a burst of corrupt samples would otherwise take seconds to fade

_VOWELS_HZ = 1000  # a design that starts above this is not for speech


class Onsets:
    """Finds the bins that stand above both their recent level and their noise floor.

    It hears the frame's bins in `band`. Of those, `voice` are the ones that the design's own
    source mostly fills: those of speech, or all if it is not for speech.
    """

    def __init__(self, design: Beamformer, hz: Floats) -> None:
        self.band = bins_in(hz, band_hz(design), least=16)
        bins, start, speech = len(hz[self.band]), self.band.start, speech_bins(design, hz)
        speech = slice(speech.start - start, speech.stop - start)
        self.voice = speech if band_hz(design)[0] < _VOWELS_HZ else slice(0, bins)
        self._over_floor = np.full(bins, _OVER_FLOOR * _BEYOND_SPEECH)
        self._over_floor[speech] = _OVER_FLOOR
        self.recent, self.floor, self._threshold, self._scratch = np.zeros((4, bins))
        self._minima = np.zeros((_FLOOR_SPANS, bins))
        self.is_onset = np.zeros(bins, bool)
        self._frames = 0

    def reset(self) -> None:
        self.recent.fill(0)
        self._minima.fill(0)
        self._frames = 0

    def update(self, level: Floats, is_echo: NDArray[np.bool_]) -> None:
        """A bin that `is_echo` may hold the device's own loudspeaker, so it has no onset."""
        threshold = np.multiply(self._minima.min(0, self.floor), self._over_floor, self._threshold)
        np.maximum(threshold, np.multiply(self.recent, _OVER_RECENT, self._scratch), out=threshold)
        np.greater(level, threshold, self.is_onset)
        rising = np.count_nonzero(self.is_onset)
        np.greater(self.is_onset, is_echo, self.is_onset)
        if 3 * np.count_nonzero(self.is_onset) < rising:  # the few others rose with the echo
            self.is_onset.fill(False)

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
            self.is_onset.fill(False)

    def take_over(self, old: Self) -> None:
        if old.band == self.band:
            self.recent[:], self._minima[:], self._frames = old.recent, old._minima, old._frames

    def accept_as_noise(self) -> None:
        self._minima[...] = self.recent


def share_of(is_voting: NDArray[np.bool_]) -> float:
    return np.count_nonzero(is_voting) / min(len(is_voting), _MOST_VOTERS)


def vote_of(is_onset: NDArray[np.bool_]) -> float:
    """How much a frame counts, from 0 to 1."""
    share = share_of(is_onset)
    return min(share / FULL_VOTE, 1.0) if share > _QUORUM else 0.0
