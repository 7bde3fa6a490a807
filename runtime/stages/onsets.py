"""Find the bins in which a sound is starting.

They hold the direct sound of speech before its reflections, and little of any steady noise.
"""

import math
from typing import NamedTuple, Self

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


class OnsetsTables(NamedTuple):
    band: slice  # the frame's bins that are heard
    voice: slice  # those that the design's own source mostly fills: of speech, if it is for that
    over_floor: Floats  # for each bin of the frame

    @classmethod
    def of(cls, design: Beamformer, hz: Floats) -> Self:
        band, speech = (
            slice(*bins.indices(len(hz))[:2])
            for bins in (bins_in(hz, band_hz(design), least=16), speech_bins(design, hz))
        )
        over_floor = np.full(len(hz), _OVER_FLOOR * _BEYOND_SPEECH)
        over_floor[speech] = _OVER_FLOOR
        return cls(band, speech if band_hz(design)[0] < _VOWELS_HZ else band, over_floor)

    @property
    def operations(self) -> int:
        return 20 * len(self.over_floor[self.band])


class Onsets:
    """Finds the bins that stand above both their recent level and their noise floor.

    Its spectra have all the frame's bins, but mean nothing outside the band.
    """

    def __init__(self, tables: OnsetsTables) -> None:
        self.band, self.voice, self._over_floor = tables
        self.reset()

    def reset(self) -> None:
        bins = len(self._over_floor)
        self.recent, self.floor = np.zeros((2, bins))
        self.is_onset = np.zeros(bins, bool)
        self._minima = np.zeros((_FLOOR_SPANS, bins))
        self._frames = 0

    def update(self, level: Floats, is_echo: NDArray[np.bool_]) -> None:
        """A bin that `is_echo` may hold the device's own loudspeaker, so it has no onset."""
        self.floor = self._minima.min(axis=0)
        is_rising = level > np.maximum(self._over_floor * self.floor, _OVER_RECENT * self.recent)
        self.is_onset = is_rising & ~is_echo
        if 3 * self.is_onset[self.band].sum() < is_rising[self.band].sum():
            self.is_onset[:] = False  # the few others rose with the echo
        self._learn(level)
        if self._frames <= _SETTLING_FRAMES:  # what sounds at the start has not just begun
            self.accept_as_noise()
            self.is_onset[:] = False

    def accept_as_noise(self) -> None:
        self._minima[:] = self.recent

    def take_over(self, old: Self) -> None:
        if old.band == (band := self.band):
            self.recent[band], self._minima[:, band] = old.recent[band], old._minima[:, band]
            self._frames = old._frames

    def _learn(self, level: Floats) -> None:
        self._frames += 1
        step = max(1 - math.exp(-HOP_S / _RECENT_S), 1 / self._frames)
        self.recent = np.minimum(self.recent + step * (level - self.recent), _MOST_OVER * level)
        span, into_span = divmod(self._frames, _SPAN_FRAMES)
        lowest = self._minima[span % _FLOOR_SPANS]
        lowest[:] = np.minimum(lowest, self.recent) if into_span else self.recent


def share_of(is_voting: NDArray[np.bool_]) -> float:
    return np.count_nonzero(is_voting) / min(len(is_voting), _MOST_VOTERS)


def vote_of(is_onset: NDArray[np.bool_]) -> float:
    """How much a frame counts, from 0 to 1."""
    share = share_of(is_onset)
    return min(share / FULL_VOTE, 1.0) if share > _QUORUM else 0.0
