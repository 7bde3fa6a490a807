"""The delay between two signals, from the peak of their generalised cross-correlation."""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.fourier import unit_phasors

_FFT_LEAD = 16  # for fewer lags than this share of the circle, a plain sum is the quicker


def cross_correlation(cross_spectra: Complexes, size: int, reach: float = np.inf) -> Floats:
    """Re Σ_f cross · exp(jωl) on a circle of `size` lags, which take the place of the bins.

    For late × early*, weighted as the caller likes, it peaks at the delay. A size beyond that of
    the transform interpolates the lags. Given the `reach` of a `peak_lag`, the circle may hold
    only the lags that it reads.
    """
    if reach * _FFT_LEAD < size and len(cross_spectra) <= size // 2:
        lags = np.fft.ifftshift(np.arange(-int(reach) - 1, int(reach) + 2))
        bins = np.arange(len(cross_spectra))
        turns = unit_phasors(2 * np.pi / size * np.outer(lags, bins).astype(float))
        turns[:, 0] /= 2  # as the inverse transform weighs 0 Hz
        return np.tensordot(turns, cross_spectra, 1).real
    return np.asarray(np.fft.irfft(cross_spectra, size, axis=0) * (size / 2), dtype=float)


def peak_lag(correlation: Floats, reach: float = np.inf) -> tuple[Floats, Floats]:
    """The signed lag of the highest value within `reach`, between samples, and that value."""
    size = len(correlation)
    most = int(min(reach, (size - 1) // 2))
    lag = np.concatenate([correlation[size - most :], correlation[: most + 1]]).argmax(0) - most
    before, peak, after = (
        np.take_along_axis(correlation, np.expand_dims((lag + step) % size, 0), 0)[0]
        for step in (-1, 0, 1)
    )
    shift = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30)  # a parabola's
    return lag + shift.clip(-1, 1), peak
