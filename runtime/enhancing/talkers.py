"""Find who speaks in a stretch of audio, and when, by the delays between the channels alone.

Only voiced onsets count: they hold the direct sound, and little of a fan or of clatter. Some of
them, spread over the stretch, each seed a source. Its delays then move to fit the onsets that fit
it already, which is mean shift on the steered response power.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.dsp.bands import within
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.covariance import TINY, squared_norm
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.dsp.hindsight import noise_floor, recent_powers

_BAND_HZ = (250, 4000)
_RISE = 4.5  # over the recent level and the noise: steady noise seldom does so by chance
_ONSET_SHARE, _LEAST_ONSETS = 0.1, 12  # of the frames, that are kept in each bin

_VOWELS_HZ, _VOWEL_FRAMES = (150, 2500), 4
_OVER_FLOOR, _RIPPLE_BINS = 4, 7  # harmonics stand 6 dB over the floor, and 200 Hz or so apart
_STEADY = 0.7  # the correlation of a vowel's ripple with that of 32 ms later
_UNVOICED = 0.001  # what any onset counts, for a talker whose vowels a fan has covered

_SEEDS, _SEED_FRAMES, _ROUNDS = 16, 2, 3
_LAGS = 2048  # on the circle of one frame, of which a quarter is searched each way: 8 ms
_SHARPNESS = 4  # the power of a fit, so that a sound from nearby is not taken for the source
_CLEARLY, _LEAST_PEAK = 1.2, 0.4  # of a correlation: over its inverse, and over the median mic's

_MOST_TALKERS = 4
_FULL_VOTE = 2  # onsets, with which a frame counts in full
_FAVOUR = 2.0  # for the talker so far, so that two who talk at once do not swap at each seam
_TURN_FRAMES = 75  # 1.2 s, which is longer than the gaps within a sentence
_ALONE = 0.85  # of the votes about a frame
_MOSTLY = 0.6  # of a talker's votes, that are cast alone if it takes turns
_LEAST_VOTES = 25  # about a word's
_AS_LOUD = 0.1  # a voice more than 10 dB under the main one is in the background
_LEAD_FRAMES = 8  # a turn begins before its first vowel


class Talkers(NamedTuple):
    delays_s: Floats  # (talkers, mics), the main one first
    turns: Indices  # (frames,): who is to be heard


def steering(hz: Floats, delays_s: Floats) -> Complexes:
    """Shape (bins, sources, mics)."""
    return unit_phasors(-2 * np.pi * hz[:, None, None] * delays_s)


class VoicedOnsets(NamedTuple):
    """In each bin, the frames in which a vowel most clearly sets in: (bins, onsets, ...)."""

    hz: Floats
    phasors: Complexes
    frames: Indices
    weights: Floats
    vowel_powers: Floats  # (frames,): of what each frame of the stretch leads to, 64 ms later

    @classmethod
    def of(cls, spectra: Complexes, hz: Floats) -> Self:
        hz = hz[hz <= _BAND_HZ[1]]
        spectra = spectra[:, : len(hz)]
        powers = squared_norm(spectra) + TINY
        floor = noise_floor(powers)
        rises = powers / (recent_powers(powers) + 2 * floor)
        voicing = _voicing(powers / floor, hz)[:, None] + _UNVOICED
        weights = ((rises > _RISE) & within(hz, _BAND_HZ)) * voicing
        count = max(int(_ONSET_SHARE * len(powers)), _LEAST_ONSETS)
        frames, bins = np.argsort(-(weights * rises).T)[:, :count], np.arange(len(hz))[:, None]
        vowels = np.roll(powers[:, within(hz, _BAND_HZ)].sum(axis=1), -_VOWEL_FRAMES)
        return cls(hz, np.sign(spectra[frames, bins]), frames, weights[frames, bins], vowels)

    @property
    def length(self) -> int:
        return len(self.vowel_powers)

    def sources(self, seeds_s: Floats) -> Floats:
        """The delays of those near the given seeds, and then of others. Some will be twins."""
        by_frame = uniform_filter1d(self.by_frame(self.weights), 2 * _SEED_FRAMES + 1)
        parts = np.array_split(np.arange(self.length), min(_SEEDS, self.length))
        starts = np.array([part[by_frame[part].argmax()] for part in parts])
        is_near = np.abs(self.frames[:, None] - starts[:, None]) <= _SEED_FRAMES
        middle = self.phasors[:, None, :, self.phasors.shape[2] // 2]
        found_s = self._aligned((self.weights[:, None] * is_near * middle.conj()) @ self.phasors)
        delays_s = np.vstack([seeds_s, found_s])
        for _ in range(_ROUNDS):
            delays_s = self._aligned(self._against_beams(delays_s, own_share=0.5))
        return delays_s

    def signs(self) -> Floats:
        """1 for each channel, or -1 if it is inverted, or 0 if it does not hear the main source."""
        delays_s = self.sources(np.empty((0, self.phasors.shape[2])))
        main_s = delays_s[None, self.fits(delays_s).sum(axis=(1, 2)).argmax()]
        correlations = cross_correlation(self._against_beams(main_s, own_share=1)[:, 0], _LAGS)
        upright, inverted = correlations.max(axis=0), -correlations.min(axis=0)
        signs = np.where(inverted > _CLEARLY * upright, -1.0, 1.0)
        peaks = np.maximum(upright, inverted)
        if signs.sum() <= 0:  # two that disagree each blame the other
            signs = np.where(np.arange(len(signs)) == peaks.argmax(), 1.0, signs)
        return np.asarray(signs * (peaks >= _LEAST_PEAK * np.median(peaks)))

    def fits(self, delays_s: Floats) -> Floats:
        """Of each source to each onset, times its weight: (sources, bins, onsets)."""
        return np.asarray(self.weights * self._fit_of(self._beams(delays_s)).swapaxes(0, 1))

    def by_frame(self, values: Floats) -> Floats:
        return np.bincount(self.frames.ravel(), values.ravel(), self.length).astype(float)

    def _beams(self, delays_s: Floats) -> Complexes:
        return steering(self.hz, delays_s).conj().astype(np.complex64) @ self.phasors.mT

    def _against_beams(self, delays_s: Floats, own_share: float) -> Complexes:
        """Cross-spectra of the mics with each source's beam, less a share of their own part in it.

        With all of it they would hardly move, and with none two mics would swap their delays.
        """
        beams = self._beams(delays_s)
        weights = self.weights[:, None] * self._fit_of(beams)
        own = weights.sum(axis=2, keepdims=True) * steering(self.hz, delays_s)
        own *= np.abs(self.phasors).max(axis=1, keepdims=True)
        return np.asarray((weights * beams.conj()) @ self.phasors - own_share * own)

    def _fit_of(self, beams: Complexes) -> Floats:
        """From the mean cosine of the phase errors between pairs of mics: 0 to 1."""
        mics = self.phasors.shape[2]
        return np.asarray(((np.abs(beams) ** 2 - mics) / (mics**2 - mics)).clip(0) ** _SHARPNESS)

    def _aligned(self, cross_spectra: Complexes) -> Floats:
        lags = peak_lag(cross_correlation(cross_spectra, _LAGS), _LAGS / 4)[0]
        return np.asarray((lags - lags.mean(axis=1, keepdims=True)) / (_LAGS * self.hz[1]))


def main_talkers(onsets: VoicedOnsets, before_s: Floats) -> Talkers:
    """Whoever has the most speech energy, and any who take turns with that one. Others are noise.

    The main talker of the stretch `before`, if there was one, is favoured.
    """
    delays_s = onsets.sources(before_s)
    by_frame = np.array([onsets.by_frame(each) for each in onsets.fits(delays_s)])
    own = by_frame * (by_frame > by_frame.max(axis=0) / 2)  # where it, or a twin, leads
    levels = np.exp(own @ np.log(onsets.vowel_powers) / (own.sum(axis=1) + TINY))
    ranks = levels * np.minimum(own, _FULL_VOTE).sum(axis=1)  # so a near voice beats a television
    ranks[: len(before_s)] *= _FAVOUR
    main, *others = np.argsort(-ranks, kind="stable")

    kept = [main]
    for other in others:
        is_near = levels[other] > _AS_LOUD * levels[main] and len(kept) < _MOST_TALKERS
        if is_near and _take_turns(by_frame[[*kept, other]]):
            kept.append(other)
    return Talkers(delays_s[kept], _turns(*_votes(by_frame[kept])))


def talker_near(
    onsets: VoicedOnsets, look_s: Floats, closeness: Callable[[Floats], Floats]
) -> Talkers:
    """Whoever speaks most near a look direction, or else that direction itself."""
    delays_s = onsets.sources(look_s)
    amounts = onsets.fits(delays_s).sum(axis=(1, 2)) * closeness(delays_s)
    best_s = delays_s[None, amounts.argmax()] if amounts.any() else look_s
    return Talkers(best_s, np.zeros(onsets.length, np.intp))


def _voicing(over_floor: Floats, hz: Floats) -> Floats:
    """How like a vowel the sound is that each frame begins, from 0 to 1.

    A vowel keeps its harmonics, as a hiss does not, and holds its level, as a knock does not.
    """
    logs = np.log(np.maximum(over_floor / _OVER_FLOOR, 1))
    ripple = (logs - uniform_filter1d(logs, _RIPPLE_BINS))[:, within(hz, _VOWELS_HZ)]
    later = np.roll(ripple, -2, axis=0)  # the next frame that shares no samples
    kept = np.vecdot(ripple, later) / (np.sqrt(squared_norm(ripple) * squared_norm(later)) + 1)
    kept = _most_ahead(uniform_filter1d(kept, 3)) / _STEADY
    excess = np.maximum(over_floor - _OVER_FLOOR, 0)[:, within(hz, _VOWELS_HZ)].sum(axis=1) + 5
    held = np.roll(excess, -_VOWEL_FRAMES) / _most_ahead(excess)
    return np.asarray(kept.clip(0, 1) ** 3 * held.clip(0, 1) ** 2)


def _most_ahead(values: Floats) -> Floats:
    return np.asarray(maximum_filter1d(values, _VOWEL_FRAMES, origin=-_VOWEL_FRAMES // 2))


def _votes(by_frame: Floats) -> tuple[Floats, Floats]:
    """Each frame's fit goes to its best source alone. Second is the mean of those about it."""
    votes = by_frame * (by_frame.argmax(axis=0) == np.arange(len(by_frame))[:, None])
    return votes, uniform_filter1d(votes, _TURN_FRAMES, mode="constant")


def _take_turns(by_frame: Floats) -> bool:
    """Whether each mostly speaks while the others are silent, as no twin or television does."""
    votes, nearby = _votes(by_frame)
    alone = votes.sum(axis=1, where=nearby > _ALONE * nearby.sum(axis=0))
    return bool(np.all(alone > np.maximum(_MOSTLY * votes.sum(axis=1), _LEAST_VOTES)))


def _turns(votes: Floats, nearby: Floats) -> Indices:
    """A talker keeps the turn through a pause, until another leads and has a vote."""
    frames, leaders = np.arange(votes.shape[1]), nearby.argmax(axis=0)
    heard = np.flatnonzero(votes[leaders, frames] > 1)
    if not len(heard):
        return np.zeros_like(frames)
    latest = np.searchsorted(heard, frames + _LEAD_FRAMES, "right") - 1
    return np.asarray(leaders[heard[latest.clip(0)]])
