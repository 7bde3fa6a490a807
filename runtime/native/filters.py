"""Filters in the order in which c/direction.h reads them."""

import numpy as np

from firbeam.core.aliases import Complexes
from firbeam.runtime.native.library import LANES


def by_group(rows: Complexes) -> Complexes:
    """From (bins, ...) to the table `fb_complex[groups][...]`, so that C reads it end to end."""
    padded = np.pad(rows, [(0, -len(rows) % LANES), *[(0, 0)] * (rows.ndim - 1)])
    return np.moveaxis(padded.reshape(-1, LANES, *rows.shape[1:]), 1, -1)


def triangle(whitener: Complexes) -> Complexes:
    """The table for `fb_whitened_power`. With W = Q R, |W x| = |R x|, for half the work."""
    rows, columns = np.triu_indices(whitener.shape[-1])
    return by_group(np.linalg.qr(whitener).R[:, rows, columns])
