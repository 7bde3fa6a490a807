"""The short-time Fourier transform, for streams and for whole signals, and its inverse.

Frames overlap by half. Each loses its DC offset before it is transformed, since the window would
spread that over the lowest bins.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats

FRAME_S = 0.032


class Stft:
    """Frames under a window of even length, padded to `size` samples if that is given."""

    def __init__(self, window: Floats, size: int | None = None) -> None:
        self.window, self.hop, self.size = window, len(window) // 2, size or len(window)
        self.to_offset = window**2 / np.sum(window**2)  # the constant that fits a frame best

    def hz(self, sample_rate_hz: float) -> Floats:
        return np.linspace(0, sample_rate_hz / 2, self.size // 2 + 1)

    def transform(self, frames: Floats) -> tuple[Complexes, Floats]:
        """The spectra and the offsets of frames (..., samples, channels)."""
        offsets = self.to_offset @ frames
        windowed = (frames - offsets[..., None, :]) * self.window[:, None]
        return np.fft.rfft(windowed, self.size, axis=-2), offsets

    def of_blocks(self, blocks: Iterable[NDArray[Any]]) -> Iterator[Complexes]:
        """The whole frames of a signal that comes in blocks, as (frames, bins, channels)."""
        held = None
        for block in blocks:
            held = block if held is None else np.concatenate([held, block])
            if len(held) >= len(self.window):
                frames = sliding_window_view(held, len(self.window), axis=0)[:: self.hop].mT
                yield self.transform(frames)[0]
                held = held[len(frames) * self.hop :]

    def inverse(self, parts: Iterable[Complexes]) -> Iterator[Floats]:
        """One channel's (frames, bins) added up again, from the middle of the first frame on."""
        halves = np.zeros((0, 2, self.hop))
        for spectra in parts:
            frames = np.fft.irfft(spectra) * self.window
            halves = np.concatenate([halves[-1:], frames.reshape(-1, 2, self.hop)])
            yield (halves[:-1, 1] + halves[1:, 0]).ravel()


class Analysis:
    """A stream's latest frame, once every hop. The frames end `delay` samples in the past."""

    def __init__(self, stft: Stft, channels: int, *, delay: int = 0) -> None:
        self._stft, self._audio = stft, np.zeros((delay + len(stft.window), channels))
        self.spectra, self.offsets = stft.transform(self._audio[delay:])
        self.filled = 0

    def push(self, audio: NDArray[Any]) -> bool:
        """Take in at most the rest of a hop. Return whether `spectra` and `offsets` are new."""
        hop = self._stft.hop
        self._audio[-hop:][self.filled : self.filled + len(audio)] = audio
        self.filled = (self.filled + len(audio)) % hop
        if self.filled:
            return False
        self.spectra, self.offsets = self._stft.transform(self._audio[: 2 * hop])
        self._audio = np.roll(self._audio, -hop, axis=0)
        return True

    def reset(self) -> None:
        self._audio.fill(0)
        self.filled = 0


class Synthesis:
    """Adds frames up again, two hops late. The squares of overlapping windows must sum to 1."""

    def __init__(self, stft: Stft, channels: int) -> None:
        self._window = stft.window[:, None]
        self.ready, self._overlap = np.zeros((2, stft.hop, channels))

    def push(self, spectra: Complexes, offsets: Floats) -> None:
        """Take in a frame, whose missing bins are zero, and leave the next hop in `ready`."""
        window, hop = self._window, len(self.ready)
        frame = (np.fft.irfft(spectra, 2 * hop, axis=0) + offsets * window) * window
        self.ready, self._overlap = self._overlap + frame[:hop], frame[hop:]

    def reset(self) -> None:
        self.ready.fill(0)
        self._overlap.fill(0)
