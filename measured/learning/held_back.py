"""Judge filters on the part of the recordings that they were not learned from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.self_check import BandGain
from firbeam.core.dsp.bands import band_sums
from firbeam.core.dsp.covariance import TINY, mic_powers, output_power
from firbeam.measured.scoring.gains import band_gain


@dataclass(frozen=True, eq=False)
class HeldBack:
    """The covariances of speech and of noise, each (frequencies, mics, mics)."""

    hz: Floats
    speech: Complexes
    noise: Complexes
    centres_hz: Floats  # of the thirds of an octave that are judged
    seconds: float

    @cached_property
    def best_mic(self) -> int:
        """The index of the mic with the highest speech-to-noise ratio, band by band."""
        speech, noise = self._mic_powers
        return int(np.log(speech / noise).mean(axis=0).argmax())

    def gain(self, weights: Complexes) -> BandGain:
        """What these weights gain over the best mic."""
        after = [self._sums @ output_power(weights, each) for each in (self.speech, self.noise)]
        return band_gain(self.centres_hz, self._mic_powers[:, :, self.best_mic], np.array(after))

    @cached_property
    def _sums(self) -> Floats:
        return band_sums(self.hz, self.centres_hz)

    @cached_property
    def _mic_powers(self) -> Floats:
        """Shape (speech and noise, bands, mics)."""
        powers = [self._sums @ mic_powers(each) for each in (self.speech, self.noise)]
        return np.array(powers) + TINY
