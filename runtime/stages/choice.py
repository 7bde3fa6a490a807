"""The stage that passes one beam of a bank, and crossfades when the talker changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.bank import look_deg
from firbeam.core.beamformer import Beamformer
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.native.events import Collector
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.stages.course import Course
from firbeam.runtime.stages.following import Follower, FollowerTables
from firbeam.runtime.stages.frame import Frame, Stage

_FADE_HOPS = 2


class ChoiceTables(NamedTuple):
    looks: int  # the bank's own beams
    looks_deg: list[float]
    fall: Floats  # the share of the previous beam in each sample of a crossfade
    follower: FollowerTables


class Choice(Course, Stage):
    """The `designs` are those of the `bank`, and then any above them."""

    name, place, changes_frame = "choice", "before", False
    c_name = "choice"
    tables: ChoiceTables

    def __init__(
        self, designs: Sequence[Beamformer], bank: Sequence[Beamformer], hz: Floats, hop: int
    ) -> None:
        follower = FollowerTables.of(designs, bank, hz)
        fall = np.cos(np.linspace(0, np.pi / 2, _FADE_HOPS * hop + 1)[1:]) ** 2
        self.tables = ChoiceTables(len(bank), [look_deg(each) for each in bank], fall, follower)
        self.operations = follower.onsets.operations + follower.votes.operations + 3 * hop
        self._follower = Follower(follower)
        super().__init__(self.tables.looks_deg, len(designs))

    @property
    def beam(self) -> int:
        return self._beam

    def hold(self, beam: int | None) -> None:
        self._locked = beam

    def reset(self) -> None:
        super().reset()
        self._follower.reset()
        self._beam = self._previous = self._fading_hops = 0
        self._time_s = 0.0
        self._shares = self.tables.fall[:0]  # of the previous beam, in the frames to come

    def update(self, frame: Frame) -> None:
        frame.chosen, self._time_s = self._beam, frame.time_s
        if frame.time_s > 0:
            self._follower.update(frame.mics[0], frame.is_echo)
        if (locked := self._locked) is not None:
            self._follower.hold(locked)
        self._fading_hops = max(self._fading_hops - 1, 0)
        if self._follower.beam != self._beam and not self._fading_hops:
            self._beam, self._previous = self._follower.beam, self._beam
            self._shares, self._fading_hops = self.tables.fall, _FADE_HOPS
            self._note(self._beam, frame.time_s)

    def mix(self, beams: Samples) -> Samples:
        chosen, previous = beams[:, [self._beam]], beams[:, [self._previous]]
        if not self._fading_hops:
            return chosen
        shares, self._shares = np.split(self._shares, [len(beams)])
        return np.asarray(chosen + shares[:, None] * (previous - chosen))

    def take_over(self, old: Self) -> None:
        """Go on with another's beam, lock and track."""
        self._inherit(old)
        same = old.beam if old.beam < self._follower.beams else old.beam % self.tables.looks
        self._beam = same if (locked := self._locked) is None else locked
        self._follower.hold(self._beam)
        self._time_s = old._time_s
        self._note(self._beam, self._time_s)

    def in_c(self, state: Any) -> "ChoiceInC":
        return ChoiceInC(self.tables, state)


class ChoiceInC(Course):
    """Stands in for a `Choice`. Any thread may use it while C runs."""

    def __init__(self, tables: ChoiceTables, state: Any) -> None:
        self._lib, self._state = library("choice.h"), state
        self._choice = ffi.cast("fb_choice *", state)
        self._switches = Collector(self._choice.switches)
        super().__init__(tables.looks_deg, tables.follower.beams)

    @property
    def beam(self) -> int:
        return int(self._choice.beam)

    def hold(self, beam: int | None) -> None:
        if beam is None:
            self._lib.fb_choice_unlock(self._choice)
        else:
            self._lib.fb_choice_lock(self._choice, beam)

    def collect(self) -> None:
        self._switches.pass_to(lambda switch: self._note(switch.beam, switch.time_s))

    def take_over(self, old: Self) -> None:
        """Once C has: it has noted the beam that it took."""
        with self._switches.lock:
            self._inherit(old)
