"""When a talker's sound reaches each channel, whatever the geometry."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.audio.pcm import Block
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.stft import FRAME_S, Stft
from firbeam.core.dsp.windows import hann

BAND_HZ = (300, 7000)
_ONSETS = (24, 200)  # the fewest and the most to keep at each frequency
_LAG_STEP_S = 8e-6
_MOST_REFERENCES = 24  # channels that every other is correlated with


@dataclass(frozen=True, eq=False)
class OnsetSpectra:
    """At each frequency, the frames in which sound sets in, so that echoes are still weak."""

    values: Complexes  # (frequencies, channels, onsets)
    before: NDArray[np.complex64]  # the latest frames that share no samples with those
    hz: Floats

    @classmethod
    def of(cls, audio: Block, sample_rate_hz: int, columns: Indices) -> Self:
        """Of these columns of the audio. Each is transformed twice, to hold only one at a time."""
        stft = Stft(hann(2 * round(FRAME_S * sample_rate_hz / 2)))
        hz = stft.hz(sample_rate_hz)
        band = bins_in(hz, (BAND_HZ[0], min(BAND_HZ[1], 0.45 * sample_rate_hz)))

        def transform(column: int) -> Complexes:
            return next(stft.of_blocks([audio[:, column, None]]))[:, band, 0].T

        power = np.zeros(transform(0).shape)
        for column in columns:
            own = np.abs(transform(column)) ** 2
            power += own / (own.mean() + 1e-300)  # so that a loud playback channel cannot lead
        # Frames overlap by half, so the one before last is the latest that shares no samples.
        rise = power[:, 2:] / (power[:, :-2] + np.median(power, axis=1, keepdims=True) + 1e-30)
        count = np.clip(rise.shape[1] // 12, min(_ONSETS[0], rise.shape[1] // 3), _ONSETS[1])
        onsets = 2 + np.argsort(-rise, axis=1)[:, :count]
        values = np.empty((len(onsets), len(columns), count), complex)
        before = np.empty(values.shape, np.complex64)
        for index, column in enumerate(columns):
            spectra = transform(column)
            values[:, index] = np.take_along_axis(spectra, onsets, axis=1)
            before[:, index] = np.take_along_axis(spectra, onsets - 2, axis=1)
        return cls(values, before, hz[band])

    def pick(self, channels: Indices, polarity: Floats | float = 1.0) -> Self:
        signs = np.reshape(polarity, (-1, 1))
        before = self.before[:, channels] * signs.astype(np.float32)
        return replace(self, values=self.values[:, channels] * signs, before=before)

    @property
    def phasors(self) -> Complexes:
        """The phase transform: each value at unit size."""
        return np.asarray(self.values / np.maximum(np.abs(self.values), 1e-300))


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What the channels say of each other."""

    times_s: Floats  # with a mean of zero
    polarity: Floats  # 1, or -1 for the minority
    correlations: Floats  # (channels, references): the peak of GCC-PHAT, from 0 to 1
    references: Indices
    scatter_s: float  # how far a typical pair's own lag is from these times

    @classmethod
    def of(
        cls, spectra: OnsetSpectra, longest_s: float, weights: NDArray[Any] | None = None
    ) -> Self:
        """From each pair's GCC-PHAT, searched as far as `longest_s` either way.

        `weights`, (frequencies, onsets), single out one source. Its polarity is taken as right.
        """
        return cls.of_phasors(spectra.hz, spectra.phasors, longest_s, weights)

    @classmethod
    def of_phasors(
        cls, hz: Floats, phasors: Complexes, longest_s: float, weights: NDArray[Any] | None = None
    ) -> Self:
        """The same from any bins at unit size: (frequencies, channels, frames)."""
        channels = phasors.shape[1]
        references = np.unique(np.linspace(0, channels - 1, _MOST_REFERENCES).round().astype(int))
        shares = np.ones_like(phasors[:, 0].real) if weights is None else weights
        weighted = phasors[:, references].conj() * (shares / max(shares.sum(), 1e-30))[:, None]
        step_hz = hz[1] - hz[0]
        size, first = 2 ** round(-np.log2(step_hz * _LAG_STEP_S)), round(hz[0] / step_hz)
        reach = longest_s * size * step_hz
        lags, peaks = np.empty((2, 2, channels, len(references)))
        for index in range(len(references)):
            cross = np.pad((phasors @ weighted[:, index, :, None])[..., 0], ((first, 0), (0, 0)))
            correlation = cross_correlation(cross, size, reach)
            for side, signed in enumerate((correlation, -correlation)):
                lags[side, :, index], peaks[side, :, index] = peak_lag(signed, reach)
        peaks[:, references, np.arange(len(references))] = 0

        polarity = np.ones(channels) if weights is not None else _polarity(peaks, references)
        is_same = np.outer(polarity, polarity[references]) > 0
        pair_lags_s = np.where(is_same, *lags) / (size * step_hz)
        times_s = _agree(pair_lags_s, references)
        misses_s = np.abs(pair_lags_s - (times_s[:, None] - times_s[references]))
        scatter_s = float(np.quantile(misses_s, 0.75))
        return cls(times_s, polarity, peaks.max(axis=0), references, scatter_s)

    @property
    def coherence(self) -> Floats:
        """Each channel's best correlation with another."""
        return np.asarray(self.correlations.max(axis=1))


def _polarity(peaks: Floats, references: Indices) -> Floats:
    signed = np.where(peaks[0] >= peaks[1], peaks[0], -peaks[1])
    of_references = np.linalg.eigh(signed[references])[1][:, -1]
    polarity = np.where(signed @ of_references < 0, -1.0, 1.0)
    return np.asarray(polarity * (np.sign(polarity.sum()) or polarity[0]))


def _agree(pair_lags_s: Floats, references: Indices) -> Floats:
    """One time for each channel. Medians outvote a pair that has locked on to a reflection."""
    times_s = pair_lags_s.mean(axis=1)
    for _ in range(10):
        times_s = np.median(pair_lags_s + times_s[references], axis=1)
    return np.asarray(times_s - times_s.mean())
