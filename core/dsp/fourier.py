"""Fourier sums between taps and any frequencies, in a time that suits long filters.

Long ones take a non-uniform FFT: a Kaiser-Bessel kernel interpolates between the bins of a padded
FFT. The kernel acts as a window on the taps, so they are divided by that window. Frequencies are in
cycles per sample.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from firbeam.core.aliases import Complexes, Floats, Indices

_OVERSAMPLING = 4  # at least
_REACH = 6  # bins on each side, which leaves an error near 1e-13 of the largest response
_SHARPNESS = np.pi * (2 - 1 / _OVERSAMPLING)
_CHUNK = 2**15  # responses at a time
_REMEMBERED = range(1000, 20_000)  # frequencies


def unit_phasors(radians: Floats) -> Complexes:
    """exp(j radians), by the half-angle's tangent, which NumPy vectorises where it does not exp."""
    tangent = np.tan(radians / 2)
    scale = 2 / (1 + tangent * tangent)
    found = np.empty(np.shape(radians), dtype=complex)
    np.subtract(scale, 1, out=found.real)
    np.multiply(scale, tangent, out=found.imag)
    return found


def phasors(cycles: Floats, length: int) -> Complexes:
    """exp(-jωl) for each tap l, shape (frequencies, length)."""
    return np.vander(np.exp(-2j * np.pi * cycles), length, increasing=True)


class FrequencyResponse:
    """Of real filters, shape (filters, length). It keeps their FFT from one call to the next."""

    def __init__(self, taps: Floats) -> None:
        self._taps, self._length = taps, taps.shape[1]

    def at(self, cycles: Floats) -> Complexes:
        """Σ_l taps[n, l] exp(-jωl), shape (frequencies, filters)."""
        if self._length < 64 or len(cycles) < 32 + 20_000 / self._length:
            return phasors(cycles, self._length) @ self._taps.T
        found = np.empty((len(cycles), len(self._taps)), dtype=complex)
        step = max(1, _CHUNK // len(self._taps))
        for first in range(0, len(cycles), step):
            found[first : first + step] = self._interpolated(cycles[first : first + step])
        return found

    def _interpolated(self, cycles: Floats) -> Complexes:
        folded = cycles - np.rint(cycles)
        near, kernel = _kernel(np.abs(folded) * _fft_size(self._length))
        found = (kernel[:, None] @ self._bins.view(float)[near + _REACH])[:, 0].view(complex)
        found.imag *= np.sign(folded)[:, None]
        return np.asarray(found * np.exp(-2j * np.pi * (self._length // 2) * folded)[:, None])

    @cached_property
    def _bins(self) -> Complexes:
        """From `_REACH` under 0 Hz to as far over Nyquist. Real taps mirror their response."""
        padded = np.zeros((_fft_size(self._length), len(self._taps)))
        padded[_lags(self._length)] = (self._taps / _window(self._length)).T
        bins = np.fft.rfft(padded, axis=0)
        mirrors = bins[_REACH:0:-1].conj(), bins[-2 : -2 - _REACH : -1].conj()
        return np.ascontiguousarray(np.vstack([mirrors[0], bins, mirrors[1]]))


class Remembered:
    """A function of frequency that keeps its last few long answers, which are then read-only.

    Searches for the peaks of one design share their grids.
    """

    def __init__(self, spectrum: Callable[[Floats], Complexes]) -> None:
        self._spectrum = spectrum
        self._kept: dict[bytes, Complexes] = {}

    def __call__(self, frequencies: Floats) -> Complexes:
        if len(frequencies) not in _REMEMBERED:
            return self._spectrum(frequencies)
        kept, key = dict(self._kept), frequencies.tobytes()  # a copy, since threads may share this
        found = kept.pop(key) if key in kept else self._spectrum(frequencies)
        found.flags.writeable = False
        self._kept = dict([*kept.items()][-2:]) | {key: found}
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._spectrum,)


def lag_sums(spectra: Complexes | Floats, cycles: Floats, length: int) -> Floats:
    """Re Σ_f spectra · exp(jωl). The lag l takes the place of frequency, as the first axis."""
    columns, size = spectra.reshape(len(cycles), -1), _fft_size(length)
    if length <= 512:
        sums = phasors(-cycles, length).T @ columns
    else:
        columns = columns * np.exp(2j * np.pi * (length // 2) * cycles)[:, None]
        near, kernel = _kernel(cycles * size)
        bins = np.zeros((size, columns.shape[1]), dtype=complex)
        for places, shares in zip(near.T, kernel.T, strict=True):
            np.add.at(bins, places % size, shares[:, None] * columns)
        sums = np.fft.ifft(bins, axis=0, norm="forward")[_lags(length)] / _window(length)[:, None]
    return np.asarray(sums.real.reshape(length, *spectra.shape[1:]))


def _kernel(places: Floats) -> tuple[Indices, Floats]:
    """The bins around each fractional one, and their shares."""
    near = np.floor(places).astype(int)[:, None] + np.arange(1 - _REACH, _REACH + 1)
    root = np.sqrt(np.maximum(_REACH**2 - (places[:, None] - near) ** 2, 1e-30))
    return near, np.sinh(_SHARPNESS * root) / (np.pi * root)


@lru_cache(8)
def _window(length: int) -> Floats:
    angles = 2 * np.pi * _lags(length) / _fft_size(length)
    return np.i0(_REACH * np.sqrt(_SHARPNESS**2 - angles**2))


def _lags(length: int) -> Indices:
    return np.arange(length) - length // 2


def _fft_size(length: int) -> int:
    return 1 << (_OVERSAMPLING * length - 1).bit_length()
