"""Whether someone is speaking. Events and the AGC share this one detector."""

import math
from typing import Self

import numpy as np

from firbeam.core.dsp.covariance import TINY
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage
from firbeam.runtime.stages.onsets import Onsets

_QUORUM, _FULL_VOTE = 0.02, 0.07
_KEPT = math.exp(-HOP_S / 0.3)
_ENOUGH = 4.0
_PAUSE_S = 0.5


class Speech(Stage):
    name, place, changes_frame = "speech", "before", False

    def __init__(self, band: slice, bins: int, mics: int) -> None:
        self.band, self._sizes, self._level = band, np.zeros((bins, mics)), np.zeros(bins)
        self.reset()

    def reset(self) -> None:
        self._onsets = Onsets(len(self._level))
        self.is_onset = np.zeros(len(self._level), bool)
        self.is_speech = False
        self.vote = self.started_s = self.heard_s = self._evidence = 0.0

    def update(self, frame: Frame) -> None:
        sizes = np.abs(frame.mics[0, self.band], self._sizes)
        level = np.vecdot(sizes, sizes, self._level)
        level += TINY
        np.greater(self._onsets.update(level), frame.is_echo[self.band], self.is_onset)
        share = np.count_nonzero(self.is_onset) / len(level)
        self.vote = min(share / _FULL_VOTE, 1) if share > _QUORUM else 0.0
        if self.vote:
            if not self.is_speech and self._evidence < 1:
                self.started_s = frame.time_s - HOP_S
            self.heard_s = frame.time_s
        self._evidence = self._evidence * _KEPT + self.vote
        if self._evidence > _ENOUGH:
            self.is_speech = True
        if frame.time_s - self.heard_s > _PAUSE_S:
            self.is_speech, self._evidence = False, 0.0

    def take_over(self, old: Self) -> None:
        """Go on from what another has heard."""
        self.is_speech, self.started_s, self.heard_s = old.is_speech, old.started_s, old.heard_s
