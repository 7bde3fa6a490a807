"""The linear map T from a basis's unknowns to its weights at some frequencies."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.fourier import phasors
from firbeam.design.problem.basis import Basis, Family


class WeightMap:
    """Applies T, Tᵀ and TᵀBT without forming T. Weights have shape (weights, frequencies)."""

    def __init__(self, basis: Basis, hz: Floats) -> None:
        self.size, self.shape = basis.size, (basis.mixing.shape[1], len(hz))
        self._families = basis.families
        self._rows = {family: basis.responses(family, hz) for family in basis.families}
        length = max(family.length for family in basis.families)
        self._is_toeplitz = not basis.is_preconditioned and length >= 16
        if self._is_toeplitz:
            self._length, cycles = length, hz / basis.spec.sample_rate_hz
            turning = phasors(-cycles, length)
            self._cosines, self._sines = turning.real.copy(), turning.imag.copy()
            # The sum of two taps is counted from twice the delay, and their gap from zero.
            self._to_sum = np.exp(
                -2j * np.pi * cycles * (length - 1 - 2 * basis.spec.delay_samples)
            )

    def weights(self, unknowns: Floats) -> Floats:
        """Tx."""
        parts = [
            unknowns[family.unknowns].reshape(family.modes, family.length) @ rows.T
            for family, rows in self._rows.items()
        ]
        return np.concatenate(parts, axis=None).reshape(self.shape)

    def unknowns(self, weights: Floats) -> Floats:
        """Tᵀw."""
        parts = [
            weights[family.weights].reshape(family.modes, -1) @ rows
            for family, rows in self._rows.items()
        ]
        return np.concatenate(parts, axis=None)

    def fill_gram(self, blocks: Floats, out: Floats) -> None:
        """Write at least the upper triangle of TᵀBT, for a block of B at each frequency."""
        fill = self._fill_by_lags if self._is_toeplitz else self._fill_directly
        families = [family for family in self._families if family.length]
        for left, right in combinations_with_replacement(families, 2):
            between = blocks[:, left.weights, right.weights].reshape(
                len(blocks), left.modes, len(left.parts), right.modes, len(right.parts)
            )
            target = out[left.unknowns, right.unknowns]
            target = target.reshape(left.modes, left.length, right.modes, right.length)
            fill(left, right, between, target)

    def _fill_directly(self, left: Family, right: Family, blocks: Floats, out: Floats) -> None:
        rows = self._rows[right].reshape(len(right.parts), -1, right.length).transpose(1, 0, 2)
        for mode in range(left.modes):
            first = mode if left is right else 0
            half = blocks[:, mode, :, first:].transpose(1, 0, 2, 3) @ rows
            whole = self._rows[left].T @ half.reshape(len(self._rows[left]), -1)
            out[mode, :, first:] = whole.reshape(left.length, -1, right.length)

    def _fill_by_lags(self, left: Family, right: Family, blocks: Floats, out: Floats) -> None:
        """A product of two sinusoids is one in the gap between their taps, plus one in the sum.

        So between two modes the matrix is Toeplitz plus Hankel, and only its lags need the sum
        over frequencies.
        """
        pairs = np.ones((left.modes, right.modes), dtype=bool)
        first, second = np.nonzero(np.triu(pairs) if left is right else pairs)
        blocks = blocks[:, first, :, second].reshape(len(first) * len(blocks), -1)

        def amplitudes(turns: Complexes) -> Complexes:
            parts = blocks @ np.column_stack([turns.real.ravel(), turns.imag.ravel()])
            return np.asarray(parts.view(complex).reshape(len(first), -1))

        ours, theirs = np.conj(left.parts), np.conj(right.parts)
        scale = 1.0 if left.parity else 0.5  # an unknown with a parity is two taps of 1/√2
        by_gap = amplitudes(scale * np.outer(ours.conj(), theirs))
        by_sum = amplitudes(scale * np.outer(ours, theirs)) * self._to_sum
        toeplitz, hankel = self._lags(by_gap, out.dtype)[:, ::-1], self._lags(by_sum, out.dtype)
        toeplitz, hankel = (each[:, : left.length, : right.length] for each in (toeplitz, hankel))
        start = 0
        for mode in range(left.modes):
            skip = mode if left is right else 0
            part = slice(start, start := start + right.modes - skip)
            np.add(toeplitz[part], hankel[part], out=out[mode, :, skip:].transpose(1, 0, 2))
        # The middle tap of a symmetric filter has no partner to double it.
        if left.has_middle_tap:
            out[:, -1] *= np.sqrt(0.5)
        if right.has_middle_tap:
            out[..., -1] *= np.sqrt(0.5)

    def _lags(self, amplitudes: Complexes, kind: np.dtype[Any]) -> Floats:
        """Σ_f Re(c exp(-jωl)) for l from 1 - length to length - 1, as a window at each start."""
        even, odd = amplitudes.real.copy() @ self._cosines, amplitudes.imag.copy() @ self._sines
        sums = np.hstack([(even - odd)[:, :0:-1], even + odd], dtype=kind)
        return sliding_window_view(sums, self._length, axis=1)
