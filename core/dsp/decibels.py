"""Decibels."""

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core.aliases import Floats

_SILENCE = 1e-20  # -400 dB: keeps the logarithm, and so every JSON figure, finite


def to_db(amplitude: ArrayLike) -> Floats:
    """20 log10 of a real or complex amplitude."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(amplitude), _SILENCE)), dtype=float)


def from_db(db: ArrayLike) -> Floats:
    """The amplitude of a level in dB."""
    return np.asarray(10 ** (np.asarray(db, dtype=float) / 20))
