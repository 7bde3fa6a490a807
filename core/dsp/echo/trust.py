"""Judge the estimate of the echo by what it does to sound that it has not yet learned from."""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.errors import Errors

_PROOF, _MOST_PROOF = 1.0, 3.0  # in the logarithm of power, summed over hops
_SURE = 2.0  # a bin counts by half when its estimate is this far over what it is expected to miss
_FIT_STEP = 0.3  # of a running mean
_CHANCE_FIT, _CLEAR_FIT = 0.25, 0.65  # mean cosines between the error and the estimate
_LEAST_CHANGE, _MOST_FALL = 0.25, 0.5  # of the loudspeaker's volume, in a hop


class Trust:
    """The estimate `is_useful` while it makes the mics quieter: Page's CUSUM test, on log power.

    An estimate of an echo that is not there only adds sound, so it is never subtracted. `gain` is
    1, or else the factor by which the loudspeaker's volume has plainly just changed.
    """

    def __init__(self) -> None:
        self.is_useful, self.useless_hops, self.gain = False, 0, 1.0
        self._proof = self._fit = 0.0

    @property
    def misfit(self) -> float:
        """The share of the error that follows the estimate. A talker's never does."""
        return self._fit**2 if abs(self._fit) > _CHANCE_FIT else 0.0

    def update(self, errors: Errors, missed: Floats) -> None:
        """`missed` is the power by which the paths expect the estimate to be wrong."""
        error, estimate, cross = errors.error, errors.estimate, errors.cross.real
        gained = float(np.log(errors.heard / error).mean())
        self._proof = min(max(self._proof + gained, -_PROOF), _MOST_PROOF)
        self.is_useful = self._proof > (0 if self.is_useful else _PROOF)
        self.useless_hops = 0 if self.is_useful else self.useless_hops + 1

        # A mere guess is always in its own error, and more doubt would only make it worse.
        sure = estimate / (estimate + _SURE * missed)
        fit = float(np.mean(sure * cross / np.sqrt(error * estimate)))
        self._fit += _FIT_STEP * (fit - self._fit)

        weights = sure / (error + estimate)
        change = float(weights @ cross / (weights @ estimate + TINY))
        is_plain = abs(fit) > _CLEAR_FIT and abs(change) > _LEAST_CHANGE
        self.gain = 1 + max(change, -_MOST_FALL) if is_plain else 1.0
