"""The echo's path from each playback channel to each mic.

A partitioned frequency-domain Kalman filter (Enzner and Vary, 2006). Each partition W of a path
has its own hop X of the playback. With the error E, and the gains G of `doubt.py`:

    Y = Σ W X        W += G E
"""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.echo.doubt import Doubt
from firbeam.core.dsp.echo.errors import Errors

# Trims are the dearest step. The late partitions are faint, and so is what gathers in them.
_EARLY_PARTS, _EARLY_TURNS, _LATE_TURNS = 8, 4, 16


class EchoPaths:
    """`weights` are (parts, channels, mics, bins), and `played` is (parts, channels, bins)."""

    def __init__(self, parts: int, channels: int, mics: int, hop: int) -> None:
        self.weights = np.zeros((parts, channels, mics, hop + 1), complex)
        self._turns, self._hop, self._hops = trim_turns(parts), hop, 0

    def echo(self, played: Complexes, parts: slice) -> Complexes:
        """What some of the partitions bring to each mic."""
        return np.asarray((self.weights[parts] * played[parts, :, None]).sum(axis=(0, 1)))

    def learn(self, played: Complexes, errors: Errors, doubt: Doubt, scale: Floats) -> None:
        """From errors that the `doubt` has weighed. Each bin is then multiplied by its `scale`."""
        self.weights += doubt.gains(played, errors)[:, :, None] * errors.spectra
        self.weights *= scale
        self._hops += 1
        for part, turns in enumerate(self._turns):
            if (self._hops + part) % turns == 0:
                taps = np.fft.irfft(self.weights[part])[..., : self._hop]
                self.weights[part] = np.fft.rfft(taps, 2 * self._hop)
                doubt.wander(part, self.weights[part], turns)


def trim_turns(parts: int) -> NDArray[np.int_]:
    """How often each partition is cut back to one hop of taps. The first must never look ahead."""
    ages = np.arange(parts)
    return np.select([ages == 0, ages <= _EARLY_PARTS], [1, _EARLY_TURNS], _LATE_TURNS)
