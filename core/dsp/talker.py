"""Tell the talker from all other sound by direction, bin by bin, and learn the talker's response.

The direction of a bin's spectrum, z = x / |x|, is drawn from one of two complex angular central
Gaussians (Ito, Araki and Nakatani, EUSIPCO 2016). One starts as the talker that the design expects,
and the other as its noise. Both learn by expectation-maximisation as the frames come. Level plays
no part, so a second voice is noise as a fan is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import (
    TINY,
    at_unit_power,
    mean_power,
    mic_powers,
    outer,
    output_power,
    rms_over_mics,
    squared_norm,
    transformed,
)
from firbeam.core.dsp.running import RunningCovariance

# What the design expects weighs as much as so many frames of audio, and never fades.
_TALKER_FRAMES, _REST_FRAMES, _RESPONSE_FRAMES, _GAIN_FRAMES = 45, 150, 3, 2
_LOADING = 0.02  # white noise in each class, for the errors of the mics
_LEAST_SHARE = 0.05  # of a frame's bins, for each class
_RISE, _RECENT_STEP = 2.0, 0.2  # an onset is 3 dB over the level of the last 5 frames
_MOST_OVER = 1e6  # 60 dB: a bang would otherwise hide the onsets for seconds
_NOISE_IN_ONSETS = 0.2  # of their power; left in, it pulls the response towards the noise
_GAIN_BINS = 8  # each way: a mic's gain is smooth in frequency, and a room's is not


class ExpectedTalker(NamedTuple):
    response: Complexes  # (bins, mics), with an RMS over the mics of 1
    covariance: Complexes  # over all the places where the talker may be, with some of the room


class _AngularGaussian:
    """p(z) ∝ 1 / (det B · (zᴴ B⁻¹ z)^mics) in each bin, for a shape B of unit power."""

    def __init__(self, expected: Complexes, frames: float, memory: float) -> None:
        bins, mics, _ = expected.shape
        self._expected, self.heard = frames * expected, RunningCovariance(bins, mics, memory)
        self.shape, self.inverse = np.zeros((2, bins, mics, mics), complex)
        self.log_det, self._loading = np.zeros(bins), _LOADING * np.eye(mics)
        self.learn(slice(None), np.ones(mics))

    def learn(self, bins: slice, gains: Floats) -> None:
        shape = at_unit_power(self.heard.updated(bins) + self._expected[bins] * outer(gains))
        self.shape[bins], loaded = shape, shape + self._loading
        self.inverse[bins], self.log_det[bins] = np.linalg.inv(loaded), np.linalg.slogdet(loaded)[1]


class _Talker:
    """Its class, and its response: the principal eigenvector of its onsets.

    Onsets hold the direct sound, before the room has answered.
    """

    def __init__(self, expected: ExpectedTalker, noise: Complexes, memory: float) -> None:
        bins, mics = expected.response.shape
        self.spread = _AngularGaussian(expected.covariance, _TALKER_FRAMES, memory)
        self._expected, self.response = expected.response, expected.response.copy()
        self.levels = np.sqrt((np.abs(expected.response) ** 2 + mic_powers(noise)) / 2) + 1e-3
        self.onsets = RunningCovariance(bins, mics, memory)

    def learn(self, bins: slice, gains: Floats, noise: Complexes) -> None:
        self.spread.learn(bins, gains)
        heard, expected, mics = (
            self.onsets.updated(bins),
            self._expected[bins] * gains,
            len(gains.T),
        )
        # The identity moves no eigenvector, and keeps the wanted one the largest in size.
        removed = _NOISE_IN_ONSETS * mean_power(heard) * (noise - mics * np.eye(mics))
        covariance = heard - removed + _RESPONSE_FRAMES * outer(expected)
        found = transformed(covariance, transformed(covariance, self.response[bins]))
        phase = np.angle(np.vecdot(found, expected))[:, None]  # so that it arrives when expected
        self.response[bins] = found * (np.exp(1j * phase) / rms_over_mics(found))


class TalkerEstimator:
    """For one of several `talkers` at a time, who share what is known of the `noise` and the mics.

    The `speech` bins say how much of a frame is the talker's. `memory` is in frames.
    """

    def __init__(
        self, talkers: Sequence[ExpectedTalker], noise: Complexes, speech: slice, memory: float
    ) -> None:
        self._expected, self._noise, self._speech, self._memory = talkers, noise, speech, memory
        self._talkers: dict[int, _Talker] = {}
        self._rest = _AngularGaussian(noise, _REST_FRAMES, memory)
        self._recent, self._levels = np.zeros(len(noise)), np.zeros(noise.shape[:2])
        near = np.abs(np.subtract.outer(*[np.arange(len(noise))] * 2)) <= _GAIN_BINS
        self._smoothing = near / near.sum(axis=1, keepdims=True)
        self.listen_to(0)

    @property
    def response(self) -> Complexes:
        """The talker's, as learned so far: (bins, mics), with an RMS over the mics of 1."""
        return self._talker.response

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
        from_rest = output_power(z, rest.inverse) / mics + 1e-9
        from_talker = output_power(z, talker.spread.inverse) / mics + 1e-9
        log_odds = mics * np.log(from_rest / from_talker) + rest.log_det - talker.spread.log_det
        mask = self._posterior(log_odds)

        rest.heard.add(z, (1 - mask) / from_rest)
        talker.spread.heard.add(z, mask / from_talker)
        talker.onsets.add(z, mask * mask * mask * self._is_onset(power))
        self._levels = math.exp(-1 / self._memory) * self._levels + np.abs(z) / talker.levels
        explained = np.abs(np.vecdot(self._matched, z)) ** 2
        return mask, power * np.maximum(mics * from_rest - explained, 0)

    def learn(self, bins: slice) -> None:
        """Bring the bins whose turn it is up to date with what has been heard."""
        gains = self._smoothing[bins] @ self._levels + _GAIN_FRAMES  # over what the design expects
        gains /= rms_over_mics(gains)
        self._rest.learn(bins, gains)
        self._talker.learn(bins, gains, self._rest.shape[bins])
        self._matched[bins] = self._matched_in(bins)

    def _matched_in(self, bins: slice) -> Complexes:
        """B⁻¹ a / √(aᴴ B⁻¹ a), which picks the talker out of the whitened rest."""
        matched = transformed(self._rest.inverse[bins], self.response[bins])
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
