"""The stage that tells other programs when someone speaks, and from where."""

from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple, Self

from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.aliases import Floats
from firbeam.runtime.events import Event
from firbeam.runtime.native.events import Collector
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.stages.frame import Frame, Stage
from firbeam.runtime.stages.locator import Locator, LocatorTables
from firbeam.runtime.stages.speech import Speech

MOST_EVENTS = 4096  # about an hour of talk; beyond that, the oldest that nobody took are dropped

_FRAMES_TO_TELL, _FRAMES_TO_SETTLE = 2, 3  # of full votes, so more than a click has
_MOVED_DEG = 6
_REST_S = 0.3  # the least time between two directions


class ReporterTables(NamedTuple):
    locator: LocatorTables | None


class _Outbox:
    """The events that wait for a caller, whether NumPy or C has found them."""

    def __init__(self) -> None:
        self._queue: deque[Event] = deque(maxlen=MOST_EVENTS)  # its ends are safe across threads

    def drained(self) -> list[Event]:
        """Take the events that are waiting. Any thread may."""
        events = []
        with suppress(IndexError):
            while True:
                events.append(self._queue.popleft())
        return events

    def reset(self) -> None:
        self._queue.clear()

    def _post(self, event: Event) -> None:
        """With no more digits than it means."""
        time_s, kind, azimuth_deg, elevation_deg = event
        if azimuth_deg is not None and elevation_deg is not None:
            azimuth_deg, elevation_deg = round(azimuth_deg, 1) % 360, round(elevation_deg, 1) + 0.0
        self._queue.append(Event(round(time_s, 3), kind, azimuth_deg, elevation_deg))


class Reporter(_Outbox, Stage):
    """It only listens. Without a `locator` it gives no directions."""

    name, place, changes_frame = "events", "before", False
    c_name = "reporter"

    def __init__(self, speech: Speech, locator: LocatorTables | None) -> None:
        super().__init__()
        self.tables = ReporterTables(locator)
        self.operations = locator.votes.operations + locator.grid.size if locator else 0
        self._speech, self._locator = speech, Locator(locator) if locator else None
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._latest, self._is_retired = Event(0.0, "silence"), False
        self._direction: Floats | None = None  # the last that was told in this speech
        self._candidate: Floats | None = None
        self._settled_frames = 0.0
        if self._locator:
            self._locator.reset()

    def update(self, frame: Frame) -> None:
        speech, locator = self._speech, self._locator
        if not speech.is_speech:
            self.end_speech()
        elif self._latest.event == "silence":
            self._tell(Event(speech.started_s, "speech"))
        if not locator:
            return
        if speech.vote:
            locator.vote(frame.mics[0], speech.is_onset, speech.vote)
        if not speech.is_speech and not speech.is_on_trial:
            locator.reset()
        elif speech.is_speech and (speech.heard_s == frame.time_s or self._direction is None):
            self._locate(locator)

    def end_speech(self) -> None:
        """Close any speech that is open."""
        if self._latest.event != "silence":
            self._tell(Event(self._speech.heard_s, "silence"))
            self._direction = self._candidate = None

    def take_over(self, old: Self) -> None:
        """Share another's queue, so that either may be drained, and report in its place."""
        self._queue, self._latest, self._direction = old._queue, old._latest, old._direction
        old._is_retired = True

    def in_c(self, state: Any) -> "ReporterInC":
        return ReporterInC(state)

    def _locate(self, locator: Locator) -> None:
        """Tell the first direction at once, and another when the votes have settled on it."""
        if locator.frames < _FRAMES_TO_TELL:
            return
        found, now_s = locator.direction(), self._speech.heard_s
        if self._candidate is None or locator.apart_deg(found, self._candidate) > _MOVED_DEG:
            self._candidate, self._settled_frames = found, locator.frames + _FRAMES_TO_SETTLE
        if self._direction is None or (
            locator.apart_deg(found, self._direction) >= _MOVED_DEG
            and locator.frames >= self._settled_frames
            and now_s - self._latest.time_s >= _REST_S
        ):
            self._direction = found
            self._tell(Event(now_s, "direction", *angles_deg(found)))

    def _tell(self, event: Event) -> None:
        self._latest = event._replace(time_s=max(event.time_s, self._latest.time_s))
        if not self._is_retired:
            self._post(self._latest)


class ReporterInC(_Outbox):
    """Stands in for a `Reporter`. Any thread may use it while C runs."""

    def __init__(self, state: Any) -> None:
        super().__init__()
        self._lib, self._state = library("reporter.h"), state
        self._reporter = ffi.cast("fb_reporter *", state)
        self._events = Collector(self._reporter.events)

    def collect(self) -> None:
        self._events.pass_to(self._post_from_c)

    def drained(self) -> list[Event]:
        self.collect()
        return super().drained()

    def end_speech(self) -> None:
        """Only once the audio has stopped."""
        with self._events.lock:
            self._lib.fb_reporter_end_speech(self._reporter)

    def take_over(self, old: Self) -> None:
        """Once C has: share another's queue, so that either may be drained."""
        with self._events.lock:
            old.collect()
            old._queue += self._queue
            self._queue = old._queue

    def _post_from_c(self, event: Any) -> None:
        if event.kind == self._lib.FB_DIRECTION:
            self._post(Event(event.time_s, "direction", event.azimuth_deg, event.elevation_deg))
        else:
            is_speech = event.kind == self._lib.FB_SPEECH
            self._post(Event(event.time_s, "speech" if is_speech else "silence"))
