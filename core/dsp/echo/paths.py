"""The echo's path from each playback channel to each mic.

A partitioned frequency-domain Kalman filter (Enzner and Vary, 2006). For each partition of a path
W, with the playback X and the error E, and but for constant factors:

    G = P X* / (Σ P |X|² + Ψ)        W += G E        P *= 1 − G X

P is the doubt about W, and all mics share it. Ψ is the error's own power, so a talker slows the
learning in just the bins that they fill, and nothing has to detect double talk.
"""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import power

_ERROR_STEP, _ERROR_WEIGHT = 0.3, 1.5  # of the running mean that is Ψ, and of Ψ
_STEP, _SHRINK = 1.7, 0.35  # overlap-save shows half of an error, and keeps half of a correction
_WANDER = 1e-5  # of a path's power, in each hop
_TUNING, _TREND_STEP = 0.4, 0.05  # of the doubt's logarithm, and of the mean of the corrections
_LEAKED = 0.1  # of the mean over the bins, which a hop's edges spread even into bands never played
_TURNS = 4  # hops between two trims of a later partition

_LEVEL_STEP, _NEAR_BINS = 0.05, 8  # levels are means over 0.3 s, and over so many bins each way
_LEAST_LEVEL = 0.03  # of the mean over the bins, so that a silent band expects the gain of the rest
_MOST_OVER = 1e6  # 60 dB: a corrupt sample would otherwise take many seconds to fade
_DIRECT_KEPT, _ROOM, _ROOM_KEPT = 0.55, 0.005, 0.75  # the power expected in each next partition
_MOST_DOUBT = 16.0  # times the power of a path that would explain all that the mics hear


class EchoPaths:
    """`weights` are (parts, channels, mics, bins), and what is `played` is (parts, channels, bins).

    After each `learn`, `missed` is Σ P |X|², `noise` is G's denominator, and `warranted` is the
    share of the doubt that the level of the mics allowed.
    """

    def __init__(self, parts: int, channels: int, mics: int, hop: int) -> None:
        self.weights = np.zeros((parts, channels, mics, hop + 1), complex)
        self.missed, self.noise = np.zeros(hop + 1), np.full(hop + 1, TINY)
        self.warranted = np.ones(hop + 1)
        self._terms = np.zeros_like(self.weights)  # scratch, too large to allocate in each hop
        self._doubt: Floats = np.zeros((parts, channels, hop + 1))
        self._trend = np.zeros(self._doubt.shape, complex)
        self._error = np.zeros(hop + 1)
        self._levels: Floats = np.zeros((3, hop + 1))
        ages = np.arange(parts)[:, None, None]
        self._expected = _DIRECT_KEPT**ages + _ROOM * _ROOM_KEPT**ages
        self._hop, self._hops = hop, 0

    @property
    def learned(self) -> Floats:
        """The share of the last error that went into the weights, in each bin."""
        return np.asarray(_STEP / 2 * self.missed / self.noise)

    def echo(self, played: Complexes, parts: slice) -> Complexes:
        """What some of the partitions bring to each mic."""
        terms = np.multiply(self.weights[parts], played[parts, :, None], self._terms[parts])
        return np.asarray(terms.sum(axis=(0, 1)))

    def learn(self, played: Complexes, errors: Complexes, heard: Floats, unlearned: float) -> None:
        """`heard` is the mics' power, and `unlearned` the share of the errors' known to be echo."""
        powers, error = power(played), power(errors).mean(axis=0)
        self._error += _ERROR_STEP * (error - self._error)
        self._bound(np.array([error, heard, powers[0].sum(axis=0)]), unlearned)

        self.missed = (self._doubt * powers).sum(axis=(0, 1))
        total = self.missed + _ERROR_WEIGHT * self._error + TINY
        # The error of a strong bin leaks into the next, which must not take it for its own.
        self.noise = np.maximum(total, _mean_nearby(total, 1)) + _LEAKED * self.missed.mean()
        steps = self._doubt / self.noise
        gains = steps * played.conj()
        self.weights += np.multiply(gains[:, :, None], _STEP * errors, self._terms)
        self._tune(gains * errors.mean(axis=0) * (1 / np.sqrt(self._doubt + TINY)))
        self._doubt *= 1 - _SHRINK * steps * powers
        self._trim()

    def _bound(self, powers: Floats, unlearned: float) -> None:
        """Keep the doubt between what the error shows to be missing, and what the mics allow."""
        self._levels += _LEVEL_STEP * (powers - self._levels)
        self._levels = np.minimum(self._levels, _MOST_OVER * powers.max(axis=1, keepdims=True))
        error, heard, played = (
            _mean_nearby(level + _LEAST_LEVEL * level.mean(), _NEAR_BINS) + TINY
            for level in self._levels
        )
        if unlearned:
            least = unlearned * np.minimum(error, heard) / played
            self._doubt = np.maximum(self._doubt, least * self._expected)
        most = _MOST_DOUBT * heard / played
        self.warranted = most / np.maximum(self._doubt.sum(axis=0).mean(axis=0), most)
        self._doubt *= self.warranted

    def _tune(self, corrections: Complexes) -> None:
        """With the right doubt, a partition's corrections are white. If they agree, it needs more.

        So the filter finds how long the room rings, and how quickly it changes.
        """
        latest, trend = corrections.view(float), self._trend.view(float)
        sizes = np.vecdot(latest, latest) * np.vecdot(trend, trend)
        self._doubt *= np.exp(_TUNING * np.vecdot(latest, trend) / np.sqrt(sizes + TINY))[..., None]
        self._trend += _TREND_STEP * (corrections - self._trend)

    def _trim(self) -> None:
        """Cut partitions back to one hop of taps, in turns. The first must never look ahead."""
        self._hops += 1
        for parts, hops in (slice(1), 1), (slice(1 + self._hops % _TURNS, None, _TURNS), _TURNS):
            taps = np.fft.irfft(self.weights[parts])[..., : self._hop]
            self.weights[parts] = np.fft.rfft(taps, 2 * self._hop)
            sure = power(self.weights[parts]).mean(axis=2) - self._doubt[parts]
            self._doubt[parts] += hops * _WANDER * np.maximum(sure, 0)


def _mean_nearby(values: Floats, reach: int) -> Floats:
    return np.convolve(values, np.full(2 * reach + 1, 1 / (2 * reach + 1)))[reach:-reach]
