"""Cancel the device's own sound in each mic, and tell the later stages what is left of it."""

import math

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.covariance import squared_norm
from firbeam.core.dsp.echo import EchoCanceller
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.frame import Frame, Stage, frame_stft

TAIL_MS = 250.0


class Echo(Stage):
    """It works on the samples, so it adds no delay and leaves the beams their exact filters."""

    name, place, changes_frame = "echo", "before", False

    def __init__(self, mics: int, channels: int, sample_rate_hz: int, tail_ms: float) -> None:
        hop = frame_stft(sample_rate_hz).hop
        self._mics = mics
        self._sizes = mics, channels, hop, math.ceil(tail_ms / 1000 * sample_rate_hz / hop)
        self.reset()

    @property
    def problem(self) -> str | None:
        """Why nothing is being cancelled, and the fix. Any thread may ask."""
        return None

    def reset(self) -> None:
        self._canceller, self._is_tracing = EchoCanceller(*self._sizes), False

    def cancel(self, block: Samples, side_chain: Samples | None) -> tuple[Samples, Samples | None]:
        """The mics of each, less the echo of its own playback, for at most the rest of a hop."""
        self._is_tracing |= side_chain is not None
        if not self._is_tracing:
            return self._canceller.cancel(*self._split(block)).astype(np.float32), None
        traced = self._canceller.trace(*self._split(block))
        mix = self._canceller.cancel(*self._split(block if side_chain is None else side_chain))
        return traced.astype(np.float32), mix.astype(np.float32)

    def update(self, frame: Frame) -> None:
        frame.echo[:] = self._canceller.left[: len(frame.echo)]
        frame.is_echo[:] = 4 * frame.echo > squared_norm(frame.mics[0]) / self._mics

    def _split(self, block: Samples) -> tuple[Floats, Floats]:
        return block[:, : self._mics].astype(float), block[:, self._mics :].astype(float)
