"""Tell the talker from all other sound by direction, bin by bin, and learn the talker's response.

The direction of a bin's spectrum, z = x / |x|, is drawn from one of two complex angular central
Gaussians (Ito, Araki and Nakatani, EUSIPCO 2016). One starts as the talker that the design expects,
and the other as its noise. Both learn by expectation-maximisation as the frames come. Level plays
no part, so a second voice is noise as a fan is.

Left alone, either class would take any new sound that it happens to fit first, and keep it. So the
odds for the talker never rise far above those that the design's own two classes give.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import (
    TINY,
    at_unit_power,
    mic_powers,
    outer,
    output_power,
    rms_over_mics,
    squared_norm,
    transformed,
)
from firbeam.core.dsp.running import RunningCovariance

# What the design expects weighs as much as so many frames of audio, and never fades.
_TALKER_FRAMES, _REST_FRAMES, _RESPONSE_FRAMES, _GAIN_FRAMES = 45, 150, 2.5, 2
_LOADING = 0.02  # white noise in each class, for the errors of the mics
_MOST_LEARNED_ODDS = 1.0  # as a logarithm, over the design's
_LEAST_SHARE = 0.05  # of a frame's bins, for each class
_LEAST_SPREAD = 0.45  # the share of the other mics that a talker reaches too
_RISE, _RECENT_STEP = 2.0, 0.2  # an onset is 3 dB over the level of the last 5 frames
_REST_STEP = 0.1
_LEAD_STEP, _MOST_LEAD = 0.15, 5.0  # a tenth of a second; and no few bins may rule
_MOST_OVER = 1e6  # 60 dB: a bang would otherwise hide the onsets for seconds
_NEAR_BINS = 8  # each way: a mic's errors are smooth in frequency, and a room's are not
_FROM_NEAR_BINS = 0.6  # of what is expected of the response; the design gives the remainder
_GAINS_FROM_REST = 0.1  # little, since a fan has levels of its own, but enough for a start


class ExpectedTalker(NamedTuple):
    response: Complexes  # (bins, mics), with an RMS over the mics of 1
    covariance: Complexes  # over all the places where the talker may be, with some of the room


class _AngularGaussian:
    """p(z) ∝ 1 / (det B · (zᴴ B⁻¹ z)^mics) in each bin, for a shape B of unit power."""

    def __init__(self, shape: Complexes) -> None:
        self.shape, self.inverse = np.zeros((2, *shape.shape), complex)
        self._log_det, self._loading = np.zeros(len(shape)), _LOADING * np.eye(shape.shape[1])
        self.set(slice(None), shape)

    def set(self, bins: slice, shape: Complexes) -> None:
        self.shape[bins], loaded = shape, shape + self._loading
        self.inverse[bins], self._log_det[bins] = (
            np.linalg.inv(loaded),
            np.linalg.slogdet(loaded)[1],
        )

    def judge(self, z: Complexes) -> tuple[Floats, Floats]:
        """zᴴ B⁻¹ z / mics, and log p(z)."""
        distance = output_power(z, self.inverse) / z.shape[1] + 1e-9
        return distance, -z.shape[1] * np.log(distance) - self._log_det


class _Class:
    """What the design expects of one kind of sound, and what that becomes with what is heard."""

    def __init__(self, expected: Complexes, frames: float, memory: float) -> None:
        self.expected, self._frames = _AngularGaussian(expected), frames
        self.learned = copy.deepcopy(self.expected)
        self.heard = RunningCovariance(len(expected), expected.shape[1], memory)

    def learn(self, bins: slice, gains: Floats, *, is_stale: bool = False) -> None:
        expected = self.expected.shape[bins] * (self._frames * outer(gains))
        self.learned.set(
            bins, at_unit_power(self.heard.updated(bins, is_stale=is_stale) + expected)
        )


class _Talker(_Class):
    """Its response is the principal eigenvector of its onsets, which hold the direct sound."""

    def __init__(self, expected: ExpectedTalker, noise: Complexes, memory: float) -> None:
        super().__init__(expected.covariance, _TALKER_FRAMES, memory)
        bins, mics = expected.response.shape
        self._look, self.response = expected.response, expected.response.copy()
        self._phases = np.sign(expected.response)
        self.levels = np.sqrt((np.abs(expected.response) ** 2 + mic_powers(noise)) / 2) + 1e-3
        self.onsets, self.rest_in_onsets = RunningCovariance(bins, mics, memory), np.zeros(bins)

    def learn_response(self, bins: slice, gains: Floats, rest: Complexes) -> None:
        nearby = _mean_nearby(self.response * self._phases.conj(), bins) * self._phases[bins]
        expected = (1 - _FROM_NEAR_BINS) * self._look[bins] * gains + _FROM_NEAR_BINS * nearby
        # Left in, the rest would pull the response its way. The identity moves no eigenvector,
        # and keeps the wanted one the largest in size.
        mics = gains.shape[1]
        removed = self.rest_in_onsets[bins, None, None] * (rest - mics * np.eye(mics))
        covariance = self.onsets.updated(bins) - removed + _RESPONSE_FRAMES * outer(expected)
        found = transformed(covariance, transformed(covariance, self.response[bins]))
        phase = np.angle(np.vecdot(found, self._look[bins]))  # it arrives when the design says
        self.response[bins] = found * (np.exp(1j * phase)[:, None] / rms_over_mics(found))


class TalkerEstimator:
    """For one of several `talkers` at a time, who share what is known of the `noise` and the mics.

    The `speech` bins say how much of a frame is the talker's. `memory` is in frames.
    """

    def __init__(
        self, talkers: Sequence[ExpectedTalker], noise: Complexes, speech: slice, memory: float
    ) -> None:
        self._expected, self._noise, self._speech, self._memory = talkers, noise, speech, memory
        self._talkers: dict[int, _Talker] = {}
        self._rest = _Class(noise, _REST_FRAMES, memory)
        self._recent, self._recent_rest = np.zeros((2, len(noise)))
        # How loud each mic has been, over what the design expects.
        self._levels, self._gains = np.zeros(noise.shape[:2]), np.ones(noise.shape[:2])
        self._log_gains = np.zeros(len(noise))  # log Π gain²: what evening adds to a log density
        self._lead = 0.0  # of the learned rest over the design's, in log-likelihood
        self.listen_to(0)

    @property
    def response(self) -> Complexes:
        """The talker's, as learned so far: (bins, mics), with an RMS over the mics of 1."""
        return self._talker.response

    @property
    def has_noise_changed(self) -> bool:
        """Whether what was learned of the rest now explains it worse than the design does."""
        return self._lead < 0

    def listen_to(self, who: int) -> None:
        if who not in self._talkers:
            self._talkers[who] = _Talker(self._expected[who], self._noise, self._memory)
        self._talker = self._talkers[who]
        self._matched = self._matched_in(slice(None))

    def hear(self, spectra: Complexes) -> tuple[Floats, Floats]:
        """The mask and the residual of the next frame, in each bin.

        The mask is the probability that the talker is the strongest sound. The residual is the
        whitened power that the talker's response cannot explain.
        """
        talker, rest, mics = self._talker, self._rest, spectra.shape[1]
        power = squared_norm(spectra) / mics + TINY
        z = spectra * (1 / np.sqrt(power))[:, None]
        evened, levels = z * (1 / self._gains), np.abs(z) / talker.levels
        from_talker, as_talker = talker.learned.judge(z)
        from_rest, as_rest = rest.learned.judge(z)
        as_expected_rest = rest.expected.judge(evened)[1]
        by_design = talker.expected.judge(evened)[1] - as_expected_rest
        log_odds = np.minimum(as_talker - as_rest, by_design + _MOST_LEARNED_ODDS)
        mask = self._posterior(np.where(_is_on_one_mic(levels), -np.inf, log_odds))

        leads = (
            (as_rest - as_expected_rest + self._log_gains).clip(-_MOST_LEAD, _MOST_LEAD)
            * (1 - mask)
        )[self._speech]
        self._lead += _LEAD_STEP * (float(leads.mean()) - self._lead)
        rest.heard.add(z, (1 - mask) / from_rest)
        talker.heard.add(z, mask / from_talker)
        onsets, kept = mask * mask * mask * self._is_onset(power), math.exp(-1 / self._memory)
        talker.onsets.add(z, onsets)
        hidden = np.minimum(self._rest_power(power, mask) / power, 1)
        talker.rest_in_onsets = kept * talker.rest_in_onsets + onsets * hidden
        self._levels = kept * self._levels + levels * (mask + _GAINS_FROM_REST)[:, None]
        explained = np.abs(np.vecdot(self._matched, z)) ** 2
        return mask, power * np.maximum(mics * from_rest - explained, 0)

    def learn(self, bins: slice) -> None:
        """Bring the bins whose turn it is up to date with what has been heard."""
        gains = _mean_nearby(self._levels, bins) + _GAIN_FRAMES
        self._gains[bins] = gains = gains / rms_over_mics(gains)
        self._log_gains[bins] = 2 * np.log(gains).sum(axis=1)
        self._rest.learn(bins, gains, is_stale=self.has_noise_changed)
        self._talker.learn(bins, gains)
        self._talker.learn_response(bins, gains, self._rest.learned.shape[bins])
        self._matched[bins] = self._matched_in(bins)

    def _matched_in(self, bins: slice) -> Complexes:
        """B⁻¹ a / √(aᴴ B⁻¹ a), which picks the talker out of the whitened rest."""
        matched = transformed(self._rest.learned.inverse[bins], self.response[bins])
        return np.asarray(matched / np.sqrt(np.vecdot(self.response[bins], matched).real)[:, None])

    def _posterior(self, log_odds: Floats) -> Floats:
        """The prior is the talker's share of the frame, so high bins help the low ones."""
        against, share = np.exp(np.minimum(-log_odds, 30)), 0.5
        for _ in range(2):
            mask = share / (share + (1 - share) * against[self._speech])
            share = min(max(float(mask.sum()) / len(mask), _LEAST_SHARE), 1 - _LEAST_SHARE)
        return np.asarray(share / (share + (1 - share) * against))

    def _is_onset(self, power: Floats) -> NDArray[np.bool_]:
        is_onset = power > _RISE * self._recent
        self._recent += _RECENT_STEP * (power - self._recent)
        self._recent = np.minimum(self._recent, _MOST_OVER * power)
        return is_onset

    def _rest_power(self, power: Floats, mask: Floats) -> Floats:
        """Up to the last frame. While the talker is the strongest, it can only fall."""
        before = np.minimum(self._recent_rest, _MOST_OVER * power)
        seen = (1 - mask) * power + mask * np.minimum(before, power)
        self._recent_rest = before + _REST_STEP * (seen - before)
        return before


def _is_on_one_mic(levels: Floats) -> NDArray[np.bool_]:
    """Wind, a tap or a crackle, which the talker's class would otherwise learn to expect."""
    mics_reached = levels.sum(axis=1) ** 2 / (squared_norm(levels) + TINY)
    return np.asarray(mics_reached - 1 < _LEAST_SPREAD * (levels.shape[1] - 1))


def _mean_nearby(values: NDArray[Any], bins: slice) -> NDArray[Any]:
    """About each of these bins."""
    sums, middles = np.cumsum(values, axis=0), np.arange(bins.start, bins.stop)
    low, high = (
        np.maximum(middles - _NEAR_BINS - 1, 0),
        np.minimum(middles + _NEAR_BINS, len(sums) - 1),
    )
    return np.asarray((sums[high] - sums[low]) / (high - low)[:, None])
