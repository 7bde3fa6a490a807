"""Take the late reverberation out of each mic, ahead of fixed beams.

It is what the frames from 32 ms back and beyond predict of the present one. An adaptive beam does
this in its own solve.
"""

import numpy as np

from firbeam.core.dsp.covariance import squared_norm, transformed
from firbeam.core.dsp.minimum_power import WeightedCovariance, prediction_weights
from firbeam.core.dsp.running import FrameStack, is_gap, turns
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage

_MEMORY_S = 6.0
_MOST_STACKED, _MOST_FRAMES = 32, 8  # frames × mics, and frames


class Dereverb(Stage):
    name, place = "dereverb", "before"

    def __init__(self, bins: int, mics: int) -> None:
        self._bins, self._mics = bins, mics
        self._past = max(min(_MOST_STACKED // mics, _MOST_FRAMES), 1)
        self.reset()

    def reset(self) -> None:
        bins, mics, past = self._bins, self._mics, self._past
        self._stack, self._turns = FrameStack([0, *range(2, 2 + past)]), turns(bins)
        self._covariance = WeightedCovariance(bins, mics, (1 + past) * mics, _MEMORY_S / HOP_S)
        self._filters = np.zeros((bins, mics, past * mics), complex)

    def update(self, frame: Frame) -> None:
        stack, mics = self._stack.pushed(frame.mics), self._mics
        frame.mics -= transformed(self._filters, stack[..., mics:])
        if is_gap(stack[0, :, :mics]):
            self._covariance.break_off()
            return
        self._covariance.add(stack[0], squared_norm(frame.mics[0]) / mics)
        _, bins = next(self._turns)
        self._filters[bins] = prediction_weights(self._covariance, bins, mics).conj().mT
