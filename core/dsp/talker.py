"""Learn a talker's response from a stream in which other sounds come and go.

`masks.py` says which bins are the talker's. The response is the principal eigenvector of those in
which the sound sets in, since they hold the direct sound before the room has answered.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import (
    TINY,
    at_unit_power,
    mic_powers,
    outer,
    rms_over_mics,
    squared_norm,
    summed_outer,
    transformed,
)
from firbeam.core.dsp.direction import AcousticModel
from firbeam.core.dsp.masks import SoundClass, is_on_one_mic, talker_mask
from firbeam.core.dsp.running import RunningCovariance

# What the design expects weighs as much as so many frames of audio.
_TALKER_FRAMES, _REST_FRAMES, _RESPONSE_FRAMES, _GAIN_FRAMES = 45, 150, 2.5, 2
_REVERBERATION = 0.3  # beside the direct sound, in what is expected of the talker
_RISE = 2.0  # 3 dB over the recent level
_RECENT_STEP, _REST_STEP, _LEAD_STEP = 0.2, 0.1, 0.15  # of running means over 5 to 10 frames
_MOST_OVER = 1e6  # 60 dB: a bang would otherwise hide the onsets for seconds
_MOST_LEAD = 5.0  # in log-likelihood, so that no few bins rule
_NEAR_BINS = 8  # each way: a mic's errors are smooth in frequency, and a room's are not
_FROM_NEAR_BINS = 0.6  # of what is expected of the response; the design gives the remainder
_GAINS_FROM_REST = 0.1  # little, since a fan has levels of its own, but enough for a start
_MOST_STRAY = 0.3  # of a frame's bins; with more, its levels are the wind's and not the mics'


class ExpectedTalker(NamedTuple):
    response: Complexes  # (bins, mics), with an RMS over the mics of 1
    covariance: Complexes  # over all the places where the talker may be, with some of the room

    @classmethod
    def of(cls, model: AcousticModel, hz: Floats, look: Floats, places: Floats) -> Self:
        """At the direction `look`, or else at one of these `places`."""
        response = model.steering(hz, look)[:, 0] + 1e-9
        direct = at_unit_power(summed_outer(model.steering(hz, places).swapaxes(0, 1)))
        room = at_unit_power(model.diffuse_coherence(hz).astype(complex))
        covariance = at_unit_power(direct + _REVERBERATION * room)
        return cls(response / rms_over_mics(response), covariance)


class Onsets:
    """Finds the bins in which sound sets in, and how much of each is not the talker."""

    def __init__(self, bins: int) -> None:
        self._recent, self._rest = np.zeros((2, bins))

    def update(self, power: Floats, mask: Floats) -> tuple[NDArray[np.bool_], Floats]:
        recent, rest = (np.minimum(each, _MOST_OVER * power) for each in (self._recent, self._rest))
        seen = (1 - mask) * power + mask * np.minimum(rest, power)  # under the talker, only a fall
        self._recent = recent + _RECENT_STEP * (power - recent)
        self._rest = rest + _REST_STEP * (seen - rest)
        return power > _RISE * recent, np.minimum(rest / power, 1)


class _Talker:
    def __init__(self, expected: ExpectedTalker, noise: Complexes, memory: float) -> None:
        bins, mics = expected.response.shape
        self.sound = SoundClass(expected.covariance, _TALKER_FRAMES, memory)
        self.levels = np.sqrt((np.abs(expected.response) ** 2 + mic_powers(noise)) / 2) + 1e-3
        self._look, self.response = expected.response, expected.response.copy()
        self._phases, self._kept = np.sign(expected.response), math.exp(-1 / memory)
        self._onsets, self._rest_in_onsets = RunningCovariance(bins, mics, memory), np.zeros(bins)

    def add_onsets(self, z: Complexes, shares: Floats, rest_shares: Floats) -> None:
        self._onsets.add(z, shares)
        self._rest_in_onsets = self._kept * self._rest_in_onsets + shares * rest_shares

    def break_off(self) -> None:
        self.sound.heard.break_off()
        self._onsets.break_off()

    def learn(self, bins: slice, gains: Floats, rest: Complexes) -> None:
        self.sound.learn(bins, gains)
        look, mics = self._look[bins], gains.shape[1]
        nearby = mean_nearby(self.response * self._phases.conj(), bins) * self._phases[bins]
        expected = (1 - _FROM_NEAR_BINS) * look * gains[bins] + _FROM_NEAR_BINS * nearby
        # Left in, the rest would pull the response its way. The identity moves no eigenvector,
        # and keeps the wanted one the largest in size for two steps of power iteration.
        removed = self._rest_in_onsets[bins, None, None] * (rest[bins] - mics * np.eye(mics))
        covariance = self._onsets.updated(bins) - removed + _RESPONSE_FRAMES * outer(expected)
        found = transformed(covariance, transformed(covariance, self.response[bins]))
        on_time = np.exp(1j * np.angle(np.vecdot(found, look)))
        self.response[bins] = found * (on_time[:, None] / rms_over_mics(found))


class TalkerEstimator:
    """For one of several `talkers` at a time, who share what is known of the `noise` and the mics.

    `speech` is the bins where speech is strong, and `memory` is in frames.
    """

    def __init__(
        self, talkers: Sequence[ExpectedTalker], noise: Complexes, speech: slice, memory: float
    ) -> None:
        self._expected, self._noise, self._speech, self._memory = talkers, noise, speech, memory
        self._talkers: dict[int, _Talker] = {}
        self._rest, self._onsets = SoundClass(noise, _REST_FRAMES, memory), Onsets(len(noise))
        # How loud each mic has been, over what the design expects.
        self._levels, self._gains = np.zeros(noise.shape[:2]), np.ones(noise.shape[:2])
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
        self._talker.break_off()
        self._talker.sound.resume(self._gains)
        self._matched = self._matched_in(slice(None))

    def break_off(self) -> None:
        """The stream has a gap here."""
        self._talker.break_off()
        self._rest.heard.break_off()

    def hear(
        self, spectra: Complexes, is_suspect: NDArray[np.bool_] | bool = False
    ) -> tuple[Floats, Floats]:
        """The next frame's `talker_mask`, and the whitened power that the response leaves over.

        A bin that `is_suspect` teaches nothing of the talker, however well it fits.
        """
        talker, mics = self._talker, spectra.shape[1]
        power = squared_norm(spectra) / mics + TINY
        z = spectra * (1 / np.sqrt(power))[:, None]
        as_talker, as_rest = talker.sound.fit(z, self._gains), self._rest.fit(z, self._gains)
        levels = np.abs(z) / talker.levels
        is_stray = is_on_one_mic(levels)
        mask = talker_mask(as_talker, as_rest, is_stray, self._speech)

        own = np.where(is_suspect, 0, mask)
        talker.sound.add(z, as_talker, own)
        self._rest.add(z, as_rest, 1 - mask)
        is_onset, rest_shares = self._onsets.update(power, mask)
        talker.add_onsets(z, own * own * own * is_onset, rest_shares)
        if is_stray[self._speech].mean() < _MOST_STRAY:
            self._levels *= math.exp(-1 / self._memory)
            self._levels += levels * (own + _GAINS_FROM_REST)[:, None]
        leads = (1 - mask) * (as_rest.learned - as_rest.expected).clip(-_MOST_LEAD, _MOST_LEAD)
        self._lead += _LEAD_STEP * (float(leads[self._speech].mean()) - self._lead)

        explained = np.abs(np.vecdot(self._matched, z)) ** 2
        return mask, power * np.maximum(mics * as_rest.distance - explained, 0)

    def learn(self, bins: slice) -> None:
        """Bring the bins whose turn it is up to date with what has been heard."""
        gains = mean_nearby(self._levels, bins) + _GAIN_FRAMES
        self._gains[bins] = gains / rms_over_mics(gains)
        self._rest.learn(bins, self._gains, is_stale=self.has_noise_changed)
        self._talker.learn(bins, self._gains, self._rest.learned.shape)
        self._matched[bins] = self._matched_in(bins)

    def _matched_in(self, bins: slice) -> Complexes:
        """B⁻¹ a / √(aᴴ B⁻¹ a), which picks the talker out of the whitened rest."""
        matched = transformed(self._rest.learned.inverse[bins], self.response[bins])
        return np.asarray(matched / np.sqrt(np.vecdot(self.response[bins], matched).real)[:, None])


def mean_nearby(values: NDArray[Any], bins: slice) -> NDArray[Any]:
    """About each of these bins, leaving out 0 Hz."""
    sums, middles = np.cumsum(values, axis=0), np.arange(bins.start, bins.stop)
    low = np.maximum(middles - _NEAR_BINS - 1, 0)
    high = np.minimum(middles + _NEAR_BINS, len(sums) - 1)
    return np.asarray((sums[high] - sums[low]) / (high - low)[:, None])
