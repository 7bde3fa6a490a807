"""Overlap-save in which every stage of the FFT is a matrix product.

NumPy's FFT uses only the narrowest SIMD registers and BLAS the widest, so a few large radices beat
it although they multiply more.

A segment is a polynomial modulo zᴺ + 1. Each stage splits a modulus zⁿ - c into factors of the same
form, and takes the remainders. The splitting stops at a few coefficients, where one small matrix
filters and sums over the mics. A complex number is a real row and an imaginary one, and the mics
stay interleaved throughout.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided

from firbeam.core.aliases import Complexes, Floats
from firbeam.runtime.convolution.methods import MAX_PRODUCT, Samples, Step

_FIRST_RADIX = 16
_CACHED_SAMPLES = 2**17  # of all the segments that go through the stages together
_GAP = 16  # samples between segments, so that they do not compete for the same cache lines


class MatrixFftConvolution:
    """For many frames of filters that `suits` accepts."""

    @staticmethod
    def suits(taps: Samples) -> bool:
        """Whether each product stays on one thread, and the filter's matrices in the cache."""
        beams, mics, length = taps.shape
        samples = _segment_size(length) * mics
        return bool(_FIRST_RADIX * samples <= MAX_PRODUCT and beams * samples <= 2**17)

    def __init__(self, taps: Samples) -> None:
        beams, mics, length = taps.shape
        self._size, leaf = _segment_size(length), 8 if beams == 1 else 4
        # The rows that wrap around are dropped whole, so the last stage need not make them.
        row = self._size // _FIRST_RADIX
        dropped = -(-(length - 1) // row)
        self.history = dropped * row
        self._hop = self._size - self.history

        # Real audio needs only one of each conjugate pair of factors.
        angles = np.pi * np.arange(1, _FIRST_RADIX, 2) / _FIRST_RADIX
        powers = np.exp(1j * np.outer(angles, np.arange(_FIRST_RADIX)))
        split = np.stack([powers.real, powers.imag], axis=1).reshape(1, _FIRST_RADIX, -1)
        splits, joins = [split], [2 / _FIRST_RADIX * split.mT[:, dropped:]]
        for radix in _radices(row // leaf):
            angles = (angles[:, None] + 2 * np.pi * np.arange(radix)) / radix
            split = _as_real(np.exp(1j * angles[:, :, None] * np.arange(radix)))
            split = split.transpose(0, 3, 1, 2, 4).reshape(-1, 2 * radix, 2 * radix)
            splits, joins, angles = [*splits, split], [split.mT / radix, *joins], angles.ravel()

        remainders = np.pad(taps.T.astype(float), ((0, self._size - length), (0, 0), (0, 0)))
        for split in splits:
            remainders = split @ remainders.reshape(*split.shape[:2], -1)
        parts = remainders.reshape(len(angles), 2, leaf, mics, beams)
        leaves = _filter_matrices(parts[:, 0] + 1j * parts[:, 1], np.exp(1j * angles))
        self._splits, (self._leaves,), self._joins = (
            [np.ascontiguousarray(matrix, taps.dtype) for matrix in each]
            for each in (splits, [leaves], joins)
        )

        channels = max(mics, beams)
        segments = min(-(-_CACHED_SAMPLES // (self._hop * channels)), 32)
        self.capacity = segments * self._hop
        self._work = np.zeros((2, segments, self._size * channels + _GAP), taps.dtype)
        self.beams = np.zeros((self.capacity, beams), taps.dtype)

    def plan(self, audio: Samples, frames: int) -> tuple[Step, int]:
        segments, mics = -(-frames // self._hop), audio.shape[1]
        strides = self._hop * audio.strides[0], audio.itemsize
        data = as_strided(audio, (segments, self._size * mics), strides)
        products: list[tuple[Samples, Samples, Samples]] = []

        def spare(channels: int) -> Samples:
            return self._work[len(products) % 2, :segments, : self._size * channels]

        def stage(matrices: Samples, data: Samples, out: Samples) -> Samples:
            nodes, rows, columns = matrices.shape
            before = data.reshape(segments, nodes, columns, -1)
            products.append((matrices, before, out.reshape(segments, nodes, rows, -1)))
            return out

        def by_leaf(data: Samples) -> Samples:
            return data.reshape(segments, len(self._leaves), -1).swapaxes(0, 1)

        for split in self._splits:
            data = stage(split, data, spare(mics))
        beams = self.beams.shape[1]
        filtered = spare(beams)
        products.append((by_leaf(data), self._leaves, by_leaf(filtered)))
        for join in self._joins[:-1]:
            filtered = stage(join, filtered, spare(beams))
        stage(self._joins[-1], filtered, self.beams[: segments * self._hop])

        def step() -> None:
            for left, right, out in products:
                np.matmul(left, right, out)

        return step, self.history + segments * self._hop


def _segment_size(length: int) -> int:
    """A power of two, of which the history is a quarter to a third."""
    return max(256, 1 << (3 * length).bit_length())


def _radices(factor: int) -> Iterator[int]:
    """A power of two as a product of nearly equal radices up to 8."""
    bits = factor.bit_length() - 1
    for stages in range(-(-bits // 3), 0, -1):
        yield 1 << bits // stages
        bits -= bits // stages


def _as_real(matrices: Complexes) -> Floats:
    """From (batch, rows, columns) to (batch, part out, part in, rows, columns)."""
    real, imaginary = matrices.real, matrices.imag
    return np.stack([np.stack([real, -imaginary], 1), np.stack([imaginary, real], 1)], 1)


def _filter_matrices(filters: Complexes, constants: Complexes) -> Floats:
    """What multiplies a row by filters (leaves, n, mics, beams) modulo zⁿ - c, and sums."""
    leaves, n, mics, beams = filters.shape
    lags = np.arange(n)[:, None] - np.arange(n)
    wrapped = filters[:, lags] * np.where(lags < 0, constants[:, None, None], 1)[..., None, None]
    matrices = _as_real(wrapped.transpose(0, 1, 4, 2, 3).reshape(leaves, n * beams, n * mics))
    return matrices.transpose(0, 2, 4, 1, 3).reshape(leaves, 2 * n * mics, 2 * n * beams)
