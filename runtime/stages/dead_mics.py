"""Notice within a tenth of a second that a mic has died, and that it has come back."""

import numpy as np

from firbeam.core.aliases import Complexes
from firbeam.core.dsp.covariance import squared_norm

_DEAD, _ALIVE = 0.01, 0.03  # 20 and 15 dB under the median mic
_FRAMES_TO_DIE, _FRAMES_TO_RETURN = 6, 125  # in a pause, a dead mic's hiss may pass for the room


class DeadMics:
    """An adaptive beam must leave a dead mic out: it would trust it most, as it hears no noise."""

    def __init__(self, mics: int) -> None:
        self.is_alive = np.ones(mics, bool)
        self._frames = np.zeros(mics, int)  # for which each has seemed to be otherwise

    def have_changed(self, spectra: Complexes) -> bool:
        """Take in a frame, (bins, mics)."""
        powers = squared_norm(spectra.T)
        heard = np.sort(powers[powers > 0])
        if not len(heard):
            return False
        usual = heard[len(heard) // 2]
        seems_alive = powers > usual * np.where(self.is_alive, _DEAD, _ALIVE)
        self._frames = (self._frames + 1) * (seems_alive != self.is_alive)
        is_sure = self._frames >= np.where(self.is_alive, _FRAMES_TO_DIE, _FRAMES_TO_RETURN)
        if not is_sure.any() or not (self.is_alive ^ is_sure).any():
            return False
        self.is_alive, self._frames = self.is_alive ^ is_sure, self._frames * ~is_sure
        return True
