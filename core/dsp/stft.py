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
        self._to_offset = window**2 / np.sum(window**2)  # the constant that fits a frame best

    def hz(self, sample_rate_hz: float) -> Floats:
        return np.linspace(0, sample_rate_hz / 2, self.size // 2 + 1)

    def transform(
        self, frames: Floats, windows: Floats, scratch: Floats, out: Complexes | None = None
    ) -> tuple[Complexes, Floats]:
        """The spectra and the offsets of frames (..., samples, channels).

        With `windows` and `scratch` in their shape and `out` given, it allocates no audio.
        """
        offsets = self._to_offset @ frames
        scratch[...] = offsets[..., None, :]
        np.multiply(np.subtract(frames, scratch, scratch), windows, scratch)
        return np.fft.rfft(scratch, self.size, axis=-2, out=out), offsets

    def of_blocks(self, blocks: Iterable[NDArray[Any]]) -> Iterator[Complexes]:
        """The whole frames of a signal that comes in blocks, as (frames, bins, channels)."""
        held = None
        for block in blocks:
            held = block if held is None else np.concatenate([held, block])
            if len(held) >= len(self.window):
                frames = sliding_window_view(held, len(self.window), axis=0)[:: self.hop].mT
                yield self.transform(frames, self.window[:, None], np.empty(frames.shape))[0]
                held = held[len(frames) * self.hop :]


class Analysis:
    """A stream's latest frame, once every hop. The frames end `delay` samples in the past.

    Like `Synthesis`, it makes its buffers beforehand, for the audio callback.
    """

    def __init__(self, stft: Stft, channels: int, *, delay: int = 0) -> None:
        self._stft, length = stft, len(stft.window)
        self.spectra: Complexes = np.zeros((stft.size // 2 + 1, channels), complex)
        self.offsets, self.filled = np.zeros(channels), 0
        self._audio = np.zeros((delay + length, channels))
        self._windows = np.repeat(stft.window[:, None], channels, axis=1)
        self._scratch = np.zeros_like(self._windows)

    def push(self, audio: NDArray[Any]) -> bool:
        """Take in at most the rest of a hop. Return whether `spectra` and `offsets` are new."""
        hop, held = self._stft.hop, self._audio
        held[-hop:][self.filled : self.filled + len(audio)] = audio
        self.filled = (self.filled + len(audio)) % hop
        if self.filled:
            return False
        self.offsets = self._stft.transform(
            held[: 2 * hop], self._windows, self._scratch, self.spectra
        )[1]
        # Flat, because NumPy then moves overlapping frames without a temporary copy.
        held[:-hop].ravel()[...] = held[hop:].ravel()
        return True

    def reset(self) -> None:
        self._audio.fill(0)
        self.filled = 0


class Synthesis:
    """Adds frames up again, two hops late. The squares of overlapping windows must sum to 1."""

    def __init__(self, stft: Stft, channels: int) -> None:
        self._windows = np.repeat(stft.window[:, None], channels, axis=1)
        self._frame, self._offsets = np.zeros((2, *self._windows.shape))
        self.ready, self._overlap = np.zeros((2, stft.hop, channels))

    def push(self, spectra: Complexes, offsets: Floats) -> None:
        """Take in a frame, and leave the next hop in `ready`."""
        frame, hop = np.fft.irfft(spectra, axis=0, out=self._frame), len(self.ready)
        self._offsets[...] = offsets
        frame += np.multiply(self._offsets, self._windows, self._offsets)
        frame *= self._windows
        np.add(self._overlap, frame[:hop], self.ready)
        self._overlap[...] = frame[hop:]

    def reset(self) -> None:
        self.ready.fill(0)
        self._overlap.fill(0)
