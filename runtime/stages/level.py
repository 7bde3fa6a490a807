"""The stage that brings speech to a steady level."""

import math
from typing import Self

import numpy as np

from firbeam.core.dsp.covariance import TINY
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage
from firbeam.runtime.stages.limiter import Limiter
from firbeam.runtime.stages.speech import Speech

AGC_DB = -23.0

_MOST_GAIN_DB = 30.0


class Level(Stage):
    """All channels get one gain, which suits the loudest."""

    name, place, changes_frame = "agc", "after", False

    def __init__(self, speech: Speech, level_db: float, channels: int, rate_hz: int) -> None:
        self._speech, self._level_db = speech, level_db
        self._limiter = Limiter(channels, rate_hz)
        self.delay_samples = self._limiter.delay_samples
        self._hop = np.zeros((channels, 2 * round(HOP_S * rate_hz) + 4))
        self.reset()

    def reset(self) -> None:
        self._limiter.reset()
        self.steering: Samples | None = None  # a side chain's output, for the frames to come
        self._filled = self._frames = 0
        self._power = self._gain_db = 0.0

    def finish(self, out: Samples) -> None:
        steering = out
        if self.steering is not None:
            steering, self.steering = self.steering[: len(out)], self.steering[len(out) :]
        self._hop[:, self._filled : self._filled + len(out)] = steering.T
        self._filled += len(out)
        self._limiter.apply(out, steering)

    def update(self, frame: Frame) -> None:
        hop, self._filled = self._hop[:, : self._filled], 0
        power = float(np.vecdot(hop, hop).max()) / hop.shape[1]
        if self._speech.is_speech and frame.time_s - self._speech.heard_s < 0.1:
            self._frames += 1
            self._power += (min(power, 10) - self._power) / min(self._frames, 1 / HOP_S)
            wanted_db = min(self._level_db - 10 * math.log10(self._power + TINY), _MOST_GAIN_DB)
            self._gain_db += 0.1 * (wanted_db - self._gain_db)
        self._limiter.gain = 10 ** (self._gain_db / 20)

    def take_over(self, old: Self) -> None:
        """Go on with another's gain."""
        self._frames, self._power, self._gain_db = old._frames, old._power, old._gain_db
        self._limiter.gain = old._limiter.gain
