"""Tell the talker from all other sound by direction, bin by bin.

The direction of a bin's spectrum, z = x / |x|, is drawn from one of two complex angular central
Gaussians (Ito, Araki and Nakatani, 2016). One starts as the talker that the design expects, and the
other as its noise. Both learn by expectation-maximisation as the frames come. Level plays no part,
so a second voice is noise as a fan is.

Left alone, either class would take any new sound that it happens to fit first, and keep it. So the
odds for the talker never rise far above those that the design's own two classes give.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY, at_unit_power, outer, output_power, squared_norm
from firbeam.core.dsp.running import RunningCovariance

_LOADING = 0.02  # white noise in each class, for the errors of the mics
_MOST_LEARNED = 1.0  # log odds, over the design's
_CERTAIN = 30.0  # in log odds
_LEAST_SHARE = 0.05  # of a frame's bins, for each class
_LEAST_SPREAD = 0.45  # the share of the other mics that a talker reaches too


class AngularGaussian:
    """p(z) ∝ 1 / (det B · (zᴴ B⁻¹ z)^mics) in each bin, for a shape B of unit power."""

    def __init__(self, shape: Complexes) -> None:
        self.shape, self.inverse = np.zeros((2, *shape.shape), complex)
        self._log_det, self._loading = np.zeros(len(shape)), _LOADING * np.eye(shape.shape[1])
        self.set(slice(None), shape)

    def set(self, bins: slice, shape: Complexes) -> None:
        self.shape[bins], loaded = shape, shape + self._loading
        self.inverse[bins] = np.linalg.inv(loaded)
        self._log_det[bins] = np.linalg.slogdet(loaded)[1]

    def judge(self, z: Complexes) -> tuple[Floats, Floats]:
        """zᴴ B⁻¹ z / mics, and log p(z), for one frame or several."""
        distance = output_power(z, self.inverse) / z.shape[-1] + 1e-9
        return distance, -z.shape[-1] * np.log(distance) - self._log_det


class Fit(NamedTuple):
    """Of one frame to one class, in each bin."""

    distance: Floats  # from what was learned
    learned: Floats  # log p(z)
    expected: Floats


class SoundClass:
    """What the design expects of one kind of sound, and what that becomes with what is heard.

    The expectation weighs as much as so many `frames`, and never fades. It is for mics at their
    nominal level, so each method takes their `gains` over that, (bins, mics).
    """

    def __init__(self, expected: Complexes, frames: float, memory: float) -> None:
        self._expected, self._frames = AngularGaussian(expected), frames
        self.learned = copy.deepcopy(self._expected)
        self.heard = RunningCovariance(len(expected), expected.shape[1], memory)

    def fit(self, z: Complexes, gains: Floats) -> Fit:
        expected = self._expected.judge(z * (1 / gains))[1] - 2 * np.log(gains.prod(axis=1))
        return Fit(*self.learned.judge(z), expected)

    def add(self, z: Complexes, fit: Fit, shares: Floats) -> None:
        self.heard.add(z, shares / fit.distance)

    def learn(self, bins: slice, gains: Floats, *, is_stale: bool = False) -> None:
        self._blend(bins, self.heard.updated(bins, is_stale=is_stale), gains)

    def resume(self, gains: Floats) -> None:
        """Go on after a time in which it was not listened for, and the gains may have changed."""
        self._blend(slice(None), self.heard.total, gains)

    def _blend(self, bins: slice, heard: Complexes, gains: Floats) -> None:
        expected = self._expected.shape[bins] * (self._frames * outer(gains[bins]))
        self.learned.set(bins, at_unit_power(heard + expected))


def talker_mask(talker: Fit, rest: Fit, is_stray: NDArray[np.bool_], speech: slice) -> Floats:
    """The probability that the talker is the strongest sound in each bin.

    A bin that `is_stray` is never the talker's.
    """
    by_design = talker.expected - rest.expected
    log_odds = np.minimum(talker.learned - rest.learned, by_design + _MOST_LEARNED)
    return posterior(np.where(is_stray, -_CERTAIN, log_odds), speech)


def posterior(log_odds: Floats, speech: slice) -> Floats:
    """From the log odds for the talker, (..., bins), with its share of the `speech` bins as prior.

    So high bins help the low ones, where a small array can hardly tell directions apart.
    """
    against, share = np.exp(np.minimum(-log_odds, _CERTAIN)), 0.5
    for _ in range(2):
        mask = share / (share + (1 - share) * against[..., speech])
        share = mask.mean(axis=-1, keepdims=True).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
    return np.asarray(share / (share + (1 - share) * against))


def is_on_one_mic(levels: Floats) -> NDArray[np.bool_]:
    """Wind, a tap or a crackle, which the talker's class would otherwise learn to expect.

    `levels` are |z| over what is expected at each mic.
    """
    mics_reached = levels.sum(axis=1) ** 2 / (squared_norm(levels) + TINY)
    return np.asarray(mics_reached - 1 < _LEAST_SPREAD * (levels.shape[1] - 1))
