"""Windows, as `scipy.signal.get_window` gives them.

Importing `scipy.signal` takes longer than most designs do, so learning does without it.
"""

import numpy as np

from firbeam.core.aliases import Floats


def tukey(length: int, taper: float) -> Floats:
    """Flat, but for the share `taper` of its length, where it is a raised cosine."""
    if length == 1:
        return np.ones(1)
    from_edge = 1 - np.abs(2 * np.arange(length) / length - 1)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / taper, 1)) ** 2)


def hann(length: int) -> Floats:
    return tukey(length, 1)


def sine(length: int) -> Floats:
    """For analysis and synthesis alike: its square and that of the next frame's sum to 1."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


def parzen(length: int) -> Floats:
    x = np.abs(2 * np.arange(length) - length) / (length + 1)
    return np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)
