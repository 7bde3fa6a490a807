"""Which way is the quickest for a filter and a block. The figures are fitted to timings."""

import numpy as np

from firbeam.runtime.convolution.direct import DirectConvolution
from firbeam.runtime.convolution.matrix_fft import MatrixFftConvolution
from firbeam.runtime.convolution.methods import (
    Convolution,
    FftConvolution,
    MatrixConvolution,
    Samples,
)

_CACHED_SAMPLES = 2**15  # of a block, so that every beam finds them in the cache
_LEAST_FFT_LENGTH = 25  # taps

# What FFTs cost, counted in the products of the C. An FFT of each mic serves every beam, and one of
# each beam serves every mic.
_FFT_FRAME = 110  # in bulk, for a frame of each mic and beam
_FFT_CALL = 2_000_000  # for even one frame
_FFT_TAP = 64  # and then for each tap
_FFT_LENGTH = 250  # and for each mic and beam, times the length

# In NumPy.
_MOST_MATRIX_LENGTH = 128  # taps; beyond this, FFTs win in bulk
_MOST_MATRIX_TAPS = 2**13  # in all; beyond this, FFTs win in short blocks too
_SHORT_BLOCK = 192  # frames


def quickest(taps: Samples) -> list[Convolution]:
    """The method for short blocks, if they need one of their own, and then that for long ones."""
    return _with_c(taps) if DirectConvolution.suits(taps) else _in_numpy(taps)


def _with_c(taps: Samples) -> list[Convolution]:
    beams, mics, length = taps.shape
    fft = _by_fft(taps) if taps.size > _FFT_FRAME * (mics + beams) else None
    if not fft:
        return [DirectConvolution(taps, max(_CACHED_SAMPLES // mics, _SHORT_BLOCK))]
    least = _FFT_CALL + _FFT_TAP * taps.size + _FFT_LENGTH * (mics + beams) * length
    return [DirectConvolution(taps, min(least // taps.size, fft.capacity)), fft]


def _in_numpy(taps: Samples) -> list[Convolution]:
    beams, mics, length = taps.shape
    is_long = length > _MOST_MATRIX_LENGTH
    fft = _by_fft(taps) if is_long or length * np.sqrt(beams * mics) > 180 else None
    if not fft:
        return [MatrixConvolution(taps)]
    if is_long and taps.size > _MOST_MATRIX_TAPS:
        return [fft]
    return [MatrixConvolution(taps, _SHORT_BLOCK), fft]


def _by_fft(taps: Samples) -> Convolution | None:
    length = taps.shape[2]
    if length >= _LEAST_FFT_LENGTH and MatrixFftConvolution.suits(taps):
        return MatrixFftConvolution(taps)
    return FftConvolution(taps) if length > _MOST_MATRIX_LENGTH else None
