"""Bands of frequency: which bins lie in one, and sums over thirds of an octave."""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats, Range


def within(hz: Floats, band_hz: Range) -> NDArray[np.bool_]:
    return (hz >= band_hz[0]) & (hz <= band_hz[1])


def third_octaves_hz(band_hz: Range) -> Floats:
    """The centres that lie in a band, or its own centre if it is too narrow for any."""
    centres = 315 * 2 ** (np.arange(-12, 24) / 3)
    inside = centres[within(centres, (band_hz[0] * 2 ** (1 / 6), band_hz[1] / 2 ** (1 / 6)))]
    return inside if len(inside) else np.array([sum(band_hz) / 2])


def band_sums(hz: Floats, centres_hz: Floats) -> Floats:
    """The matrix that sums evenly spaced powers into thirds of an octave: (bands, frequencies)."""
    low, high = (centres_hz[:, None] * 2 ** (side / 6) for side in (-1, 1))
    overlap = np.minimum(hz + hz[1] / 2, high) - np.maximum(hz - hz[1] / 2, low)
    return np.asarray(overlap.clip(0) / hz[1])


def bins_in(hz: Floats, *bands_hz: Range, least: int = 1) -> slice:
    """The bins of the first band that holds `least` of them, or so many about the last band."""
    for low_hz, high_hz in bands_hz:
        first, last = np.searchsorted(hz, low_hz), np.searchsorted(hz, high_hz, "right")
        if last - first >= least:
            return slice(first, last)
    return slice(max(first - (least + 1) // 2, 0), last + (least + 1) // 2)
