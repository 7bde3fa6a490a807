"""Take the late reverberation out of each mic, ahead of fixed beams.

It is what the frames from 32 ms back and beyond predict of the present one. An adaptive beam does
this in its own solve.
"""

import numpy as np

from firbeam.core.dsp.covariance import squared_norm, transformed
from firbeam.core.dsp.minimum_power import WeightedCovariance, prediction_weights
from firbeam.core.dsp.running import FrameStack, is_gap, turns
from firbeam.runtime.native.adaptive import DereverbTables, dereverb_operations
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage

_MEMORY_S = 6.0
_MOST_STACKED, _MOST_FRAMES = 32, 8  # frames × mics, and frames


class Dereverb(Stage):
    name, place, c_name = "dereverb", "before", "dereverb"
    tables: DereverbTables

    def __init__(self, bins: int, mics: int) -> None:
        self._bins, self._mics = bins, mics
        past = max(min(_MOST_STACKED // mics, _MOST_FRAMES), 1)
        self.tables = DereverbTables(1 + past, [0, *range(2, 2 + past)], _MEMORY_S / HOP_S)
        self.operations = dereverb_operations(bins, mics, 1 + past)
        self.reset()

    def reset(self) -> None:
        bins, mics, (frames, lags, memory) = self._bins, self._mics, self.tables
        self._stack, self._turns = FrameStack(lags), turns(bins)
        self._covariance = WeightedCovariance(bins, mics, frames * mics, memory)
        self._filters = np.zeros((bins, mics, (frames - 1) * mics), complex)

    def update(self, frame: Frame) -> None:
        stack, mics = self._stack.pushed(frame.mics), self._mics
        frame.mics -= transformed(self._filters, stack[..., mics:])
        if is_gap(stack[0, :, :mics]):
            self._covariance.break_off()
            return
        self._covariance.add(stack[0], squared_norm(frame.mics[0]) / mics)
        bins = next(self._turns)
        self._filters[bins] = prediction_weights(self._covariance, bins, mics).conj().mT
