"""Short-time spectra, and the bands that speech is judged in."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.dsp.windows import hann

FRAME_S = 0.032
SPEECH_HZ = (300.0, 3400.0)  # where a frame's level is taken


def frame_spectra(blocks: Iterable[NDArray[Any]], length: int) -> Iterator[Complexes]:
    """Hann frames that overlap by half, as (frames, bins, channels), with no DC offset.

    Each is padded to twice its length, so that correlations taken from them do not wrap round.
    """
    window, hop, held = hann(length), length // 2, None
    for block in blocks:
        held = block if held is None else np.concatenate([held, block])
        if len(held) >= length:
            frames = sliding_window_view(held, length, axis=0)[::hop]
            offsets = (frames @ window)[..., None] / window.sum()
            yield fft.rfft((frames - offsets) * window, 2 * length).swapaxes(1, 2)
            held = held[len(frames) * hop :]


def frame_hz(length: int, sample_rate_hz: int) -> Floats:
    """The frequencies of `frame_spectra`."""
    return np.linspace(0, sample_rate_hz / 2, length + 1)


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
