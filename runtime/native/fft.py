"""The tables of c/fft.c."""

import math
from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.runtime.native.library import LANES


class FftTables(NamedTuple):
    size: int
    rows: int
    roots: Floats
    twists: Complexes | None
    shares: Complexes


def fft_tables(size: int) -> FftTables:
    """For 2 · 2^a · 3^b · 5^c samples."""
    points = size // 2
    if size < 2 or size % 2 or pow(2 * 3 * 5, points.bit_length(), points):
        raise ValueError(f"There is no FFT of {size} samples. Give 2 · 2^a · 3^b · 5^c.")
    rows, twists = points, None
    if points % LANES == 0 and points >= LANES**2:
        rows, lanes = points // LANES, np.arange(LANES)
        tops = np.minimum(np.arange(0, rows, LANES), rows - LANES)
        twists = _roots(points)[(tops[:, None, None] + lanes) * lanes[:, None]]
    shares = (1 - 1j * _roots(size)[:points]) / 2
    return FftTables(size, rows, _roots(rows).view(float), twists, shares)


def fft_operations(size: int) -> int:
    """About how many additions and multiplications one transform takes, in either direction."""
    copies = LANES if fft_tables(size).twists is None else 1
    return round(copies * size / 2 * (4 * math.log2(size / 2) + 10))


def _roots(count: int) -> Complexes:
    return np.exp(-2j * np.pi * np.arange(count) / count)
