"""How much later than the playback its echo comes, from their correlation (GCC-PHAT).

Each frame that is heard is compared with the frames played before and after it, which gives a row
of lags for each hop between the two. The rows are scored in turns, so the work is even from hop to
hop, and the range of lags costs no long FFT. A bin of the playback counts as far as it is new,
since a held note matches itself at every lag.
"""

from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import power
from firbeam.core.dsp.windows import hann

MOST_HOPS = 44  # 0.7 s: half a second in the sound system, and the way through the air
MOST_BINS = 128  # up to 4 kHz
MICS, ERRORS = 0, 1  # the signals that are heard

_MOST_HOPS_EARLY = 32
TURNS = 4
_KEPT, _ERRORS_KEPT = 0.98, 0.95  # an echo that has been learned must soon be gone from the errors
_RECENT_STEP = 0.3  # of the playback's running mean
_LEAST_CHANCE = 0.3  # so that a lag's first frames prove nothing
_SIGNIFICANT = 8.0  # times the RMS of chance
_FIRST_ARRIVAL = 0.3  # of the peak's power, within a hop before it
_EARLY_ODDS = 0.5  # in power, since a loop of music matches itself at lags of either sign

_ROWS = np.arange(-_MOST_HOPS_EARLY, MOST_HOPS + 1)
_HEARD_AGO, _PLAYED_AGO = np.maximum(-_ROWS, 0), np.maximum(_ROWS, 0)
# An echo that comes before its playback stays in the errors, so both signals take early rows there.
_SIGNALS = np.where(_ROWS < 0, ERRORS, [[MICS], [ERRORS]])
_FADES = np.where(_ROWS < 0, _KEPT, [[_KEPT], [_ERRORS_KEPT]])
DISTINCT_ROWS = 2 * len(_ROWS) - _MOST_HOPS_EARLY


class Peak(NamedTuple):
    lag: float  # in samples
    share: float  # of the power that is heard
    place: int  # among all lags


class LagFinder:
    """For two signals at once: the mean of the mics, and the mean of what is left in them."""

    def __init__(self, channels: int, hop: int) -> None:
        self._hop, self._window, self._hops = hop, hann(2 * hop), 0
        self._bins = bins = min(MOST_BINS, hop)
        self._lags = hop * (_ROWS[:, None] + (np.arange(bins) - bins // 2) / bins)
        self._odds = np.where(self._lags < 0, _EARLY_ODDS, 1)
        self._audio, self._recent = np.zeros((2 + channels, 2 * hop)), np.zeros((channels, bins))
        self._phases = np.zeros((MOST_HOPS + 1, 2 + channels, bins), complex)
        self._cross = np.zeros((2, len(_ROWS), channels, bins), complex)
        # What each row's sum would be if all was echo, and its variance if none was.
        self._whole, self._chance = np.zeros((2, 2, len(_ROWS)))
        self._scores, self._shares = np.zeros((2, 2, *self._lags.shape))

    @property
    def is_scored(self) -> bool:
        """Whether every row has just had its turn."""
        return self._hops % TURNS == 0

    def add(self, heard: Floats, playback: Floats) -> None:
        """One hop of the two signals, and of each channel."""
        self._audio = np.hstack([self._audio[:, self._hop :], np.vstack([heard, playback])])
        spectra = np.fft.rfft(self._audio * self._window)[:, : self._bins]
        powers = power(spectra) + TINY
        spectra[2:] *= np.maximum(1 - self._recent / powers[2:], 0)
        self._recent += _RECENT_STEP * (powers[2:] - self._recent)
        self._phases = np.concatenate([[spectra / np.sqrt(powers)], self._phases[:-1]])
        self._correlate()

        self._hops += 1
        rows = slice(self._hops % TURNS, None, TURNS)
        powers = self._powers(rows)
        self._scores[:, rows] = powers / (self._chance[:, rows, None] + _LEAST_CHANCE)
        self._shares[:, rows] = powers / (self._whole[:, rows, None] ** 2 + TINY)

    def peak(self, signal: int) -> Peak | None:
        """The highest, if it is more than chance."""
        scores = self._scores[signal]
        best, scored = int((scores * self._odds).argmax()), scores[scores.any(axis=1)]
        if not scored.size or scores.flat[best] <= _SIGNIFICANT**2 * scored.mean():
            return None
        return Peak(float(self._lags.flat[best]), float(self._shares[signal].flat[best]), best)

    def first_lag(self, peak: Peak) -> float:
        """Of the first arrival at the mics, which a reflection may outweigh."""
        row, column = divmod(peak.place, self._bins)
        rows = slice(row - 1, row + 1)
        scores = self._powers(rows)[MICS] / (self._chance[MICS, rows, None] + _LEAST_CHANCE)
        lags = self._lags[rows].ravel()[column:][: self._bins + 1]
        before = scores.ravel()[column:][: self._bins + 1]
        return float(lags[np.argmax(before >= _FIRST_ARRIVAL * before[-1])])

    def _correlate(self) -> None:
        heard, played = self._phases[_HEARD_AGO, _SIGNALS], self._phases[_PLAYED_AGO, 2:]
        self._cross = _FADES[..., None, None] * self._cross + heard[:, :, None] * played.conj()
        sizes, is_heard = np.abs(self._phases[:, 2:]), heard[..., 1] != 0
        self._whole = _FADES * self._whole + is_heard * sizes.mean(axis=(1, 2))[_PLAYED_AGO]
        squares = (sizes**2).mean(axis=(1, 2))[_PLAYED_AGO]
        self._chance = _FADES**2 * self._chance + is_heard * squares

    def _powers(self, rows: slice) -> Floats:
        """Of the correlation, as (signals, rows, lags)."""
        around = np.roll(np.fft.irfft(self._cross[:, rows], 2 * self._bins), self._bins // 2, -1)
        return np.asarray((around[..., : self._bins] ** 2).sum(axis=2))
