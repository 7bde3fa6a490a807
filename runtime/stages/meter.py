"""How loud the latest speech is, for the AGC."""

import math
from collections import deque
from typing import Self

from firbeam.core.dsp.covariance import TINY
from firbeam.runtime.stages.frame import HOP_S
from firbeam.runtime.stages.speech import Speech

LOUD_WORD_DB = 6.0  # a vowel may be so much over the level of its sentence

_WINDOW_HOPS = round(1.5 / HOP_S)  # a few words: a longer window is slow after a loud talker
_LAST_TURN_HOPS = 6  # what the level before a pause weighs against the speech after it
_GAP_S = 0.2  # shorter gaps count as speech
_MOST_CLICK_DB = 10.0  # a click counts as no more than this over the speech


class Meter:
    """The mean power of the latest speech. A sound counts only once it has proved to be speech."""

    def __init__(self) -> None:
        self._spoken: deque[float] = deque(maxlen=_WINDOW_HOPS)  # since the last pause
        self._on_trial: deque[float] = deque(maxlen=_WINDOW_HOPS)
        self.level_db: float | None = None
        self._last_turn_db: float | None = None
        self._heard_s = 0.0

    def update(self, power: float, speech: Speech, now_s: float) -> None:
        if self.level_db is not None and not speech.is_held:
            power = min(power, 10 ** ((self.level_db + _MOST_CLICK_DB) / 10))
        if speech.is_on_trial or is_heard(speech, now_s):
            self._on_trial.append(power)
        if speech.is_speech and speech.heard_s != self._heard_s:
            self._heard_s = speech.heard_s
            self._accept_trial()
        elif not speech.is_on_trial and now_s - speech.heard_s >= _GAP_S:
            self._on_trial.clear()
        if not speech.is_speech:  # the next to speak may be someone else
            self._spoken.clear()
            self._last_turn_db = self.level_db

    def on_trial_db(self) -> float:
        return _mean_db(self._on_trial)

    def take_over(self, old: Self) -> None:
        self._spoken.extend(old._spoken)
        self.level_db, self._last_turn_db = old.level_db, old._last_turn_db
        self._heard_s = old._heard_s

    def _accept_trial(self) -> None:
        self._spoken.extend(self._on_trial)
        self._on_trial.clear()
        if not (hops := len(self._spoken)):
            return
        self.level_db = _mean_db(self._spoken)
        if self._last_turn_db is not None:
            share = _LAST_TURN_HOPS / (_LAST_TURN_HOPS + hops) * (1 - hops / _WINDOW_HOPS)
            self.level_db += share * limited(self._last_turn_db - self.level_db, LOUD_WORD_DB)


def is_heard(speech: Speech, now_s: float) -> bool:
    """Whether speech is going on, and not in a gap."""
    return speech.is_speech and now_s - speech.heard_s < _GAP_S


def power_db(power: float) -> float:
    return 10 * math.log10(power + TINY)


def limited(value: float, most: float) -> float:
    return min(max(value, -most), most)


def _mean_db(powers: deque[float]) -> float:
    return power_db(sum(powers) / max(len(powers), 1))
