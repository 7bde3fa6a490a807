"""Follow the bulk delay as the loudspeaker's clock drifts against the mics'.

An estimate Y that comes τ samples early leaves the error −jωτ Y. A Kalman filter on τ and its rate
turns those readings into the delay's next step. It allows for the part of τ that the paths learn.
"""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.errors import Errors

_USUAL, _MOST = 1e-4, 1e-3  # of the clocks' difference
_WANDER = 3e-7  # of that, in a hop
_JITTER = 4e-6  # of the delay, in hops for each hop
_WEIGHT = 2.0  # of a reading, since several mics share it
_ONWARD = np.array([[1, 1], [0, 1]])  # τ grows by its rate


class Drift:
    """`rate` is in samples of delay for each hop."""

    def __init__(self, hop: int) -> None:
        self._offset, self.rate, self._most = 0.0, 0.0, _MOST * hop
        self._omega = np.linspace(0, np.pi, hop + 1)
        self._doubt = np.diag([0, (_USUAL * hop) ** 2])
        self._wander = np.diag([(_JITTER * hop) ** 2, (_WANDER * hop) ** 2])

    def read(self, errors: Errors, noise: Floats, learned: Floats) -> None:
        """`learned` is the share of each bin's error that the paths take."""
        weights = _WEIGHT * self._omega / noise
        by_bin = weights * self._omega * errors.estimate
        information = by_bin.sum() + TINY
        reading = weights @ errors.cross.imag / information

        gains = self._doubt[0] / (self._doubt[0, 0] + 1 / information)
        kept = np.array([1 - by_bin @ learned / information, 1])
        self._doubt = (self._doubt - np.outer(gains, self._doubt[0])) * np.outer(kept, kept)
        self._offset = kept[0] * gains[0] * reading
        self.rate = min(max(self.rate + gains[1] * reading, -self._most), self._most)

    def step(self) -> float:
        """What to add to the delay for the next hop, whether or not this one was read."""
        self._doubt = _ONWARD @ self._doubt @ _ONWARD.T + self._wander
        step, self._offset = self._offset + self.rate, 0.0
        return float(step)
