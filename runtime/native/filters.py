"""Filters in the order in which c/direction.h and c/votes.h read them: from end to end."""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes
from firbeam.runtime.native.library import LANES

_HALF = 2**15  # of the range of 16 bits


def by_group(rows: Complexes) -> Complexes:
    """From (bins, ...) to (groups, ..., lanes), which is the table `fb_complex[groups][...]`."""
    padded = np.pad(rows, [(0, -len(rows) % LANES), *[(0, 0)] * (rows.ndim - 1)])
    return np.moveaxis(padded.reshape(-1, LANES, *rows.shape[1:]), 1, -1)


def triangles(whitener: Complexes, first_bin: int = 0) -> Complexes:
    """The table for `fb_whitened_power`. With W = Q R, |W x| = |R x|, for half the work."""
    rows, columns = np.triu_indices(whitener.shape[-1])
    parts = np.array_split(whitener, 1 + whitener.size // 2**20)  # QR makes three copies
    entries = np.concatenate([np.linalg.qr(part).R[:, rows, columns] for part in parts])
    return by_group(np.pad(entries, ((first_bin % LANES, 0), (0, 0))))


def step_of(filters: Complexes) -> float:
    """The least in which `packed` can hold them."""
    return float(np.abs(filters).max(initial=np.finfo(np.float32).eps)) / (_HALF - 1)


def packed(filters: Complexes, step: float) -> NDArray[np.int32]:
    """From (bins, directions, mics) to (bins, groups of directions, mics, lanes)."""
    steps = np.round(by_group(filters.swapaxes(0, 1)).swapaxes(0, 1) / step)
    return np.asarray(2 * _HALF * steps.real + steps.imag + _HALF, np.int32)
