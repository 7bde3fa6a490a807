"""The playback as it reaches the room: bent by the loudspeaker, and late by the bulk delay."""

import math

import numpy as np

from firbeam.core.aliases import Complexes, Floats

# A delay is interpolated from so many samples on each side. A shorter one must be whole.
LEAST_REACH, MOST_REACH = 8, 48
FAINTEST = 1e-7  # under the last bit of 24: a playback that stays below it is silence

_SHARPNESS = 6  # of the window, which is nearly Kaiser's


class Delay:
    """Of so many `samples`, for one hop."""

    def __init__(self, samples: float) -> None:
        reach = min(math.floor(samples) + 1, MOST_REACH)
        self.samples, self._whole = samples, math.floor(samples) + 1 - reach
        away = samples - self._whole - np.arange(2 * reach)
        window = np.exp(_SHARPNESS * (np.sqrt(1 - (away / reach) ** 2) - 1))
        self._kernel = np.sinc(away) * window

    def span(self, audio: Floats, hop: int) -> Floats:
        """The samples from which the last hop of the delayed audio is made."""
        end = audio.shape[1] - self._whole
        return audio[:, end - hop - len(self._kernel) + 1 : end]

    def interpolated(self, span: Floats) -> Floats:
        return np.array([np.convolve(channel, self._kernel, "valid") for channel in span])


class Partitions:
    """A stream's `spectra`, (parts, ..., bins): each is of two hops, the latest first."""

    def __init__(self, parts: int, shape: tuple[int, ...], hop: int) -> None:
        self._audio, self._hop = np.zeros((*shape, 2 * hop)), hop
        self.spectra: Complexes = np.zeros((parts, *shape, hop + 1), complex)

    @property
    def present(self) -> Floats:
        return self._audio[..., self._hop :]

    def set_present(self, audio: Floats) -> None:
        self._audio[..., self._hop :] = audio
        self.spectra[0] = np.fft.rfft(self._audio)

    def next_hop(self) -> None:
        self._audio[..., : self._hop] = self._audio[..., self._hop :]
        self.spectra[1:] = self.spectra[:-1]


def of_one_hop(audio: Floats) -> Complexes:
    """The spectrum of a hop of silence and then this one, as overlap-save compares them."""
    return np.fft.rfft(np.concatenate([np.zeros_like(audio), audio], axis=-1))


def last_hop(spectra: Complexes) -> Floats:
    """The half of a product of spectra that is a true convolution."""
    return np.fft.irfft(spectra)[..., spectra.shape[-1] - 1 :]


def power(spectra: Complexes) -> Floats:
    return np.asarray(spectra.real**2 + spectra.imag**2)
