"""Whether someone is speaking. Events and the AGC share this one detector.

Each sound that has an onset is put on trial. It is speech once it has both held its level, as a
click or a knock does not, and then fallen, as a fan that starts up does not.
"""

from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage
from firbeam.runtime.stages.onsets import Onsets, vote_of

_PAUSE_S = 0.6  # longer than the gaps within a sentence
_DROPOUT_FRAMES = 12  # zeros for less than this are a gap in the stream, and not a quiet room
_QUIETEST = 1e-11  # -110 dBFS: under that lies only rounding, which may come and go as speech does

_OVER_FLOOR, _LEAST_LOUD = 10.0, 2  # a sound stands 10 dB over the floor, in a tone's two bins
_PLATEAU, _PLATEAU_FRAMES = 0.5, 5  # reverberation loses more than 3 dB in 80 ms
_CLICK_FRAMES = 2  # frames overlap, so a click holds for two
_FRAMES_TO_START, _FRAMES_TO_GO_ON = 5, 4  # a vowel holds for 80 ms, or nearly

_GROUP_BINS = 8  # the level of so many bins in two frames seldom falls far by chance
_FALL = 0.07  # 11.5 dB
_MAIN = 0.01  # only groups within 20 dB of the loudest count, and not the splash of a hum's start

_LAPSE_S = 0.2  # from a consonant to its vowel, and from a vowel to the end of its word
_TRIAL_S = 1.0  # what has not fallen by then is noise; any later, and the floor would rise


@dataclass
class _Sound:
    start_s: float
    latest_s: float  # when it last held its level, however briefly
    vowel_s: float | None = None  # when it last did so for long enough
    has_fallen: bool = False


class Speech(Stage):
    """It listens to the frame's `bins` at all mics, and needs no geometry.

    Attributes
    ----------
    is_speech, started_s, heard_s
        Whether speech is going on, when it began, and when it was last heard.
    is_onset, vote
        The `bins` in which a sound is starting, and how much this frame counts, from 0 to 1.
    """

    name, place, changes_frame = "speech", "before", False

    def __init__(self, design: Beamformer, hz: Floats) -> None:
        self._onsets = onsets = Onsets(design, hz)
        self.bins = slice(*(onsets.band.start + n for n in (onsets.voice.start, onsets.voice.stop)))
        self.is_onset = onsets.is_onset[onsets.voice]
        self._sizes = np.zeros((len(onsets.recent), design.mics))
        self._level = np.zeros(len(onsets.recent))
        self._quietest = _QUIETEST * design.mics * len(hz)
        bins = len(self.is_onset)
        self._scratch, self._is_loud = np.zeros(bins), np.zeros(bins, bool)
        groups = max(bins // _GROUP_BINS, 1)
        self._sums = np.equal.outer(range(groups), np.arange(bins) * groups // bins).astype(float)
        self._groups, self._peaks, self._least = np.zeros((3, groups))
        self.reset()

    def reset(self) -> None:
        self._onsets.reset()
        self._groups.fill(0)
        self._powers = deque([0.0], maxlen=_PLATEAU_FRAMES)
        self._sound: _Sound | None = None
        self.is_speech, self._held_frames, self._empty_frames = False, 0, 0
        self.vote = self.started_s = self.heard_s = self._vowel_s = 0.0

    @property
    def is_on_trial(self) -> bool:
        """Whether a sound is going on that may be speech."""
        return self._sound is not None

    @property
    def is_held(self) -> bool:
        """Whether this frame holds more than a click."""
        return self._held_frames > _CLICK_FRAMES

    def update(self, frame: Frame) -> None:
        onsets, now_s = self._onsets, frame.time_s
        sizes = np.abs(frame.mics[0, onsets.band], self._sizes)
        np.vecdot(sizes, sizes, self._level)
        self._empty_frames = 0 if self._level.any() else self._empty_frames + 1
        if 0 < self._empty_frames < _DROPOUT_FRAMES and not self.is_speech:
            self.vote, self._held_frames = 0.0, 0
            return
        self._level += self._quietest
        onsets.update(self._level, frame.is_echo[onsets.band])
        self.vote = vote_of(self.is_onset)
        self._count_held(frame)
        if self.vote and not self._sound:
            self._sound = _Sound(now_s - HOP_S, now_s)
            self._peaks.fill(0)
            self._least[:] = _OVER_FLOOR * (self._sums @ onsets.floor[onsets.voice])
        self._watch_for_fall()
        if self._sound:
            self._try(self._sound, now_s)
        if self.is_speech and self._held_frames and now_s - self._vowel_s < _LAPSE_S:
            self.heard_s = now_s
        if now_s - self.heard_s > _PAUSE_S and not (self._sound and self._sound.vowel_s):
            self.is_speech = False

    def take_over(self, old: Self) -> None:
        """Go on from what another has heard, and from its noise floor if the bins are the same."""
        self.is_speech, self.started_s = old.is_speech, old.started_s
        self.heard_s, self._vowel_s = old.heard_s, old._vowel_s
        self._onsets.take_over(old._onsets)

    def _count_held(self, frame: Frame) -> None:
        """For how many frames on end the power over the floor has kept up with that of late."""
        voice, is_loud = self._onsets.voice, self._is_loud
        level = self._level[voice]
        np.greater(
            level, np.multiply(self._onsets.floor[voice], _OVER_FLOOR, self._scratch), is_loud
        )
        np.greater(is_loud, frame.is_echo[self.bins], is_loud)
        power = float(level.sum(where=is_loud))
        is_held = np.count_nonzero(is_loud) >= _LEAST_LOUD and power > _PLATEAU * max(self._powers)
        self._held_frames = self._held_frames + 1 if is_held else 0
        self._powers.append(power)

    def _watch_for_fall(self) -> None:
        latest = self._sums @ self._level[self._onsets.voice]
        groups, self._groups = (latest + self._groups) / 2, latest
        if self._sound:
            if self.is_held:
                np.maximum(self._peaks, groups, out=self._peaks)
            is_main = self._peaks > np.maximum(self._least, _MAIN * self._peaks.max())
            has_fallen = (is_main & (groups < _FALL * self._peaks)).any()
            has_ended = self._sound.vowel_s and not self._is_loud.any()
            self._sound.has_fallen |= bool(has_fallen or has_ended)

    def _try(self, sound: _Sound, now_s: float) -> None:
        if self._held_frames:
            sound.latest_s = now_s
        if self._held_frames >= (_FRAMES_TO_GO_ON if self.is_speech else _FRAMES_TO_START):
            sound.vowel_s = now_s
        is_overdue = now_s - sound.start_s > _TRIAL_S
        if sound.vowel_s is None:
            if now_s - sound.latest_s > _LAPSE_S or (is_overdue and not self._held_frames):
                self._sound = None
        elif sound.has_fallen:
            if not self.is_speech:
                self.is_speech, self.started_s = True, sound.start_s
            self.heard_s, self._vowel_s = sound.latest_s, sound.vowel_s
            if is_overdue or not self._held_frames:
                self._sound = None
        elif is_overdue:
            self._onsets.accept_as_noise()
            self._sound = None
