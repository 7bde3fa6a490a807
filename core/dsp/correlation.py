"""The delay between two signals, from the peak of their generalised cross-correlation."""

import numpy as np

from firbeam.core.aliases import Complexes, Floats


def cross_correlation(cross_spectra: Complexes, size: int) -> Floats:
    """Re Σ_f cross · exp(jωl) on a circle of `size` lags, which take the place of the bins.

    For late × early*, weighted as the caller likes, it peaks at the delay. A size beyond that of
    the transform interpolates the lags.
    """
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
