"""Judge filters on the part of the recordings that they were not learned from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.analysis.self_check import BandGain
from firbeam.core.dsp.bands import band_sums, third_octaves_hz
from firbeam.core.dsp.covariance import mic_powers, output_power
from firbeam.measured.scoring.gains import band_gain

_JUDGED_HZ = (150, 8000)  # beyond these, speech is too weak to measure


@dataclass(frozen=True, eq=False)
class HeldBack:
    """The covariances of speech and of noise, each (frequencies, mics, mics)."""

    hz: Floats
    speech: Complexes
    noise: Complexes
    band_hz: Range
    seconds: float

    @cached_property
    def best_mic(self) -> int:
        """The index of the mic with the highest speech-to-noise ratio, band by band."""
        speech, noise = self._mic_powers
        return int(np.log(speech / noise).mean(axis=0).argmax())

    def gain(self, weights: Complexes) -> BandGain:
        """What these weights gain over the best mic."""
        after = [self._sums @ output_power(weights, each) for each in (self.speech, self.noise)]
        return band_gain(self._centres_hz, self._mic_powers[:, :, self.best_mic], np.array(after))

    @cached_property
    def _centres_hz(self) -> Floats:
        low, high = max(self.band_hz[0], _JUDGED_HZ[0]), min(self.band_hz[1], _JUDGED_HZ[1])
        return third_octaves_hz((low, high) if low < high else self.band_hz)

    @cached_property
    def _sums(self) -> Floats:
        return band_sums(self.hz, self._centres_hz)

    @cached_property
    def _mic_powers(self) -> Floats:
        """Shape (speech and noise, bands, mics)."""
        return np.array([self._sums @ mic_powers(each) for each in (self.speech, self.noise)])
