"""Learn an array's talker and noise from its recordings, and hold some audio back to judge by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft

from firbeam.core.acoustics.learned import Learned
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import outer, robust_mvdr
from firbeam.core.dsp.stft import FRAME_S
from firbeam.core.dsp.windows import tukey
from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.measured.learning.covariances import FOLDS, Covariances
from firbeam.measured.learning.estimates import noise_correlations, talker_filters
from firbeam.measured.learning.held_back import HeldBack
from firbeam.measured.learning.look import found_look, talker_share

_SHORTEST_SPAN_S = 0.002
_WORTH_DETAIL_DB = 0.1  # a less smooth estimate must gain this much on audio that it has not seen
_TALKER_IN_NOISE = 0.05
_TALKER_IN_PAUSES = 0.5
_MAX_NUMBERS = 2**22  # frequencies × mics²; about 1 GB for all folds


def learn(spec: Spec) -> tuple[Spec, HeldBack]:
    """The spec with what its recordings show, and the part of them that this has not seen."""
    assert spec.recordings
    length = 2 * round(np.clip(spec.length, *np.multiply((0.5, 2), FRAME_S * spec.sample_rate_hz)))
    if length * spec.mics**2 > _MAX_NUMBERS:
        raise InputError(
            f"Learning {spec.mics} mics at {spec.sample_rate_hz} Hz takes too much memory. "
            "Use fewer mics, or a lower sample_rate_hz."
        )
    heard = Covariances.of(spec.recordings, spec.mic_array, spec.sample_rate_hz, max(length, 16))
    delays_s = None
    if heard.speech:
        pauses = heard.pauses.mean() if heard.pauses else None
        spec, direction = found_look(spec, heard.hz, heard.speech.mean(), pauses)
        delays_s = spec.acoustics.talker.delays_s(direction)[0]
    estimator = _Estimator(spec, _without_talker_in_noise(spec, heard), delays_s)
    learned = estimator.learned(range(FOLDS - 1), *estimator.best_spans())
    return spec.knowing(learned=learned), estimator.held_back(FOLDS - 1)


def _without_talker_in_noise(spec: Spec, heard: Covariances) -> Covariances:
    """Drop pauses that are no pauses, and warn of noise from the look direction."""
    if heard.noise and talker_share(spec, heard.hz, heard.noise.mean()) > _TALKER_IN_NOISE:
        warn(
            "The noise recording holds sound from the look direction, so the beam may cancel the "
            "talker. Record the noise again while the talker is silent."
        )
    if heard.pauses and talker_share(spec, heard.hz, heard.pauses.mean()) > _TALKER_IN_PAUSES:
        if not heard.noise:
            warn(
                "The talker recording has no pauses: its quietest parts come from the talker too, "
                "so the noise is taken as diffuse. Leave a second of silence, or add --noise."
            )
        return replace(heard, pauses=None)
    return heard


@dataclass(frozen=True, eq=False)
class _Estimator:
    """Estimates from some folds, and their test on another. A span is in lags; short is smooth."""

    spec: Spec
    heard: Covariances
    delays_s: Floats | None  # of the talker's direct sound

    def learned(self, folds: Sequence[int], talker_span: int, noise_span: int) -> Learned:
        heard, talker, noise = self.heard, None, self._noise(folds)
        if heard.speech and self.delays_s is not None:
            speech = heard.speech.mean(folds)
            background = heard.pauses.mean(folds) if heard.pauses else np.zeros_like(speech)
            talker = talker_filters(heard.hz, speech, background, self.delays_s, talker_span)
        return Learned(
            sample_rate_hz=self.spec.sample_rate_hz,
            talker=talker,
            talker_delays_us=None if self.delays_s is None else 1e6 * self.delays_s,
            noise=None if noise is None else noise_correlations(noise, noise_span),
        )

    def held_back(self, fold: int) -> HeldBack:
        """The model stands in for a talker or a noise that was not recorded."""
        heard, hz, noise = self.heard, self.heard.hz, self._noise([fold])
        speech = heard.speech.mean([fold]) if heard.speech else outer(self._modelled_look)
        if noise is None:
            noise = (self.spec.acoustics.noise(hz) + 1e-3 * np.eye(self.spec.mics)).astype(complex)
        frames = sum(
            part.frames[fold] for part in (heard.speech, heard.pauses, heard.noise) if part
        )
        return HeldBack(hz, speech, noise, self.spec.band_hz, float(frames * heard.frame_s))

    def best_spans(self) -> tuple[int, int]:
        """The smoothest talker and noise that do about as well as any, holding back each fold."""
        longest, tests = len(self.heard.hz) - 1, [self.held_back(fold) for fold in range(FOLDS)]
        shortest = max(2, min(_SHORTEST_SPAN_S * self.spec.sample_rate_hz, longest))
        spans = [longest >> n for n in range(12, -1, -1) if longest >> n >= shortest]

        @cache
        def gain_db(talker_span: int, noise_span: int) -> float:
            gains_db = []
            for fold, test in enumerate(tests):
                learned = self.learned(sorted({*range(FOLDS)} - {fold}), talker_span, noise_span)
                gains_db.append(test.gain(self._quick_beam(learned)).band_gain_db)
            return float(np.mean(gains_db))

        def smoothest(score: Callable[[int], float], most: float) -> int:
            """Of the spans up to `most`. With one span or none, there is nothing to score."""
            tried = [span for span in spans if span <= most]
            scores = np.array([score(span) for span in tried] if len(tried) > 1 else [0])
            return spans[int(np.argmax(scores >= scores.max() - _WORTH_DETAIL_DB))]

        noise_span = min(spans, key=lambda span: abs(span - self.spec.length))
        # Filters cannot hold the ripple limit on a response that is longer than they are.
        most = self.spec.length * bool(self.heard.speech)
        talker_span = smoothest(lambda span: gain_db(span, noise_span), most)
        most = 2 * self.spec.length * bool(self.heard.pauses or self.heard.noise)
        return talker_span, smoothest(lambda span: gain_db(talker_span, span), most)

    def _quick_beam(self, learned: Learned) -> Complexes:
        """A quick stand-in for the design: MVDR, cut to the filter length."""
        spec, hz = self.spec, self.heard.hz
        look = self._modelled_look if learned.talker is None else learned.talker_response(hz)
        noise = spec.acoustics.noise(hz) if learned.noise is None else learned.noise_covariance(hz)
        taps = fft.irfft(robust_mvdr(look, noise, spec.beam.wng_floor_db(hz)), axis=0)
        window = np.zeros(len(taps))
        length = min(spec.length, len(taps))
        window[np.arange(length) - length // 2] = tukey(length, 0.25)
        return np.asarray(fft.rfft(taps * window[:, None], axis=0))

    def _noise(self, folds: Sequence[int]) -> Complexes | None:
        """The pauses and the noise takes together, each at its recorded level."""
        parts = [part.mean(folds) for part in (self.heard.pauses, self.heard.noise) if part]
        return np.sum(parts, axis=0) if parts else None

    @property
    def _modelled_look(self) -> Complexes:
        spec = self.spec
        return spec.acoustics.talker.steering(self.heard.hz, spec.beam.look_direction)[:, 0]
