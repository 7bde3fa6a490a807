"""Take what a device plays out of its mics, sample by sample and with no delay.

A partitioned frequency-domain Kalman filter (Enzner and Vary, 2006) models the path to each mic.
"""

import copy

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY, squared_norm


class _Played:
    """The spectra of the playback's latest pairs of hops, the present one first."""

    def __init__(self, hop: int, parts: int, channels: int) -> None:
        self._audio = np.zeros((2 * hop, channels))
        self.spectra = np.zeros((hop + 1, parts, channels), complex)

    def push(self, playback: Floats, filled: int) -> Complexes:
        hop = len(self._audio) // 2
        if not filled:
            self._audio[:hop], self._audio[hop:] = self._audio[hop:], 0
            self.spectra = np.roll(self.spectra, 1, axis=1)
        self._audio[hop + filled :][: len(playback)] = playback
        self.spectra[:, 0] = np.fft.rfft(self._audio, axis=0)
        return self.spectra.reshape(hop + 1, -1)


class EchoCanceller:
    """`left` is the power of the echo that remains at a mic, in each bin of the last hop."""

    def __init__(self, mics: int, channels: int, hop: int, parts: int) -> None:
        self._hop, self._filled, self._errors = hop, 0, np.zeros((2 * hop, mics))
        self._played = _Played(hop, parts, channels)
        self._traced: _Played | None = None
        self._paths = np.zeros((hop + 1, parts * channels, mics), complex)
        self._doubt = np.ones((hop + 1, 1)) * 0.7 ** np.arange(parts).repeat(channels)
        self._noise, self.left = np.zeros((2, hop + 1))

    def trace(self, mics: Floats, playback: Floats) -> Floats:
        """Do to a part of the mix what the next `cancel` does to all of it."""
        self._traced = self._traced or copy.deepcopy(self._played)
        return mics - self._echo(self._traced.push(playback, self._filled), len(mics))

    def cancel(self, mics: Floats, playback: Floats) -> Floats:
        """Take in at most the rest of a hop."""
        played = self._played.push(playback, self._filled)
        errors = mics - self._echo(played, len(mics))
        self._errors[self._hop + self._filled :][: len(mics)] = errors
        self._filled = (self._filled + len(mics)) % self._hop
        if not self._filled:
            self._learn(played)
        return errors

    def _echo(self, played: Complexes, frames: int) -> Floats:
        echo = np.fft.irfft((played[:, None] @ self._paths)[:, 0], axis=0)
        return echo[self._hop + self._filled :][:frames]

    def _learn(self, played: Complexes) -> None:
        errors, powers = np.fft.rfft(self._errors, axis=0), np.abs(played) ** 2
        self._noise += 0.5 * (squared_norm(errors) / errors.shape[1] - self._noise)
        self.left = np.sum(self._doubt * powers, axis=1) / 2
        steps = self._doubt / (2 * (self.left + self._noise)[:, None] + TINY)
        taps = np.fft.irfft((steps * played.conj())[..., None] * errors[:, None], axis=0)
        self._paths += np.fft.rfft(taps[: self._hop], 2 * self._hop, axis=0)
        self._doubt *= 1 - steps * powers / 2
        self._doubt += 1e-4 * squared_norm(self._paths) / errors.shape[1]
