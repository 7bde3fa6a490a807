"""Learn an array's talker and noise from its recordings, and hold some audio back to judge by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import fft, ndimage

from firbeam.core.acoustics.learned import Learned
from firbeam.core.aliases import Complexes, Flags, Floats
from firbeam.core.analysis.self_check import BandGain, lost_bands, named_bands
from firbeam.core.dsp.bands import band_sums, third_octaves_hz
from firbeam.core.dsp.covariance import at_unit_power, mic_powers, outer, robust_mvdr_along
from firbeam.core.dsp.stft import FRAME_S
from firbeam.core.dsp.windows import tukey
from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.core.time_limit import check_time
from firbeam.measured.learning.covariances import FOLDS, Covariances, summed_up
from firbeam.measured.learning.estimates import noise_correlations, talker_filters, talker_response
from firbeam.measured.learning.held_back import HeldBack

_SHORTEST_SPAN_S = 0.002
# A long response takes in reflections. They raise the held-back gain, and blur the speech.
_TALKER_PRICE_DB, _NOISE_PRICE_DB = 0.15, 0.02
_CLEARLY_BEHIND_DB = 1.0  # in neighbouring thirds of an octave; chance does that in one
_HISS, _CAUTION = 1e-3, 0.1  # white noise beside the diffuse; real mics need the second
_MAX_NUMBERS = 2**22  # frequencies × mics²; about 1 GB for all folds
_ALL_BUT_ONE = [[each for each in range(FOLDS) if each != fold] for fold in range(FOLDS)]

_Axes: TypeAlias = tuple[Floats, Complexes]  # a covariance's eigenvalues and eigenvectors


def learn(spec: Spec) -> tuple[Spec, HeldBack]:
    """The spec with what its recordings show, and the part of them that this has not seen."""
    assert spec.recordings
    length = 2 * round(np.clip(spec.length, *np.multiply((0.5, 2), FRAME_S * spec.sample_rate_hz)))
    if length * spec.mics**2 > _MAX_NUMBERS:
        raise InputError(
            f"Learning {spec.mics} mics at {spec.sample_rate_hz} Hz takes too much memory. "
            "Use fewer mics, or a lower sample_rate_hz."
        )
    spec, heard = summed_up(spec, max(length, 16))
    estimator = _Estimator(spec, heard, np.zeros(len(heard.hz), bool))
    talker_span, noise_span, gain = estimator.best_spans()
    if (is_unhelpful := estimator.unhelpful_bands(gain)).any():
        model = spec.acoustics.far.name if spec.is_blind else "geometry"
        warn(
            f"Learning did not help at {named_bands(estimator.bands_hz.tolist(), is_unhelpful)}, "
            f"so the beam follows the {model} there. A longer recording may cure that."
        )
        is_modelled = is_unhelpful @ band_sums(heard.hz, estimator.bands_hz) > 0
        estimator = replace(estimator, is_modelled=is_modelled)
    learned = estimator.learned(range(FOLDS - 1), talker_span, noise_span)
    return spec.knowing(learned=learned), estimator.held_back(FOLDS - 1)


@dataclass(frozen=True, eq=False)
class _Estimator:
    """Estimates from some folds, and their test on another. A span is in lags; short is smooth."""

    spec: Spec
    heard: Covariances
    is_modelled: Flags  # the frequencies at which the geometry stands in for what was heard

    def learned(self, folds: Sequence[int], talker_span: int, noise_span: int) -> Learned:
        return self._talker(folds, talker_span).replace(noise=self._noise(folds, noise_span).noise)

    def _talker(self, folds: Sequence[int], span: int) -> Learned:
        heard, rate_hz = self.heard, self.spec.sample_rate_hz
        if not heard.talker or heard.direction is None:
            return Learned(sample_rate_hz=rate_hz)
        delays_s = self.spec.acoustics.talker.delays_s(heard.direction)[0]
        speech = self._or_modelled(heard.talker.mean(folds), outer(self._modelled_look))
        noise = self._heard_noise(folds)
        behind = self._cautious_noise if noise is None else noise
        response = talker_response(heard.hz, speech, behind, delays_s, span)
        talker = talker_filters(heard.hz, response, delays_s, span)
        return Learned(sample_rate_hz=rate_hz, talker=talker, talker_delays_us=1e6 * delays_s)

    def _noise(self, folds: Sequence[int], span: int) -> Learned:
        noise = self._heard_noise(folds)
        correlations = None if noise is None else noise_correlations(noise, span)
        return Learned(sample_rate_hz=self.spec.sample_rate_hz, noise=correlations)

    def _heard_noise(self, folds: Sequence[int]) -> Complexes | None:
        noise = self.heard.with_noise(self.heard.rest, folds)
        return None if noise is None else self._or_modelled(noise, self._cautious_noise)

    def held_back(self, fold: int) -> HeldBack:
        """The model stands in for a talker or a noise that was not recorded."""
        heard, noise = self.heard, self.heard.with_noise(self.heard.pauses, [fold])
        speech = heard.speech.mean([fold]) if heard.speech else outer(self._modelled_look)
        noise = self._modelled_noise(_HISS) if noise is None else noise
        frames = sum(part.frames[fold] for part in (heard.speech, heard.noise) if part)
        return HeldBack(heard.hz, speech, noise, self.bands_hz, float(frames * heard.frame_s))

    @cached_property
    def bands_hz(self) -> Floats:
        """The thirds of an octave in the design's band, but for any that hold no speech."""
        centres_hz = third_octaves_hz(self.spec.band_hz)
        if not (speech := self.heard.speech):
            return centres_hz
        is_heard = (
            mic_powers(speech.sums).sum(axis=2) @ band_sums(self.heard.hz, centres_hz).T
        ).all(axis=0)
        return centres_hz[is_heard] if is_heard.any() else centres_hz

    def best_spans(self) -> tuple[int, int, BandGain]:
        """The talker's, the noise's, and their gain. Each doubling must pay on unseen audio."""
        longest = len(self.heard.hz) - 1
        shortest = max(2, min(_SHORTEST_SPAN_S * self.spec.sample_rate_hz, longest))
        spans = [longest >> n for n in range(12, -1, -1) if longest >> n >= shortest]
        looks, noises = cache(self._looks), lru_cache(1)(self._noises)

        @cache
        def tried(talker_span: int, noise_span: int) -> BandGain:
            """On each fold in turn, when it is learned from the others."""
            check_time()
            beams = map(self._quick_beam, looks(talker_span), noises(noise_span))
            return self._mean_gain(list(beams))

        def best(gain: Callable[[int], BandGain], most: float, price_db: float) -> int:
            if len(allowed := [span for span in spans if span <= most]) < 2:
                return spans[0]
            return max(allowed, key=lambda span: gain(span).band_gain_db - price_db * np.log2(span))

        noise = min(spans, key=lambda span: abs(span - self.spec.length))
        # Filters cannot hold the ripple limit on a response that is longer than they are.
        most = self.spec.length * bool(self.heard.talker)
        talker = best(lambda span: tried(span, noise), most, _TALKER_PRICE_DB)
        most = 2 * self.spec.length * bool(self.heard.rest or self.heard.noise)
        noise = best(lambda span: tried(talker, span), most, _NOISE_PRICE_DB)
        return talker, noise, tried(talker, noise)

    def unhelpful_bands(self, learned: BandGain) -> Flags:
        """Where what is learned loses the talker, or gains clearly less than both rivals."""
        geometric, summed = (
            self._mean_gain([self._quick_beam(self._modelled_look, np.linalg.eigh(noise))] * FOLDS)
            for noise in (self._cautious_noise, self._modelled_noise(1e3))
        )
        behind_db = np.minimum(geometric.gain_db, summed.gain_db) - learned.gain_db
        is_behind = np.minimum(behind_db, ndimage.median_filter(behind_db, 3)) > _CLEARLY_BEHIND_DB
        return np.asarray(
            (is_behind | lost_bands(learned, summed)) & ~lost_bands(geometric, summed)
        )

    def _looks(self, span: int) -> list[Complexes]:
        """The talker's response without each fold."""
        found = (self._talker(others, span) for others in _ALL_BUT_ONE)
        hz = self.heard.hz
        return [self._modelled_look if x.talker is None else x.talker_response(hz) for x in found]

    def _noises(self, span: int) -> list[_Axes]:
        """The noise's covariance without each fold."""
        found = (self._noise(others, span) for others in _ALL_BUT_ONE)
        hz = self.heard.hz
        return [
            np.linalg.eigh(self._modelled_noise(0) if x.noise is None else x.noise_covariance(hz))
            for x in found
        ]

    @cached_property
    def _tests(self) -> list[HeldBack]:
        return [self.held_back(fold) for fold in range(FOLDS)]

    def _mean_gain(self, beams: Sequence[Complexes]) -> BandGain:
        """Of one beam on each fold."""
        gains = [test.gain(beam) for test, beam in zip(self._tests, beams, strict=True)]
        gain_db, level_db = np.mean([(each.gain_db, each.level_db) for each in gains], axis=0)
        return gains[0].replace(gain_db=gain_db.tolist(), level_db=level_db.tolist())

    def _quick_beam(self, look: Complexes, noise: _Axes) -> Complexes:
        """A quick stand-in for the design: MVDR, cut to the filter length."""
        floor_db = self.spec.beam.wng_floor_db(self.heard.hz)
        taps = fft.irfft(robust_mvdr_along(look, *noise, floor_db), axis=0)
        window = np.zeros(len(taps))
        length = min(self.spec.length, len(taps))
        window[np.arange(length) - length // 2] = tukey(length, 0.25)
        return np.asarray(fft.rfft(taps * window[:, None], axis=0))

    def _or_modelled(self, heard: Complexes, modelled: Complexes) -> Complexes:
        return np.where(self.is_modelled[:, None, None], *map(at_unit_power, (modelled, heard)))

    def _modelled_noise(self, white: float) -> Complexes:
        noise = self.spec.acoustics.noise(self.heard.hz) + white * np.eye(self.spec.mics)
        return at_unit_power(noise.astype(complex))

    @cached_property
    def _cautious_noise(self) -> Complexes:
        return self._modelled_noise(_CAUTION)

    @cached_property
    def _modelled_look(self) -> Complexes:
        heard = self.heard
        direction = self.spec.look_direction if heard.direction is None else heard.direction
        return self.spec.acoustics.talker.steering(heard.hz, direction)[:, 0]
