"""Short-time spectra of a stream, for the stages that decide frame by frame."""

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import spec_of
from firbeam.runtime.convolution.methods import Samples

HOP_S = 0.016  # a frame is two hops
_SPEECH_HZ = (200, 3600)
_LEAST_BINS = 16


def hop_samples(sample_rate_hz: int) -> int:
    """`HOP_S`, or the next length whose FFT is quick."""
    from scipy.fft import next_fast_len  # slow to import, and plain beams do without it

    return int(next_fast_len(max(round(HOP_S * sample_rate_hz), 4), real=True))


def bins_hz(design: Beamformer, sample_rate_hz: int) -> Floats:
    """The frequencies of a frame at this rate, up to the design's own Nyquist frequency."""
    hz = np.fft.rfftfreq(2 * hop_samples(sample_rate_hz), 1 / sample_rate_hz)
    return np.asarray(hz[hz <= design.sample_rate_hz / 2])


class SlidingSpectra:
    """The spectrum of each channel's latest frame, under a sine window, once every hop.

    The frames end `delay` samples in the past.
    """

    def __init__(self, channels: int, hop: int, *, delay: int = 0) -> None:
        self.hop, self.filled = hop, 0
        window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        self.spectra: Complexes = np.zeros((hop + 1, channels), complex)
        audio = np.zeros((delay + 2 * hop, channels))
        self._frame, self._new = audio[: 2 * hop], audio[-hop:]
        # Flat, because NumPy then moves overlapping frames without a temporary copy.
        self._older, self._newer = audio[:-hop].ravel(), audio[hop:].ravel()
        self.windows: Floats = np.repeat(window[:, None], channels, axis=1)
        self._windowed = np.zeros_like(self.windows)

    def push(self, audio: Samples) -> bool:
        """Take in at most the rest of a hop. Return whether `spectra` is new."""
        self._new[self.filled : self.filled + len(audio)] = audio
        self.filled = (self.filled + len(audio)) % self.hop
        if self.filled:
            return False
        np.multiply(self._frame, self.windows, self._windowed)
        np.fft.rfft(self._windowed, axis=0, out=self.spectra)
        self._older[...] = self._newer
        return True


def speech_bins(beam: Beamformer, hz: Floats) -> slice:
    """Speech within the design's band, or all of that band if it holds too little speech."""
    low_hz, high_hz = spec_of(beam).band_hz
    for band_hz in ((max(low_hz, _SPEECH_HZ[0]), min(high_hz, _SPEECH_HZ[1])), (low_hz, high_hz)):
        first, last = np.searchsorted(hz, band_hz)
        if last - first >= _LEAST_BINS:
            return slice(first, last)
    return slice(max(first - _LEAST_BINS // 2, 0), last + _LEAST_BINS // 2)
