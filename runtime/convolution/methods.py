"""Ways to filter and sum in NumPy: matrix products for short filters or blocks, and else FFTs.

Every buffer is made beforehand, so all can run in an audio callback.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.floating[Any]]
Step: TypeAlias = Callable[[], object]

# OpenBLAS shares a larger product among threads, and on a busy machine waits milliseconds for them.
MAX_PRODUCT = 2**18
_HOP = 8  # frames in one row of the matrix product: a whole SIMD register, and few wasted zeros
_MAX_ROWS = 256  # in one batch
_MAX_COPIED_SAMPLES = 2**14


class Convolution(Protocol):
    """Made from taps of shape (beams, mics, length)."""

    history: int  # frames that it needs from before a block
    capacity: int  # the most new frames that it takes at once
    beams: Samples  # where it writes one row for each new frame

    def plan(self, audio: Samples, frames: int) -> tuple[Step, int]:
        """The step that convolves so many new frames, and its reach in rows of `audio`.

        `audio`, shape (frames, mics), holds the history, the new frames, and zeros up to the reach.
        """


class MatrixConvolution:
    """The plain sum: windows of the interleaved audio times a Toeplitz matrix of the taps."""

    def __init__(self, taps: Samples, most_frames: int | None = None) -> None:
        beams, _, length = taps.shape
        self.history, self._window = length - 1, length - 1 + _HOP
        self._toeplitz = _toeplitz(taps)
        # BLAS cannot take rows that overlap in memory. Dealt out in turn to this many batches,
        # the windows of each batch lie apart, and so need no copying.
        self._batches = -(-self._window // _HOP)
        cycle = self._batches * _HOP
        rows = max(1, min(MAX_PRODUCT // self._toeplitz.size, _MAX_ROWS))
        self.capacity = min(cycle * rows, most_frames or cycle * rows)
        self.beams = np.zeros((-(-self.capacity // cycle) * cycle, beams), taps.dtype)
        width = len(self._toeplitz)
        self._copies = np.zeros((_MAX_COPIED_SAMPLES // width, width), taps.dtype)

    def plan(self, audio: Samples, frames: int) -> tuple[Step, int]:
        hops = -(-frames // _HOP)
        is_small = hops <= len(self._copies)
        batches = 1 if is_small else min(self._batches, hops)
        rows = -(-hops // batches)
        hop_bytes = _HOP * audio.strides[0]
        windows = as_strided(
            audio,
            shape=(batches, rows, len(self._toeplitz)),
            strides=(hop_bytes, batches * hop_bytes, audio.itemsize),
        )
        padded = rows * batches * _HOP
        out = self.beams[:padded].reshape(rows, batches, -1).swapaxes(0, 1)
        step = (
            self._copy_and_multiply(windows[0], out[0])
            if is_small
            else partial(np.matmul, windows, self._toeplitz, out)
        )
        return step, padded + self._window - _HOP

    def _copy_and_multiply(self, windows: Samples, out: Samples) -> Step:
        """For a few windows, one copy and one product are quicker than several batches."""
        copies, toeplitz = self._copies[: len(windows)], self._toeplitz

        def step() -> None:
            copies[...] = windows
            copies.dot(toeplitz, out)

        return step


class FftConvolution:
    """For the longest filters: overlap-save, with one inverse FFT for each beam."""

    def __init__(self, taps: Samples) -> None:
        beams, mics, length = taps.shape
        self.history = length - 1
        smallest = 1 << length.bit_length()
        sizes = [smallest << n for n in range(4) if n < 2 or mics * smallest << n <= 2**20]
        self._responses = {size: np.fft.rfft(taps, size) * size for size in sizes}
        self.capacity = sizes[-1] - self.history
        self._circular = np.zeros((sizes[-1], beams), taps.dtype)
        self.beams = self._circular[self.history :]
        self._spectra = np.zeros(
            (3, max(mics, beams) * (sizes[-1] // 2 + 1)), np.result_type(taps, 1j)
        )

    def plan(self, audio: Samples, frames: int) -> tuple[Step, int]:
        size = min(size for size in self._responses if size >= self.history + frames)
        responses = self._responses[size]
        beams, mics, bins = responses.shape
        # Contiguous, or NumPy would allocate buffers to multiply them.
        spectra, filtered = self._spectra[:2, : mics * bins].reshape(2, mics, bins)
        summed = self._spectra[2, : beams * bins].reshape(beams, bins)
        segment, circular = audio[:size].T, self._circular[:size].T

        def step() -> None:
            # With its default norm, NumPy would take float32 through a float64 copy.
            np.fft.rfft(segment, norm="forward", out=spectra)
            for response, beam in zip(responses, summed, strict=True):
                np.multiply(spectra, response, out=filtered).sum(axis=0, out=beam)
            np.fft.irfft(summed, size, out=circular)

        return step, size


def _toeplitz(taps: Samples) -> Samples:
    """From a window of interleaved frames to one hop of interleaved beams."""
    beams, mics, length = taps.shape
    toeplitz = np.zeros((length - 1 + _HOP, mics, _HOP, beams), taps.dtype)
    for frame in range(_HOP):
        toeplitz[frame : frame + length, :, frame] = taps.T[::-1]
    return toeplitz.reshape(-1, _HOP * beams)
