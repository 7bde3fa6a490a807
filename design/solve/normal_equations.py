"""A round's cone program in tap space, and the normal equations that the fast path solves.

Nearly every cone touches the weights at one frequency only. Such narrow cones add up to one small
block for each frequency, which `WeightMap` carries over to the taps. Helper variables of one
frequency are eliminated within its block. The rest, such as the slack, border the matrix. Wide
cones, which touch the taps or several frequencies, keep dense rows.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from firbeam.core.aliases import Floats, Indices
from firbeam.core.threads import blas_threads
from firbeam.design.solve.cone_data import ConeData
from firbeam.design.solve.cones import Cones, Scaling
from firbeam.design.solve.weight_map import WeightMap

_NONE = -1  # in place of the index of a frequency
_STRIP = 64  # rows of the triangle at a time

# Designs run on one thread, but a large factorisation gains from those that BLAS started with.
# The most of any copy counts, since SCS, which CVXPY loads, has one that is built without threads.
_BLAS = ThreadpoolController().select(user_api="blas")
_THREADS = min(4, max((library["num_threads"] for library in _BLAS.info()), default=1))
_THREADS_FROM = 1500  # unknowns
_ROUGH_FROM = 700  # unknowns; single precision halves the factorisation, while it is exact enough


class TapSpaceProgram:
    """The program with its weights replaced by the unknowns that they follow from.

    Its variables are the unknowns, the border's helpers, and each frequency's own helpers in turn.
    """

    def __init__(self, data: ConeData, weight_map: WeightMap, hessian: Floats | None) -> None:
        """`hessian` is a dense part of P, over the unknowns."""
        self._weight_map, self._hessian = weight_map, hessian
        size, (weights, frequencies) = weight_map.size, weight_map.shape
        first_weight = len(data.slope) - weights * frequencies
        cone_bins, helper_bins = _frequency_indices(data, size, first_weight, frequencies)

        border, own = np.flatnonzero(helper_bins < 0), np.flatnonzero(helper_bins >= 0)
        ranks = _ranks(helper_bins[own])
        self._own = int(ranks.max(initial=-1)) + 1
        self._shared = size + len(border)
        count = self._shared + frequencies * self._own
        self.places = np.arange(first_weight)  # of the data's unknowns and helpers
        self.places[size + border] = size + np.arange(len(border))
        self.places[size + own] = self._shared + helper_bins[own] * self._own + ranks
        self._is_unused = ~np.isin(np.arange(self._shared, count), self.places)
        columns = np.concatenate([self.places, count + np.arange(weights * frequencies)])

        is_wide = cone_bins == _NONE
        is_wide_row = np.repeat(is_wide, data.cone_sizes)
        self.cones = Cones(data.cone_sizes[np.argsort(is_wide, kind="stable")])
        self.limits = data.limits[np.argsort(is_wide_row, kind="stable")]
        rows = _moved(data.rows, columns, count + weights * frequencies)
        self._narrow, wide = rows[~is_wide_row], rows[is_wide_row]
        self._narrow_transposed = self._narrow.T
        self._wide = wide[:, : self._shared].toarray()
        on_weights = wide[:, count:]
        for row in np.flatnonzero(np.diff(on_weights.indptr)):
            dense = on_weights[[row]].toarray().reshape(weights, -1)
            self._wide[row, :size] += weight_map.unknowns(dense)
        self._wide_cones = _WideCones(self._wide, data.cone_sizes[is_wide])

        self.slope = np.zeros(count)
        self.slope[self.places] = data.slope[:first_weight]
        self.slope[:size] += weight_map.unknowns(data.slope[first_weight:].reshape(weights, -1))
        shared = np.concatenate([np.arange(size), size + border])
        self._curvature = data.curvature[shared][:, shared].tocoo()

        # A block's columns are the weights, the border, and then the frequency's own helpers.
        shared_slots = weights + np.arange(-size, len(border))
        own_slots = weights + len(border) + np.tile(np.arange(self._own), frequencies)
        weight_slots = np.repeat(np.arange(weights), frequencies)
        slots = np.concatenate([shared_slots, own_slots, weight_slots])
        local = _moved(self._narrow, slots, weights + len(border) + self._own).toarray()
        self._blocks = _Blocks(local, data.cone_sizes[~is_wide], cone_bins[~is_wide], frequencies)
        self._allocate(is_rough=size > _ROUGH_FROM)

    def sharpen(self) -> bool:
        if was_rough := self.is_rough:
            self._allocate(is_rough=False)
        return was_rough

    def _allocate(self, *, is_rough: bool) -> None:
        self.is_rough, kind = is_rough, np.float32 if is_rough else np.float64
        self._matrix: NDArray[Any] = np.zeros((self._shared, self._shared), kind)
        self._addend: NDArray[Any] | None = None
        if self._hessian is not None:
            self._addend = self._hessian.astype(kind, copy=False)

    def curvature(self, y: Floats) -> Floats:
        result, size = np.zeros(len(y)), self._weight_map.size
        result[: self._shared] = self._curvature @ y[: self._shared]
        if self._hessian is not None:
            result[:size] += blas.dsymv(1, self._hessian.T, y[:size])
        return result

    def rows(self, y: Floats) -> Floats:
        narrow = self._narrow @ np.concatenate([y, self._weight_map.weights(y)], axis=None)
        return np.concatenate([narrow, self._wide @ y[: self._shared]])

    def columns(self, z: Floats) -> Floats:
        narrow, weight_map = self._narrow.shape[0], self._weight_map
        result, weights = np.split(self._narrow_transposed @ z[:narrow], [len(self.slope)])
        result[: weight_map.size] += weight_map.unknowns(weights.reshape(weight_map.shape))
        result[: self._shared] += z[narrow:] @ self._wide
        return result

    def factor(self, scaling: Scaling) -> Callable[[Floats], Floats]:
        # W⁻² is a diagonal matrix, plus a term of rank one in each cone.
        diagonal = -self.cones.signs * scaling.gain**2
        axes = np.sqrt(2) * scaling.gain * scaling.a
        narrow, own = self._narrow.shape[0], self._own
        blocks = self._blocks.sums(diagonal[:narrow], axes[:narrow])
        factor = partial(self._factor, diagonal[narrow:], axes[narrow:])
        if not own:
            return factor(blocks)

        inner, cross = blocks[:, -own:, -own:], blocks[:, -own:, :-own]
        inner = inner + self._is_unused.reshape(-1, own, 1) * np.eye(own)
        follow = np.linalg.solve(inner, cross)
        inverse = factor(blocks[:, :-own, :-own] - cross.mT @ follow)
        weight_map, weights = self._weight_map, self._weight_map.shape[0]

        def with_own_helpers(v: Floats) -> Floats:
            local = v[self._shared :].reshape(-1, own, 1)
            pull = (follow.mT @ local)[..., 0].T
            pull = np.concatenate([weight_map.unknowns(pull[:weights]), pull[weights:].sum(axis=1)])
            shared = inverse(v[: self._shared] - pull)
            moved = follow[..., :weights] @ weight_map.weights(shared).T[..., None]
            moved += follow[..., weights:] @ shared[weight_map.size :, None]
            return np.concatenate([shared, np.linalg.solve(inner, local) - moved], axis=None)

        return with_own_helpers

    def _factor(self, diagonal: Floats, axes: Floats, blocks: Floats) -> Callable[[Floats], Floats]:
        """Factor the matrix over the unknowns and the border."""
        matrix = self._matrix
        potrf, trsv = (lapack.spotrf, blas.strsv) if self.is_rough else (lapack.dpotrf, blas.dtrsv)
        # Rounding can leave it slightly indefinite.
        for lift in (4e-6, 2e-5) if self.is_rough else (1e-14, 1e-11, 1e-8):
            self._fill(matrix, blocks)
            if len(self._wide):
                self._wide_cones.add(matrix, diagonal, axes)
            matrix.flat[:: self._shared + 1] *= 1 + lift
            with blas_threads(_THREADS) if len(matrix) > _THREADS_FROM else nullcontext():
                root, failed = potrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                substitute = partial(trsv, root, lower=True)
                return lambda v: np.asarray(substitute(substitute(v), trans=True), dtype=float)
        raise np.linalg.LinAlgError

    def _fill(self, matrix: Floats, blocks: Floats) -> None:
        """With the cost and the narrow cones. Only the upper triangle counts."""
        weight_map = self._weight_map
        size, weights = weight_map.size, weight_map.shape[0]
        weight_map.fill_gram(blocks, matrix[:size, :size])
        for column in range(self._shared - size):
            coupling = blocks[:, :weights, weights + column].T
            matrix[:size, size + column] = weight_map.unknowns(coupling)
        matrix[size:, size:] = blocks[:, weights:, weights:].sum(axis=0)
        if self._addend is not None:
            for first in range(0, size, _STRIP):
                strip = slice(first, min(first + _STRIP, size)), slice(first, size)
                matrix[strip] += self._addend[strip]
        rows, columns = self._curvature.coords
        matrix[rows, columns] += self._curvature.data


class _WideCones:
    """Adds GᵀW⁻²G for cones that keep dense rows."""

    def __init__(self, rows: Floats, sizes: Indices) -> None:
        self._rows, self._cones = rows, Cones(sizes)
        self._is_tail = self._cones.signs < 0
        self._tails = rows[self._is_tail]
        # The heads, and often whole cones, touch only the border.
        self._first = int(rows.any(axis=0).argmax())
        self._first_of_heads = int(rows[self._cones.heads].any(axis=0).argmax())
        self._heads = rows[self._cones.heads, self._first_of_heads :]

    def add(self, matrix: Floats, diagonal: Floats, axes: Floats) -> None:
        along = self._cones.weighted_sums(axes) @ self._rows
        tails = np.sqrt(diagonal[self._is_tail, None]) * self._tails
        first = self._first
        for rows in along[:, first:], tails[:, first:]:
            matrix[first:, first:] += rows.T @ rows
        first, heads = self._first_of_heads, self._heads
        matrix[first:, first:] += heads.T @ (diagonal[self._cones.heads, None] * heads)


class _Blocks:
    """Sums GᵀW⁻²G over the cones of each frequency.

    Frequencies with about as many rows are padded to one size, and multiplied as a batch.
    """

    def __init__(self, rows: Floats, sizes: Indices, indices: Indices, frequencies: int) -> None:
        self._rows, self._cones, self._frequencies = rows, Cones(sizes), frequencies
        # Each cone has its rows and one more, for its term of rank one.
        indices = np.concatenate([np.repeat(indices, sizes), indices])
        counts = np.bincount(indices, minlength=frequencies)
        padded = np.ceil(1.5 ** np.ceil(np.log(np.maximum(counts, 8)) / np.log(1.5))).astype(int)
        order = np.argsort(padded, kind="stable")
        starts = np.empty(frequencies, dtype=int)
        starts[order] = np.cumsum(padded[order]) - padded[order]
        self._batches = [(np.flatnonzero(padded == each), each) for each in np.unique(padded)]
        places = starts[indices] + _ranks(indices)
        self._row_places, self._cone_places = np.split(places, [len(rows)])
        self._stack = np.zeros((padded.sum(), rows.shape[1]))
        self._stack[self._row_places] = rows
        self._scales = np.ones(len(self._stack))

    def sums(self, diagonal: Floats, axes: Floats) -> Floats:
        width = self._rows.shape[1]
        self._stack[self._cone_places] = self._cones.weighted_sums(axes) @ self._rows
        self._scales[self._row_places] = diagonal
        blocks, start = np.empty((self._frequencies, width, width)), 0
        for members, height in self._batches:
            part = slice(start, start := start + len(members) * height)
            rows = self._stack[part].reshape(-1, height, width)
            blocks[members] = rows.mT @ (self._scales[part].reshape(-1, height, 1) * rows)
        return blocks


def _frequency_indices(
    data: ConeData, size: int, first_weight: int, frequencies: int
) -> tuple[Indices, Indices]:
    """The frequency of each cone and of each helper, for those that touch only one."""
    cones = Cones(data.cone_sizes)
    touched = sparse.csr_array(
        (data.rows.data, data.rows.indices, data.rows.indptr[cones.bounds]),
        shape=(cones.count, len(data.slope)),
    )
    labels = np.full(len(data.slope), _NONE)
    labels[first_weight:] = np.arange(len(labels) - first_weight) % frequencies
    ignored = np.zeros(len(labels), dtype=bool)
    ignored[size:first_weight] = True
    cone_bins = _common(touched, labels, ignored)
    by_helper = touched[:, size:first_weight].T.tocsr()
    helper_bins = _common(by_helper, cone_bins, np.zeros(cones.count, dtype=bool))
    helper_bins[np.diff(data.curvature.indptr)[size:first_weight] > 0] = _NONE
    return cone_bins, helper_bins


def _common(matrix: sparse.csr_array, labels: Indices, ignored: np.ndarray) -> Indices:
    """For each row, the label that all its columns share, if they do."""
    filled = np.flatnonzero(np.diff(matrix.indptr))
    starts, result = matrix.indptr[filled], np.full(matrix.shape[0], _NONE)
    above_all = labels.max() + 1
    lowest = np.minimum.reduceat(np.where(ignored, above_all, labels)[matrix.indices], starts)
    highest = np.maximum.reduceat(np.where(ignored, _NONE, labels)[matrix.indices], starts)
    result[filled] = np.where(lowest == highest, lowest, _NONE)
    return result


def _ranks(labels: Indices) -> Indices:
    """How many earlier entries have the same label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def _moved(matrix: sparse.csr_array, columns: Indices, width: int) -> sparse.csr_array:
    """The matrix with each of its columns moved to a new place."""
    entries = matrix.data, columns[matrix.indices], matrix.indptr
    return sparse.csr_array(entries, shape=(matrix.shape[0], width))
