"""Find the samples in which a mic says nothing of its echo: it was clipped, or gave no sound.

To subtract the estimate there would put the estimate itself into the output.
"""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats

_SPAN_HOPS = 64  # a rail is the furthest that a mic has gone in this span and the last


class LostSamples:
    def __init__(self, mics: int) -> None:
        self._tops, self._bottoms = np.zeros((2, 2, mics, 1))
        self._was_silent, self._hops = True, 0

    def among(self, mics: Floats, echo: Floats) -> NDArray[np.bool_]:
        """In the present hop. No sample's answer depends on a later one."""
        is_over = (mics == self._tops.max(axis=0)) & (echo > mics)
        is_under = (mics == self._bottoms.min(axis=0)) & (echo < mics)
        is_silent = np.append(self._was_silent, ~mics.any(axis=0))
        return np.asarray(is_over | is_under | (is_silent[1:] & is_silent[:-1]))

    def end_hop(self, mics: Floats) -> None:
        span, into_span = divmod(self._hops, _SPAN_HOPS)
        top, bottom = self._tops[span % 2], self._bottoms[span % 2]
        top[:] = np.maximum(top if into_span else 0, mics.max(axis=1, keepdims=True))
        bottom[:] = np.minimum(bottom if into_span else 0, mics.min(axis=1, keepdims=True))
        self._was_silent, self._hops = not mics[:, -1].any(), self._hops + 1
