"""Weigh the mics' spectra against a design's own models of the talker and the noise.

Whitening by the noise model makes that noise equal in every dimension. A source then lies along
its whitened steering vector, and the share of the power that lies there says how well it fits.
"""

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes, Floats

TINY = 1e-30  # a power far below any sound: it keeps ratios finite, and averages from underflow


class Whitening:
    """A design's noise model at some frequencies. Each matrix is (bins, rows, mics).

    `loading` is white noise, relative to the model's. It limits how far mismatch is magnified.
    """

    def __init__(self, beamformer: Beamformer, hz: Floats, loading: float) -> None:
        # The model is written for filters. The covariance of the mics' spectra is its conjugate.
        noise = beamformer.acoustics.noise(hz).conj().astype(complex)
        levels, axes = np.linalg.eigh(noise)
        levels = levels.clip(0) + TINY  # a learned model may dip just below zero
        levels /= levels.mean(axis=1, keepdims=True)
        self._hz = hz
        self.covariance: Complexes = axes * levels[:, None] @ _adjoint(axes)
        self.whitener: Complexes = _adjoint(axes) / np.sqrt(levels + loading)[..., None]

    def matched_to(self, beamformer: Beamformer, directions: Floats) -> Complexes:
        """For each direction, the row that picks a talker there out of the whitened spectra."""
        steering = beamformer.acoustics.talker.steering(self._hz, directions)
        whitened = steering @ self.whitener.swapaxes(1, 2)
        whitened /= np.linalg.norm(whitened, axis=2, keepdims=True) + TINY
        return np.asarray(whitened.conj() @ self.whitener)


class Powers:
    """|rows · x|² in each bin, for spectra x of shape (bins, mics). It allocates nothing."""

    def __init__(self, *rows: Complexes) -> None:
        self._rows = np.concatenate(rows, axis=1)
        bins, count, _ = self._rows.shape
        self._outputs = np.zeros((count, bins), complex)
        self._powers = np.zeros((count, bins))
        ends = np.cumsum([each.shape[1] for each in rows])
        self._groups: list[Floats] = np.split(self._powers, ends[:-1])

    def __call__(self, spectra: Complexes) -> list[Floats]:
        """One array of shape (rows, bins) for each group of rows. They last until the next call."""
        np.matmul(self._rows, spectra[..., None], self._outputs.T[..., None])
        np.square(np.abs(self._outputs, self._powers), self._powers)
        return self._groups


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(1, 2)
