"""How much later than the playback its echo comes, from their correlation (GCC-PHAT).

Each frame that is heard is compared with the frames played before and after it, so the work is even
from hop to hop, and the range of lags costs no long FFT. A bin of the playback counts as far as it
is new, since a held note matches itself at every lag.
"""

from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import power
from firbeam.core.dsp.windows import hann

MOST_HOPS = 44  # 0.7 s: half a second in the sound system, and the way through the air

_MOST_HOPS_EARLY = 32
_BINS = 128  # up to 4 kHz
_KEPT = (0.98, 0.95)  # for the mics, and for the errors
_RECENT_STEP = 0.3  # of the playback's running mean
_LEAST_CHANCE = 0.3  # so that a lag's first frames prove nothing
_SIGNIFICANT = 8.0  # times the RMS of chance
_FIRST_ARRIVAL, _FIRST_HOPS = 0.3, 1  # of the peak's power, and within so long before it
_CLEARLY_EARLY = 2.0  # in power, since a loop of music matches itself at lags of either sign


class Peak(NamedTuple):
    lag: float  # in samples
    first_lag: float  # of the first arrival, which a reflection may outweigh
    share: float  # of the power that is heard


class LagFinder:
    """For two signals at once: the mean of the mics, and the mean of what is left in them."""

    def __init__(self, channels: int, hop: int) -> None:
        self._hop, self._window, self._bins = hop, hann(2 * hop), min(_BINS, hop)
        self._audio = np.zeros((2 + channels, 2 * hop))
        self._phases = np.zeros((MOST_HOPS + 1, 2 + channels, self._bins), np.complex64)
        lags = np.arange(-_MOST_HOPS_EARLY, MOST_HOPS + 1)
        self._heard_ago, self._played_ago = np.maximum(-lags, 0), np.maximum(lags, 0)
        self._cross = np.zeros((2, len(lags), channels, self._bins), np.complex64)
        # What each lag's sum would be if all was echo, and its variance if none was.
        self._whole, self._chance = np.zeros((2, 2, len(lags)))
        self._recent, self._sizes = np.zeros((channels, self._bins)), np.zeros((MOST_HOPS + 1, 2))
        self._kept = np.array(_KEPT, np.float32)

    def add(self, mics: Floats, errors: Floats, playback: Floats) -> None:
        """One hop of each."""
        latest = np.vstack([mics.mean(axis=0), errors.mean(axis=0), playback])
        self._audio = np.hstack([self._audio[:, self._hop :], latest])
        spectra = np.fft.rfft(self._audio * self._window)[:, : self._bins]
        self._phases[1:] = self._phases[:-1]
        powers = power(spectra) + TINY
        news = np.maximum(1 - self._recent / powers[2:], 0)
        self._recent += _RECENT_STEP * (powers[2:] - self._recent)
        spectra[2:] *= news
        self._phases[0] = spectra / np.sqrt(powers)
        sizes = np.abs(self._phases[0, 2:])
        self._sizes[1:], self._sizes[0] = self._sizes[:-1], (sizes.mean(), (sizes**2).mean())
        heard = self._phases[self._heard_ago, :2].swapaxes(0, 1)
        played = self._phases[self._played_ago, 2:]
        self._cross.view(np.float32)[...] *= self._kept[:, None, None, None]
        self._cross += heard[:, :, None] * played.conj()
        size, square = self._sizes[self._played_ago].T[:, None] * (heard[..., 1] != 0)
        self._whole = self._kept[:, None] * self._whole + size
        self._chance = self._kept[:, None] ** 2 * self._chance + square

    def peak_of_mics(self) -> Peak | None:
        return self._peak(0)

    def peak_of_errors(self) -> Peak | None:
        return self._peak(1)

    def _peak(self, signal: int) -> Peak | None:
        """The highest, if it is more than chance."""
        bins = self._bins
        around = np.roll(np.fft.irfft(self._cross[signal], 2 * bins), bins // 2, axis=-1)
        powers = (around[..., :bins] ** 2).sum(axis=1)
        scores = (powers / (self._chance[signal, :, None] + _LEAST_CHANCE)).ravel()
        zero = _MOST_HOPS_EARLY * bins + bins // 2
        best, causal = int(scores.argmax()), zero + int(scores[zero:].argmax())
        best = best if scores[best] > _CLEARLY_EARLY * scores[causal] else causal
        chance = scores[scores > 0].mean() if scores[best] else np.inf
        if scores[best] <= _SIGNIFICANT**2 * chance:
            return None
        start = max(best - _FIRST_HOPS * bins, 0)
        first = start + int(np.argmax(scores[start:] >= _FIRST_ARRIVAL * scores[best]))
        share = float(powers.flat[best] / self._whole[signal, best // bins] ** 2)
        return Peak((best - zero) * self._hop / bins, (first - zero) * self._hop / bins, share)
