"""The bend that a small loudspeaker and its amplifier give to loud samples.

It is a curve with no memory, ahead of the paths (Stenger and Kellermann, 2000): the sample itself,
and then what a set of clippers leave of it, each with a coefficient. Those are found by recursive
least squares on the mean of the mics. Full scale is 1.
"""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import Partitions, last_hop, of_one_hop

_ODD = 2.0 ** -np.arange(1, 7, 0.5)  # where the slope may change, on both sides alike
_EVEN = 2.0 ** -np.array([2.0, 4.0, 7.0])  # and where the two sides may part
PARTS = 3  # of the paths, which hold most of their power
_KEPT = 0.995  # a memory of 3 s
_STIFFNESS = 200.0  # 1 / the variance of a coefficient, before any audio


class Loudspeaker:
    """All playback channels share one curve."""

    def __init__(self, channels: int, hop: int) -> None:
        count = 1 + len(_ODD) + len(_EVEN)
        self._coefficients, self._information = np.eye(count)[0], np.zeros((count, count))
        self._terms = Partitions(PARTS, (count, channels), hop)

    def bent(self, audio: Floats) -> Floats:
        return np.asarray(self._coefficients @ _terms(audio).swapaxes(0, 1))

    def learn(self, audio: Floats, paths: Complexes, error: Complexes, noise: Floats) -> None:
        """From one hop. `paths` are (parts, channels, bins), and lead to that `error`."""
        self._terms.next_hop()
        self._terms.set_present(_terms(audio))
        heard = (self._terms.spectra[: len(paths)] * paths[:, None]).sum(axis=(0, 2))
        scale = 1 / np.sqrt(noise)
        slopes = (of_one_hop(last_hop(heard)) * scale).view(float)
        self._information = _KEPT * self._information + slopes @ slopes.T
        stiff = self._information + _STIFFNESS * np.eye(len(slopes))
        change = np.linalg.solve(stiff, slopes @ (error * scale).view(float))
        # The level is the paths' business, or the two would wander off in opposite ways.
        along = self._information @ self._coefficients
        level = along @ change / (along @ self._coefficients + TINY)
        self._coefficients += change - level * self._coefficients


def _terms(audio: Floats) -> Floats:
    """From (channels, samples) to (terms, channels, samples)."""
    size = np.abs(audio)
    odd, even = (np.maximum(size - each[:, None, None], 0) for each in (_ODD, _EVEN))
    return np.concatenate([audio[None], odd * np.sign(audio), even])
