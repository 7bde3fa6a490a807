"""How well each direction fits the bins that vote. Following and locating share this."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY, squared_norm, transformed
from firbeam.core.dsp.direction import steered_powers
from firbeam.runtime.native.filters import packed, step_of, triangles

LOADING = 0.05  # slight, since whitening is what sharpens a small array's view of low tones


@dataclass(frozen=True, eq=False)
class Votes:
    """The `filters` are matched to the directions, after the `whitener`. Both hold only the `band`.

    It is also the record of `fb_votes_tables`.
    """

    band: slice
    whitener: Complexes  # (bins, mics, mics)
    filters: Complexes  # (bins, directions, mics)
    step: float

    @classmethod
    def of(cls, band: slice, whitener: Complexes, filters: Complexes) -> Self:
        """The filters are most of a chain's tables, so they are rounded to 16 bits."""
        step = step_of(filters)
        return cls(band, whitener, step * np.round(filters / step), step)

    def level(self, spectra: Complexes) -> Floats:
        """The whitened power in each bin of a frame, which is never 0."""
        level = np.full(len(spectra), TINY)
        level[self.band] += squared_norm(transformed(self.whitener, spectra[self.band]))
        return level

    def fits(self, spectra: Complexes, voters: slice, is_voting: NDArray[np.bool_]) -> Floats:
        """Σ (each direction's share of a bin's power)², over those of the `voters` that vote.

        So all bins count alike, but a bin that one source fills outweighs a bin of reverberation.
        """
        bins = voters.start + np.flatnonzero(is_voting[voters])
        x, rows = spectra[bins], bins - self.band.start
        level = squared_norm(transformed(self.whitener[rows], x)) + TINY
        shares = steered_powers(self.filters[rows], x) / level[:, None]
        return np.asarray(np.sum(shares**2, axis=0))

    @property
    def directions(self) -> int:
        return len(self.filters[0])

    @property
    def triangles(self) -> Complexes:
        return triangles(self.whitener, first_bin=self.band.start)

    @property
    def packed_filters(self) -> NDArray[np.int32]:
        return packed(self.filters, self.step)

    @property
    def operations(self) -> int:
        """In a hop in which every bin votes. Few do so."""
        bins, directions, mics = map(int, self.filters.shape)
        return bins * (4 * mics * (mics + 2) + directions * (8 * mics + 5))
