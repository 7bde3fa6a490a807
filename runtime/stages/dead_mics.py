"""Notice that a mic has died, and that it has come back."""

import numpy as np

from firbeam.core.aliases import Complexes
from firbeam.core.dsp.covariance import squared_norm

_DEAD, _ALIVE = 0.01, 0.03  # 20 and 15 dB under the median mic
_FRAMES_TO_DIE, _FRAMES_TO_RETURN = 6, 125  # in a pause, a dead mic's hiss may pass for the room
_RISE, _RISE_FRAMES = 10, 4  # a dead mic's hiss never rises by 10 dB in 64 ms


class DeadMics:
    """An adaptive beam must leave a dead mic out: it would trust it most, as it hears no noise.

    When half the mics are far under the others, they may be dead or the others may be in the wind.
    They are then left out only while their own level shows no sign of life.
    """

    def __init__(self, mics: int) -> None:
        self.is_alive, self._is_doubted = np.ones(mics, bool), np.zeros(mics, bool)
        self._frames = np.zeros(mics, int)  # for which each has seemed to be otherwise
        self._steady_frames = np.full(mics, _FRAMES_TO_RETURN)
        self._before = [np.full(mics, np.inf)] * _RISE_FRAMES

    def have_changed(self, spectra: Complexes) -> bool:
        """Take in a frame, (bins, mics)."""
        powers = squared_norm(spectra.T)
        heard = np.sort(powers[powers > 0])
        if not len(heard):
            return False
        has_risen, self._before = powers > _RISE * self._before[0], [*self._before[1:], powers]
        self._steady_frames = (self._steady_frames + 1) * ~has_risen
        least = np.where(self.is_alive, _DEAD, _ALIVE)
        is_low = powers <= least * heard[(len(heard) - 1) // 2]
        is_steady = self._steady_frames >= _FRAMES_TO_RETURN
        seems_dead = is_low | (is_steady & (powers <= least * heard[len(heard) // 2]))

        self._frames = (self._frames + 1) * (seems_dead == self.is_alive)
        changes = self._frames >= np.where(self.is_alive, _FRAMES_TO_DIE, _FRAMES_TO_RETURN)
        changes |= self._is_doubted & has_risen
        if not changes.any() or not (self.is_alive ^ changes).any():
            return False
        self._is_doubted = np.where(changes, self.is_alive & ~is_low, self._is_doubted)
        self.is_alive, self._frames = self.is_alive ^ changes, self._frames * ~changes
        return True
