"""The doubt P about the paths, which all mics share, and the Kalman gains G that follow from it.

For each partition of a path, with the playback X, and but for constant factors:

    G = P X* / (Σ P |X|² + Ψ)        P *= 1 − G X

Ψ is the error's own power, so a talker slows the learning in just the bins that they fill, and
nothing has to detect double talk.
"""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.errors import Errors
from firbeam.core.dsp.echo.playback import FAINTEST, power

_ERROR_STEP, _ERROR_WEIGHT = 0.3, 1.5  # of the running mean that is Ψ, and of Ψ
_STEP, _SHRINK = 1.7, 0.35  # overlap-save shows half of an error, and keeps half of a correction
_WANDER = 1e-5  # of a path's power, in each hop
_TUNING, _TREND_STEP = 0.4, 0.05  # of the doubt's logarithm, and of the mean of the corrections
_LEAKED = 0.1  # of the mean over the bins, which a hop's edges spread even into bands never played

_LEVEL_STEP, _NEAR_BINS = 0.05, 8  # levels are means over 0.3 s, and over so many bins each way
_LEAST_LEVEL = 0.03  # of the mean over the bins, so that a silent band expects the gain of the rest
_MOST_OVER = 1e6  # 60 dB: a corrupt sample would otherwise take many seconds to fade
_DIRECT_KEPT, _ROOM, _ROOM_KEPT = 0.55, 0.005, 0.75  # the power expected in each next partition
_MOST_DOUBT = 16.0  # times the power of a path that would explain all that the mics hear


class Doubt:
    """What is `played` is (parts, channels, bins).

    After each `weigh`, `missed` is Σ P |X|², `noise` is G's denominator, and `warranted` is the
    share of the doubt that the level of the mics allowed.
    """

    def __init__(self, parts: int, channels: int, hop: int) -> None:
        self.missed, self.noise = np.zeros(hop + 1), np.full(hop + 1, TINY)
        self.warranted = np.ones(hop + 1)
        self._doubt: Floats = np.zeros((parts, channels, hop + 1))
        self._trend = np.zeros(self._doubt.shape, complex)
        self._error = np.zeros(hop + 1)
        self._levels: Floats = np.zeros((3, hop + 1))
        self._expected = expected_powers(parts)[:, None, None]

    @property
    def learned(self) -> Floats:
        """The share of the last error that went into the weights, in each bin."""
        return np.asarray(_STEP / 2 * self.missed / self.noise)

    def weigh(self, played: Complexes, errors: Errors, unlearned: float) -> None:
        """A share `unlearned` of the errors is known to be echo."""
        powers, error, heard = power(played), errors.error, errors.heard
        self._error += _ERROR_STEP * (error - self._error)
        latest = np.array([error, heard, powers[0].sum(axis=0)])
        loudest = np.array([[error.max()], [heard.max()], [powers.max()]])
        self._levels += _LEVEL_STEP * (latest - self._levels)
        self._levels = np.minimum(self._levels, _MOST_OVER * loudest)
        self._bound(unlearned)

        self.missed = (self._doubt * powers).sum(axis=(0, 1))
        total = self.missed + _ERROR_WEIGHT * self._error + TINY
        # The error of a strong bin leaks into the next, which must not take it for its own.
        self.noise = np.maximum(total, _mean_nearby(total, 1)) + _LEAKED * self.missed.mean()

    def gains(self, played: Complexes, errors: Errors) -> Complexes:
        """For the errors that were just weighed. The doubt then falls by what they teach."""
        steps, weighed = self._doubt / self.noise, errors.spectra.mean(axis=0) / self.noise
        self._tune(np.sqrt(self._doubt) * played.conj() * weighed)
        self._doubt *= 1 - _SHRINK * steps * power(played)
        return np.asarray(_STEP * steps * played.conj())

    def wander(self, part: int, weights: Complexes, hops: int) -> None:
        """Let a partition's doubt grow, for so many hops, with its `weights`."""
        sure = power(weights).mean(axis=1) - self._doubt[part]
        self._doubt[part] += hops * _WANDER * np.maximum(sure, 0)

    def _bound(self, unlearned: float) -> None:
        """Keep the doubt between what the error shows to be missing, and what the mics allow."""
        error, heard, played = (
            _mean_nearby(level + _LEAST_LEVEL * level.mean(), _NEAR_BINS) for level in self._levels
        )
        played += FAINTEST**2
        least = unlearned * np.minimum(error, heard) / played
        self._doubt = np.maximum(self._doubt, least * self._expected)
        most = _MOST_DOUBT * heard / played + TINY
        self.warranted = most / np.maximum(self._doubt.sum(axis=0).mean(axis=0), most)
        self._doubt *= self.warranted

    def _tune(self, corrections: Complexes) -> None:
        """With the right doubt, a partition's corrections are white. If they agree, it needs more.

        So the filter finds how long the room rings, and how quickly it changes.
        """
        latest, trend = corrections.view(float), self._trend.view(float)
        sizes = np.vecdot(latest, latest) * np.vecdot(trend, trend)
        self._doubt *= np.exp(_TUNING * np.vecdot(latest, trend) / np.sqrt(sizes + TINY))[..., None]
        self._trend += _TREND_STEP * (corrections - self._trend)


def expected_powers(parts: int) -> Floats:
    """Of each partition, in a usual room."""
    ages = np.arange(parts)
    return np.asarray(_DIRECT_KEPT**ages + _ROOM * _ROOM_KEPT**ages)


def _mean_nearby(values: Floats, reach: int) -> Floats:
    return np.convolve(values, np.full(2 * reach + 1, 1 / (2 * reach + 1)))[reach:-reach]
