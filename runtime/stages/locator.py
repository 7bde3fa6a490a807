"""Find the talker's direction to a few degrees, from the votes of the bins with an onset."""

import math

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import Coverage, towards
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.covariance import TINY, whitener
from firbeam.core.dsp.direction import SteeredPowers, matched_filters

_LOADING = 0.05


class Locator:
    def __init__(self, design: Beamformer, hz: Floats) -> None:
        model = design.acoustics.far
        self._directions = _grid(model.coverage).reshape(-1, 3)
        white = whitener(model.diffuse_coherence(hz), _LOADING)
        self._powers = SteeredPowers(white, matched_filters(model, hz, self._directions, white))
        self._level, self._weights = np.zeros((2, len(hz)))
        self._fits, self._votes = np.zeros((2, len(self._directions)))
        self.reset()

    def reset(self) -> None:
        self._votes.fill(0)
        self.frames = 0.0

    def vote(self, spectra: Complexes, is_onset: NDArray[np.bool_], weight: float) -> None:
        whitened, talkers = self._powers(spectra)
        np.add.reduce(whitened, axis=0, out=self._level)
        self._level += TINY
        np.divide(is_onset, self._level, self._weights)
        np.square(talkers, talkers).dot(np.square(self._weights, self._weights), self._fits)
        self._fits *= weight / (self._fits.max() + TINY)
        self._votes *= math.exp(-weight / 12)
        self._votes += self._fits
        self.frames += weight

    @property
    def direction(self) -> Floats:
        return np.asarray(self._directions[self._votes.argmax()])


def _grid(coverage: Coverage) -> Floats:
    low, high = coverage.elevation_deg
    azimuth_deg = np.arange(0, coverage.azimuth_deg[1] + 1, 5)
    return towards(azimuth_deg, np.arange(low, high + 1, 20)[:, None]) @ coverage.axes
