"""How well each direction fits the bins that vote. Following and locating share this."""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.direction import SteeredPowers

LOADING = 0.05  # slight, since whitening is what sharpens a small array's view of low tones


class Votes:
    """`filters` are matched to the directions, after the `whitener`. It allocates nothing."""

    def __init__(self, whitener: Complexes, filters: Complexes) -> None:
        self._whitened, self._steered = SteeredPowers(whitener), SteeredPowers(filters)
        self._level, self._weights = np.zeros((2, len(filters)))
        self._fits = np.zeros(filters.shape[1])

    def hear(self, spectra: Complexes) -> Floats:
        """Take in a frame, and give its whitened power in each bin, which is never 0."""
        self._spectra = spectra
        np.add.reduce(self._whitened(spectra)[0], axis=0, out=self._level)
        self._level += TINY
        return self._level

    def fits(self, is_voting: NDArray[np.bool_], bins: slice = slice(None)) -> Floats:
        """Σ (each direction's share of a bin's power)², over those of the `bins` that vote.

        So all bins count alike, but a bin that one source fills outweighs a bin of reverberation.
        """
        self._weights.fill(0)
        np.reciprocal(self._level[bins], self._weights[bins], where=is_voting[bins])
        powers = self._steered(self._spectra)[0]
        np.square(powers, powers).dot(np.square(self._weights, self._weights), self._fits)
        return self._fits
