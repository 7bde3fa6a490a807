"""The one rule for what clipping is, in files and live."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats

MOST_CLIPPED = 0.001  # of a channel's samples; a few do no harm

_AT_THE_RAIL = 1e-4  # of the channel's range
_HALF_STEP = 2.0**-16  # of 16-bit audio


def clipped_share(audio: NDArray[Any]) -> Floats:
    """The share of each channel's samples that are clipped, in a stretch of 0.1 s to a few.

    Clipping may be at any level, since the gain may have come down since. It shows as a rail: a
    highest or lowest value that the signal comes back to, that more samples lie at than just
    inside, and that is full scale or has flat tops. Digital silence is no rail.
    """
    rows, clipped = np.ascontiguousarray(audio.T), np.zeros(audio.shape[1])
    width = np.maximum(_AT_THE_RAIL * np.ptp(rows, axis=1, keepdims=True), _HALF_STEP)
    for signed in (rows, -rows):
        rail = signed.max(axis=1, keepdims=True)
        is_at = (signed >= rail - width) & (np.abs(rail) > width)
        count, flat = is_at.sum(axis=1), np.sum(is_at[:, 1:] & is_at[:, :-1], axis=1)
        inside = np.sum(signed >= rail - 9 * width, axis=1) - count
        is_hard = (flat > 0) | (np.abs(rail[:, 0] - 1) < 0.01)
        clipped += count * ((count - flat > 1) & (count > inside) & is_hard)
    return clipped / len(audio)
