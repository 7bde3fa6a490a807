"""The tables of c/adaptive.c and c/dereverb.c, and how many operations they take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.running import TURN
from firbeam.runtime.native.filters import by_group

_PRODUCT = 8  # real operations, to multiply two complex numbers and add the result to a sum
_FUNCTION = 15  # about as many, for a root, a logarithm or an exponential


class StartTables(NamedTuple):
    weights: Complexes
    response: Complexes
    covariance: Complexes
    gain: Complexes
    floor: Floats


class ChannelTables(NamedTuple):
    talkers: int
    starts: list[StartTables]
    noise: Complexes


class AdaptiveTables(NamedTuple):
    channels: list[ChannelTables]
    frames: int
    lags: Sequence[int]
    blocked: int
    speech: slice
    memory: float


class DereverbTables(NamedTuple):
    frames: int
    lags: Sequence[int]
    memory: float


def lower_triangle(matrices: Complexes) -> Complexes:
    """From (bins, mics, mics) to the table `fb_complex[groups][triangle]`."""
    rows, columns = np.tril_indices(matrices.shape[-1])
    return by_group(matrices[:, rows, columns])


def adaptive_operations(bins: int, mics: int, frames: int) -> int:
    """Of one channel in a hop."""
    size, square = frames * mics, _triangle(mics)
    fits = 4 * (_PRODUCT * square + _FUNCTION) + mics * (_FUNCTION + 30) + 8 * _FUNCTION
    classes = 2 * (_cholesky(mics) + 12 * square + mics * _FUNCTION)
    response = 3 * _PRODUCT * square + 2 * _PRODUCT * mics**2 + mics * (5 * _FUNCTION + 120)
    weights = _cholesky(size) + _solve(size) + (2 * frames + 14) * square + 24 * size
    in_turn = 3 * _running(mics) + classes + response + _weighted(mics, size) + weights
    return round(bins * (fits + _each_frame(size, 1) + in_turn / TURN))


def dereverb_operations(bins: int, mics: int, frames: int) -> int:
    """In a hop."""
    size, past = frames * mics, (frames - 1) * mics
    in_turn = _weighted(mics, size) + _cholesky(past) + mics * _solve(past)
    return round(bins * (_each_frame(past, mics) + in_turn / TURN))


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _each_frame(size: int, outputs: int) -> int:
    """To filter a stack, and to find its share of a weighted covariance."""
    return (_PRODUCT * outputs + 4) * size + 4 * _FUNCTION


def _running(size: int) -> int:
    return (_PRODUCT * TURN + 6) * _triangle(size) + 2 * TURN * size


def _weighted(mics: int, size: int) -> int:
    return _running(size) + 2 * _triangle(size) + 2 * mics**2


def _cholesky(size: int) -> int:
    return _PRODUCT * (size**3 - size) // 6 + 6 * _triangle(size) + _FUNCTION * size


def _solve(size: int) -> int:
    return 2 * _PRODUCT * _triangle(size)
