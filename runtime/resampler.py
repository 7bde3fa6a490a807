"""Change the rate of a stream. soxr would hold it back by over 100 ms."""

import math

import numpy as np

from firbeam.core.audio.pcm import Block

_HALF_WIDTH = 20  # samples at the lower rate, which is also the delay
_KAISER_BETA = 9.0  # flat to 0.85 of the lower Nyquist frequency, and 90 dB down from 1.15 of it
_MOST_FRAMES = 4096  # at once, since each is spread over all its taps


class Resampler:
    """A polyphase windowed sinc, which gives out each sample as soon as it can be known.

    With `align` the output is not late, but comes late: `finish` gives the end of it.
    """

    def __init__(self, from_hz: int, to_hz: int, channels: int, *, align: bool = False) -> None:
        self.channels = channels
        common_hz = math.gcd(from_hz, to_hz)
        self._up, self._down = to_hz // common_hz, from_hz // common_hz
        stretch = max(self._up, self._down)
        half = _HALF_WIDTH * stretch if stretch > 1 else 0
        taps = np.sinc(np.arange(-half, half + 1) / stretch) * np.kaiser(2 * half + 1, _KAISER_BETA)
        taps = np.pad(taps * self._up / taps.sum(), (0, -len(taps) % self._up))
        self._phases = taps.reshape(-1, self._up).T.astype(np.float32)
        self._history = np.zeros((self._phases.shape[1] - 1, channels), np.float32)
        # The next output's time from the next input's, in steps of the fine rate.
        self._next = self._skipped = half * align

    def process(self, block: Block) -> Block:
        """From (frames, channels) to as many frames as are due."""
        if self._up == self._down:
            return block
        parts = np.array_split(block, 1 + len(block) * self._up // (self._down * _MOST_FRAMES))
        return np.concatenate([self._filtered(part, len(part) * self._up) for part in parts])

    def finish(self) -> Block:
        """The frames that `align` has held back."""
        silence = np.zeros((math.ceil(self._skipped / self._up), self.channels), np.float32)
        return self._filtered(silence, self._skipped)

    def _filtered(self, block: Block, until: int) -> Block:
        audio, kept = np.concatenate([self._history, block]), len(self._history)
        times = np.arange(self._next, until, self._down)
        self._next += len(times) * self._down - len(block) * self._up
        self._history = audio[len(audio) - kept :]
        recent = audio[kept + times[:, None] // self._up - np.arange(kept + 1)]
        return np.asarray(np.einsum("ft,ftc->fc", self._phases[times % self._up], recent))
