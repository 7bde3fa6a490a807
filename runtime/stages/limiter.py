"""Apply a gain that varies, and hold it down ahead of any sample that would clip."""

import numpy as np

from firbeam.runtime.convolution.methods import Samples

_STEP_S = 0.004  # a quicker change of gain would click
_RELEASE_DB_S = 80.0  # slow enough that the lowest voice's waveform is not bent
_DEEPEST = 0.01  # it lets go from at most 40 dB down, so that a corrupt sample is soon forgotten


class Limiter:
    """The gain runs in a straight line over each step, to a value that suits it and the next:

        g[k] = min(gain, ceiling / peak[k], ceiling / peak[k + 1])

    Both ends of a line are then low enough for its step. The audio comes out two steps late.
    """

    def __init__(self, channels: int, sample_rate_hz: int, ceiling: float) -> None:
        self._ceiling = ceiling
        self._step = step = max(round(_STEP_S * sample_rate_hz), 1)
        self.delay_samples = 2 * step
        self._release = 10 ** (_RELEASE_DB_S * step / sample_rate_hz / 20)
        self._rise = np.repeat(np.arange(1, step + 1)[:, None] / step, channels, axis=1)
        self._filling, self._waiting, self._ready, self._sizes = np.zeros((4, step, channels))
        self.reset()

    def reset(self) -> None:
        for each in (self._filling, self._waiting, self._ready):
            each.fill(0)
        self.gain = 1.0  # that is wanted
        self._filled, self._peak, self._applied, self._share = 0, 0.0, 1.0, 1.0

    def apply(self, audio: Samples, steering: Samples) -> None:
        """In place. The peaks are those of `steering`, which may be the audio itself."""
        done = 0
        while done < len(audio):
            part = slice(done, done := min(done + self._step - self._filled, len(audio)))
            held = slice(self._filled, self._filled + done - part.start)
            self._sizes[held], self._filling[held] = steering[part], audio[part]
            audio[part] = self._ready[held]
            self._filled = held.stop % self._step
            if not self._filled:
                self._end_step()

    def _end_step(self) -> None:
        peak = float(np.abs(self._sizes, self._sizes).max())
        room = self._ceiling / max(self.gain * max(peak, self._peak), self._ceiling)
        self._share = min(room, max(self._share, _DEEPEST) * self._release)
        start, end = self._applied, self.gain * self._share
        gains = np.multiply(self._rise, end - start, self._sizes)
        gains += start
        np.multiply(self._waiting, gains, self._ready)
        self._waiting, self._filling = self._filling, self._waiting
        self._peak, self._applied = peak, end
