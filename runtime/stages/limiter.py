"""Apply a gain that varies, and hold it down ahead of any sample that would clip."""

from typing import NamedTuple, Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.runtime.convolution.methods import Samples

_STEP_S = 0.004  # a quicker change of gain would click
_RELEASE_DB_S = 80.0  # slow enough that the lowest voice's waveform is not bent
_DEEPEST = 0.01  # it lets go from at most 40 dB down, so that a corrupt sample is soon forgotten


class LimiterTables(NamedTuple):
    step: int  # samples
    ceiling: float
    release: float  # the factor by which it lets go in a step

    @classmethod
    def of(cls, sample_rate_hz: int, ceiling: float) -> Self:
        step = max(round(_STEP_S * sample_rate_hz), 1)
        return cls(step, ceiling, 10 ** (_RELEASE_DB_S * step / sample_rate_hz / 20))


class Limiter:
    """The gain runs in a straight line over each step, to a value that suits it and the next:

        g[k] = min(gain, ceiling / peak[k], ceiling / peak[k + 1])

    Both ends of a line are then low enough for its step. The audio comes out two steps late.
    """

    def __init__(self, tables: LimiterTables, channels: int) -> None:
        self._step, self._ceiling, self._release = tables
        self._channels, self.delay_samples = channels, 2 * tables.step
        self.reset()

    def reset(self) -> None:
        self._held: Floats = np.zeros((self.delay_samples, self._channels))  # the oldest first
        self.gain = 1.0  # that is wanted
        self._share = 1.0  # of that, which the peaks allow
        self._line = np.ones(self._step)  # the gains of the step that is going out
        self._filled, self._peak, self._last_peak = 0, 0.0, 0.0

    def apply(self, audio: Samples, steering: Samples) -> None:
        """In place. The peaks are those of `steering`, which may be the audio itself."""
        done = 0
        while count := min(len(audio) - done, self._step - self._filled):
            part = slice(done, done := done + count)
            self._peak = max(self._peak, float(np.abs(steering[part]).max()))
            held = np.concatenate([self._held, audio[part]], dtype=np.float64)
            audio[part] = self._line[self._filled :][:count, None] * held[:count]
            self._held, self._filled = held[count:], self._filled + count
            if self._filled == self._step:
                self._end_step()

    def _end_step(self) -> None:
        room = self._ceiling / max(self.gain * max(self._peak, self._last_peak), self._ceiling)
        self._share = min(room, max(self._share, _DEEPEST) * self._release)
        self._line = np.linspace(self._line[-1], self.gain * self._share, self._step + 1)[1:]
        self._filled, self._peak, self._last_peak = 0, 0.0, self._peak
