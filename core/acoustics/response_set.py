"""An array's measured impulse responses, as a design file holds them."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from firbeam.core.acoustics.propagation import towards
from firbeam.core.acoustics.sphere import Sphere
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.files.packing import Packed, PackedModel
from firbeam.core.mic_array import SampleRate

MAX_SAMPLES = 2**22
_LONGEST = 2**16
_OVERSAMPLING = 8  # of the table of spectra, so that a cubic is exact to about -80 dB


class ResponseSet(PackedModel):
    """Only the level, and the relation between the mics, mean anything within a direction."""

    sample_rate_hz: SampleRate
    angles_deg: Packed  # (directions, 2): azimuth and elevation
    impulses: Packed  # (directions, mics, samples), each centred on its own direct sound
    delays_us: Packed  # (directions, mics): when that arrives, with a mean of zero

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        shape = self.impulses.shape
        others = self.angles_deg.shape, self.delays_us.shape
        if len(shape) != 3 or others != ((shape[0], 2), shape[:2]):
            raise ValueError("is damaged. Design again, or restore the file")
        if self.impulses.size > 2 * MAX_SAMPLES or shape[2] > _LONGEST:
            raise ValueError(
                f"is over the limit of {_LONGEST:,} samples in a response and {2 * MAX_SAMPLES:,} "
                "in all. Design again, or restore the file"
            )
        return self

    @property
    def mics(self) -> int:
        return int(self.impulses.shape[1])

    @cached_property
    def sphere(self) -> Sphere:
        return Sphere(towards(*self.angles_deg.T))

    @cached_property
    def ringing_s(self) -> float:
        """How long all but a thousandth of the energy lasts."""
        energy = np.cumsum(np.sum(self.impulses**2, axis=(0, 1)))
        ends = np.searchsorted(energy, energy[-1] * np.array([5e-4, 1 - 5e-4]))
        return float(np.ptp(ends)) / self.sample_rate_hz

    @cached_property
    def polarity(self) -> Floats:
        """-1 for a mic that is wired the other way round from most, and else 1."""
        products = np.einsum("dms,dns->mn", self.impulses, self.impulses)
        signs = np.where(np.linalg.eigh(products)[1][:, -1] < 0, -1.0, 1.0)
        return np.asarray(signs * (np.sign(signs.sum()) or 1))

    def spectra(self, hz: Floats, which: Indices) -> Complexes:
        """Of `impulses`, for directions (n,) or (frequencies, n): shape (frequencies, n, mics)."""
        table = self._table
        position = (np.abs(hz) / self.sample_rate_hz * 2).clip(0, 1) * (len(table) - 4) + 1
        row = position.astype(np.intp)
        x = (position - row)[:, None, None]
        lagrange = (
            -x * (x - 1) * (x - 2) / 6,
            (x + 1) * (x - 1) * (x - 2) / 2,
            -(x + 1) * x * (x - 2) / 2,
            (x + 1) * x * (x - 1) / 6,
        )
        terms = (weight * table[row[:, None] + n, which] for n, weight in enumerate(lagrange, -1))
        return np.asarray(sum(terms))

    @cached_property
    def _table(self) -> NDArray[np.complex64]:
        """(frequencies, directions, mics), with a row before 0 Hz and two after Nyquist."""
        samples = self.impulses.shape[2]
        bins = np.arange(-1, _OVERSAMPLING * samples // 2 + 3)
        table = np.empty((len(bins), *self.delays_us.shape), np.complex64)
        centring = np.exp(2j * np.pi * bins * (samples // 2) / (_OVERSAMPLING * samples))
        rows, step = self.impulses.reshape(-1, samples), _LONGEST // samples
        for first in range(0, len(rows), step):
            spectra = np.fft.fft(rows[first : first + step], _OVERSAMPLING * samples)[:, bins]
            table.reshape(len(bins), -1)[:, first : first + step] = (spectra * centring).T
        return table
