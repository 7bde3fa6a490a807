"""The adaptive beam of `stages/adaptive.py`, solved for a whole stretch of frames at once.

The classes, the variances and the filters are those of `core/dsp`. With all frames at hand, they
are fitted in rounds, and need neither a design to start from nor its caution.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import (
    TINY,
    at_unit_power,
    outer,
    rms_over_mics,
    squared_norm,
    summed_outer,
    transformed,
)
from firbeam.core.dsp.hindsight import noise_floor, onsets
from firbeam.core.dsp.masks import AngularGaussian, posterior
from firbeam.core.dsp.minimum_power import distortionless_weights, predictor, variance
from firbeam.core.dsp.talker import mean_nearby

_MASK_ROUNDS = 4
_REVERBERATION = 0.15  # beside the direct sound, in what is expected of the talker
_WHITE = 0.1  # in what is expected of the rest, which so differs from a talker who is alone
_EXPECTED = 0.05  # what is expected of each class weighs as this share of the frames
_LOUD, _MOST_BY_LEVEL = 1.0, 2.0  # in log power over the floor, and in log odds
_RESPONSE_FRAMES, _FROM_NEAR_BINS = 5, 0.3
_MOST_STACKED, _MOST_PAST = 32, 8  # past frames × mics, and past frames
_LOADING = (1e-4, 0.05)  # always, and more if there are as many unknowns as frames
_OVERSUBTRACTION, _LEAST_GAIN = 5.0, 0.1  # in power
_CHUNK = 2**19  # values of a stack at a time, which stay in the cache


class Stretch:
    """Spectra (frames, bins, mics) of about unit power. `speech` is the bins where it is strong."""

    def __init__(self, spectra: Complexes, speech: slice) -> None:
        # In single precision, and with each bin's frames together, the products are the quickest.
        spectra = np.asarray(spectra.swapaxes(0, 1).astype(np.complex64, "C").swapaxes(0, 1))
        self._spectra, self._speech, mics = spectra, speech, spectra.shape[2]
        self._past = range(2, 2 + max(min(_MOST_STACKED // mics, _MOST_PAST), 1))
        self._heard = squared_norm(spectra) / mics + TINY
        dry = np.empty_like(spectra)
        for bins, stack in self._stacks([0, *self._past]):
            heard = self._heard[:, bins]
            rows = predictor(_weighted_covariance(stack, heard, 1.0, heard), mics).conj().mT
            dry[:, bins] = stack[..., :mics] - transformed(rows, stack[..., mics:])
        self._powers = squared_norm(dry) / mics + TINY
        self._directions = dry * (1 / np.sqrt(self._powers))[..., None]

    def beam(self, look: Complexes) -> Complexes:
        """The talker with about this steering vector, at its RMS over the mics: (frames, bins)."""
        mask = self._mask(look)
        z, direct = self._directions, mask**3 * onsets(self._powers)
        beam = self._steered(_principal(_summed(z, direct), look), mask, self._powers)
        # Noise in the onsets has drawn that response its way, but hardly correlates with the beam.
        along = np.einsum("tbm,tb->bm", z, direct * beam.conj() / np.sqrt(self._powers))
        heard = direct.sum(axis=0)[:, None, None] * outer(along / (rms_over_mics(along) + TINY))
        beam = self._steered(_principal(heard, look), mask, np.abs(beam) ** 2 + TINY)
        return np.asarray(beam * _gains(np.abs(beam) ** 2 + TINY, 1 - mask))

    def _mask(self, look: Complexes) -> Floats:
        """The probability that the talker is the strongest sound, by expectation-maximisation."""
        z = self._directions
        room = at_unit_power(_summed(z, np.ones(z.shape[:2]))) + _WHITE * np.eye(z.shape[2])
        starts = at_unit_power(outer(look) + _REVERBERATION * room), at_unit_power(room)
        # Where the talker is most of everything, the classes start alike, and level parts them.
        by_level = np.log(self._powers / noise_floor(self._powers)) - _LOUD
        lead = by_level.clip(-_MOST_BY_LEVEL, _MOST_BY_LEVEL)
        talker, rest = (AngularGaussian(start).judge(z) for start in starts)
        mask = posterior(talker[1] - rest[1] + lead, self._speech)
        for _ in range(_MASK_ROUNDS):
            talker = _refitted(z, mask / talker[0], starts[0]).judge(z)
            rest = _refitted(z, (1 - mask) / rest[0], starts[1]).judge(z)
            mask = posterior(talker[1] - rest[1], self._speech)
        return mask.astype(np.float32)

    def _steered(self, response: Complexes, mask: Floats, powers: Floats) -> Complexes:
        """The beam that passes a response, if the talker has the `mask`'s share of these powers."""
        beam: Complexes = np.empty(mask.shape, self._spectra.dtype)
        for bins, stack in self._stacks([0, 1, *self._past]):
            matrix = _weighted_covariance(
                stack, powers[:, bins], mask[:, bins], self._heard[:, bins]
            )
            weights = distortionless_weights(matrix, response[bins], 1, 1.0)
            beam[:, bins] = transformed(weights.conj()[:, None], stack)[..., 0]
        return beam

    def _stacks(self, lags: Sequence[int]) -> Iterator[tuple[slice, Complexes]]:
        """Some bins at a time, the frames that came so many hops ago side by side."""
        frames, count, mics = self._spectra.shape
        step = max(_CHUNK // (frames * len(lags) * mics), 1)
        for bins in (slice(start, start + step) for start in range(0, count, step)):
            part = np.pad(self._spectra[:, bins].swapaxes(0, 1), ((0, 0), (max(lags), 0), (0, 0)))
            past = [part[:, max(lags) - lag :][:, :frames] for lag in lags]
            yield bins, np.concatenate(past, axis=2).swapaxes(0, 1)


def _summed(spectra: Complexes, shares: Floats) -> Complexes:
    return summed_outer(spectra, shares.astype(np.float32)).astype(complex)


def _principal(heard: Complexes, look: Complexes) -> Complexes:
    """The response that a sum of onsets shows, drawn to that of the bins nearby, and on time."""
    found = expected = look
    for _ in range(2):
        found = np.linalg.eigh(heard + _RESPONSE_FRAMES * outer(expected))[1][..., -1]
        found *= np.sign(np.vecdot(found, look))[:, None] / rms_over_mics(found)
        expected = mean_nearby(found * look.conj(), slice(0, len(look))) * look
    response = found + _FROM_NEAR_BINS * (expected - found)
    return np.asarray(response / (rms_over_mics(response) + TINY))


def _refitted(z: Complexes, shares: Floats, start: Complexes) -> AngularGaussian:
    return AngularGaussian(at_unit_power(_summed(z, shares) + _EXPECTED * len(z) * start))


def _weighted_covariance(
    stack: Complexes, powers: Floats, share: Floats | float, heard: Floats
) -> Complexes:
    """At unit power and loaded, with each frame counting inversely to the talker's variance."""
    frames, _, size = stack.shape
    typical = np.exp(np.log(powers).mean(axis=0))
    matrix = at_unit_power(_summed(stack, 1 / variance(powers, share, typical, heard)))
    return np.asarray(matrix + (_LOADING[0] + _LOADING[1] * (size / frames) ** 2) * np.eye(size))


def _gains(powers: Floats, rest: Floats) -> Floats:
    """Turn a bin down as far as both its direction and its level say that it is what is left."""
    left = np.exp(np.sum(rest**2 * np.log(powers), axis=0) / (np.sum(rest**2, axis=0) + TINY))
    share = rest * np.minimum(_OVERSUBTRACTION * left / powers, 1)
    return np.asarray(np.sqrt(np.maximum(1 - share, _LEAST_GAIN)))
