"""Whether someone is speaking. Events and the AGC share this one detector.

Each sound that has an onset is put on trial. It is speech once it has both held its level, as a
click or a knock does not, and then fallen, as a fan that starts up does not.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.covariance import squared_norm
from firbeam.runtime.stages.frame import HOP_S, Frame, Stage
from firbeam.runtime.stages.onsets import Onsets, OnsetsTables, vote_of

_PAUSE_S = 0.6  # longer than the gaps within a sentence
_DROPOUT_FRAMES = 12  # zeros for less than this are a gap in the stream, and not a quiet room
_QUIETEST = 1e-11  # -110 dBFS: under that lies only rounding, which may come and go as speech does

_OVER_FLOOR, _LEAST_LOUD = 10.0, 2  # a sound stands 10 dB over the floor, in a tone's two bins
_PLATEAU, _PLATEAU_FRAMES = 0.5, 5  # reverberation loses more than 3 dB in 80 ms
_CLICK_FRAMES = 2  # frames overlap, so a click holds for two
_FRAMES_TO_START, _FRAMES_TO_GO_ON = 5, 4  # a vowel holds for 80 ms, or nearly

_PART_BINS = 8  # the level of so many bins in two frames seldom falls far by chance
_FALL = 0.07  # 11.5 dB
_MAIN = 0.01  # only parts within 20 dB of the loudest count, and not the splash of a hum's start

_LAPSE_S = 0.2  # from a consonant to its vowel, and from a vowel to the end of its word
_TRIAL_S = 1.0  # what has not fallen by then is noise; any later, and the floor would rise


class SpeechTables(NamedTuple):
    onsets: OnsetsTables
    quietest: float
    parts: int  # of the voice's band, whose levels are watched for a fall
    edges: NDArray[np.int_]  # (parts + 1,), in bins

    @classmethod
    def of(cls, design: Beamformer, hz: Floats) -> Self:
        onsets = OnsetsTables.of(design, hz)
        bins = len(hz[onsets.voice])
        parts = max(bins // _PART_BINS, 1)
        edges = onsets.voice.start + np.ceil(np.arange(parts + 1) * bins / parts).astype(int)
        return cls(onsets, _QUIETEST * design.mics * len(hz), parts, edges)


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
        In which of the frame's bins a sound is starting, and how much it counts, from 0 to 1.
    """

    name, place, changes_frame = "speech", "before", False
    c_name = "speech"
    tables: SpeechTables

    def __init__(self, design: Beamformer, hz: Floats) -> None:
        self.tables = SpeechTables.of(design, hz)
        self._onsets = Onsets(self.tables.onsets)
        self.bins = self._onsets.voice
        heard = len(hz[self._onsets.band])
        self.operations = self.tables.onsets.operations + (4 * design.mics + 6) * heard
        self.reset()

    def reset(self) -> None:
        self._onsets.reset()
        self._latest, self._peaks, self._least = np.zeros((3, self.tables.parts))
        self._powers = deque([0.0], maxlen=_PLATEAU_FRAMES)
        self._sound: _Sound | None = None
        self.is_speech, self._held_frames, self._empty_frames = False, 0, 0
        self.vote = self.started_s = self.heard_s = self._vowel_s = 0.0

    @property
    def is_onset(self) -> NDArray[np.bool_]:
        return self._onsets.is_onset

    @property
    def is_on_trial(self) -> bool:
        """Whether a sound is going on that may be speech."""
        return self._sound is not None

    @property
    def is_held(self) -> bool:
        """Whether this frame holds more than a click."""
        return self._held_frames > _CLICK_FRAMES

    def update(self, frame: Frame) -> None:
        onsets, now_s, power = self._onsets, frame.time_s, squared_norm(frame.mics[0])
        self._empty_frames = 0 if power.any() else self._empty_frames + 1
        if 0 < self._empty_frames < _DROPOUT_FRAMES and not self.is_speech:
            self.vote, self._held_frames = 0.0, 0
            return
        level = power + self.tables.quietest
        onsets.update(level, frame.is_echo)
        self.vote = vote_of(onsets.is_onset[self.bins])
        is_loud = (level > _OVER_FLOOR * onsets.floor) & ~frame.is_echo
        loud = level[self.bins][is_loud[self.bins]]
        self._count_held(loud)
        latest = self._parts_of(level)
        parts, self._latest = (latest + self._latest) / 2, latest
        if self.vote and not self._sound:
            self._sound = _Sound(now_s - HOP_S, now_s)
            self._peaks[:], self._least = 0, _OVER_FLOOR * self._parts_of(onsets.floor)
        if sound := self._sound:
            has_ended = sound.vowel_s is not None and not len(loud)
            sound.has_fallen |= self._has_fallen(parts) or has_ended
            self._judge(sound, now_s)
        self._go_on_or_end(now_s)

    def take_over(self, old: Self) -> None:
        """Go on from what another has heard, and from its noise floor if the bins are the same."""
        self.is_speech, self.started_s = old.is_speech, old.started_s
        self.heard_s, self._vowel_s = old.heard_s, old._vowel_s
        self._onsets.take_over(old._onsets)

    def _parts_of(self, spectrum: Floats) -> Floats:
        edges = self.tables.edges
        return np.add.reduceat(spectrum[: edges[-1]], edges[:-1])

    def _count_held(self, loud: Floats) -> None:
        """For how many frames on end the power over the floor has kept up with that of late."""
        is_held = len(loud) >= _LEAST_LOUD and loud.sum() > _PLATEAU * max(self._powers)
        self._held_frames = self._held_frames + 1 if is_held else 0
        self._powers.append(loud.sum())

    def _has_fallen(self, parts: Floats) -> bool:
        """Whether any of the sound's main parts is now far under its peak."""
        if self.is_held:
            self._peaks = np.maximum(self._peaks, parts)
        is_main = self._peaks > np.maximum(self._least, _MAIN * self._peaks.max())
        return bool(np.any(is_main & (parts < _FALL * self._peaks)))

    def _go_on_or_end(self, now_s: float) -> None:
        if self.is_speech and self._held_frames and now_s - self._vowel_s < _LAPSE_S:
            self.heard_s = now_s
        if now_s - self.heard_s > _PAUSE_S and not (self._sound and self._sound.vowel_s):
            self.is_speech = False

    def _judge(self, sound: _Sound, now_s: float) -> None:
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
