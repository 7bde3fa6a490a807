"""What a caller sees of following, whether NumPy or C runs it: the track and the lock."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple
from weakref import ref

from firbeam.runtime.track import Switch


class _Held(NamedTuple):
    look_deg: float
    beam: int = 0  # it wins if it looks just there, since others may do so at another height


class _Lock:
    """Chains that take over from each other share one. Any thread may set it, and none waits."""

    def __init__(self) -> None:
        self.held: _Held | None = None
        self._courses: list[ref[Course]] = []

    def add(self, course: "Course") -> None:
        self._courses = [*(each for each in self._courses if each()), ref(course)]
        self._pass_on()

    def set(self, held: _Held | None) -> None:
        self.held = held
        self._pass_on()

    def _pass_on(self) -> None:
        held = self.held
        for each in self._courses:
            if course := each():
                course.hold(course.beam_for(held) if held else None)
        if held is not self.held:  # another thread has set it meanwhile
            self._pass_on()


class Course(ABC):
    """Of the `beams`, the first are a bank with these looks, and the track names only those."""

    def __init__(self, looks_deg: Sequence[float], beams: int) -> None:
        self._looks_deg, self._beams, self._lock = looks_deg, beams, _Lock()
        self._lock.add(self)
        self.reset()

    @property
    @abstractmethod
    def beam(self) -> int:
        """The one that is heard, counted from 0."""

    @abstractmethod
    def hold(self, beam: int | None) -> None:
        """From the next hop on, stay on this beam, or follow the talker."""

    def collect(self) -> None:  # noqa: B027
        """Note the switches that are not yet in the track."""

    @property
    def track(self) -> list[Switch]:
        self.collect()
        return self._track

    @property
    def latest(self) -> Switch:
        self.collect()
        return self._latest

    def reset(self) -> None:
        self.unlock()
        self._latest = Switch(0.0, 1, self._looks_deg[0])
        self._track = [self._latest]

    def lock(self, look_deg: float | None) -> None:
        """From the next hop on, hold the present beam or the nearest to an azimuth."""
        if look_deg is not None:
            self._lock.set(_Held(look_deg))
        elif not self._lock.held:
            beam = self.beam
            self._lock.set(_Held(self._looks_deg[beam % len(self._looks_deg)], beam))

    def unlock(self) -> None:
        self._lock.set(None)

    def share_lock(self, other: "Course") -> None:
        self._lock = other._lock
        self._lock.add(self)

    def beam_for(self, held: _Held) -> int:
        apart_deg = [abs((each - held.look_deg + 180) % 360 - 180) for each in self._looks_deg]
        if held.beam < self._beams and not apart_deg[held.beam % len(apart_deg)]:
            return held.beam
        return apart_deg.index(min(apart_deg))

    def _inherit(self, old: "Course") -> None:
        """Go on with another's lock and track."""
        self.share_lock(old)
        self._track, self._latest, old._track = old.track, old.latest, []

    def _note(self, beam: int, time_s: float) -> None:
        index = beam % len(self._looks_deg)
        switch = Switch(max(time_s, 0.0), index + 1, self._looks_deg[index])
        if switch[1:] != self._latest[1:]:
            self._latest = switch
            self._track.append(switch)
