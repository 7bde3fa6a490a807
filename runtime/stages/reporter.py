"""The stage that tells other programs when someone speaks, and from where."""

from collections import deque
from contextlib import suppress
from typing import Self

from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.aliases import Floats
from firbeam.runtime.events import Event
from firbeam.runtime.stages.frame import Frame, Stage
from firbeam.runtime.stages.locator import Locator
from firbeam.runtime.stages.speech import Speech

MOST_EVENTS = 4096  # about an hour of talk; beyond that, the oldest that nobody took are dropped

_FRAMES_TO_TELL, _FRAMES_TO_SETTLE = 2, 3  # of full votes, so more than a click has
_MOVED_DEG = 6
_REST_S = 0.3  # the least time between two directions


class Reporter(Stage):
    """It only listens. Without a `locator` it gives no directions."""

    name, place, changes_frame = "events", "before", False

    def __init__(self, speech: Speech, locator: Locator | None) -> None:
        self._speech, self._locator = speech, locator
        self._queue: deque[Event] = deque(maxlen=MOST_EVENTS)  # its ends are safe across threads
        self._is_retired = False
        self.reset()

    def reset(self) -> None:
        self._queue.clear()
        self._latest = Event(0.0, "silence")
        self._direction: Floats | None = None  # the last that was told in this speech
        self._candidate: Floats | None = None
        self._settled_frames = 0.0
        if self._locator:
            self._locator.reset()

    def update(self, frame: Frame) -> None:
        speech, locator = self._speech, self._locator
        if self._is_retired:
            return
        if not speech.is_speech:
            self.end_speech()
        elif self._latest.event == "silence":
            self._tell(Event(speech.started_s, "speech"))
        if not locator:
            return
        if speech.vote:
            locator.vote(frame.mics[0, speech.bins], speech.is_onset, speech.vote)
        if not speech.is_speech:
            if not speech.is_on_trial:
                locator.reset()
        elif speech.heard_s == frame.time_s or self._direction is None:
            self._locate(locator)

    def end_speech(self) -> None:
        """Close any speech that is open."""
        if self._latest.event != "silence":
            self._tell(Event(self._speech.heard_s, "silence"))
            self._direction = self._candidate = None

    def drained(self) -> list[Event]:
        """Take the events that are waiting. Any thread may."""
        events = []
        with suppress(IndexError):
            while True:
                events.append(self._queue.popleft())
        return events

    def take_over(self, old: Self) -> None:
        """Share another's queue, so that either may be drained, and report in its place."""
        self._queue, self._latest, self._direction = old._queue, old._latest, old._direction
        old._is_retired = True

    def _locate(self, locator: Locator) -> None:
        """Tell the first direction at once, and another when the votes have settled on it."""
        if locator.frames < _FRAMES_TO_TELL:
            return
        found, now_s = locator.direction(), self._speech.heard_s
        if self._candidate is None or locator.apart_deg(found, self._candidate) > _MOVED_DEG:
            self._candidate, self._settled_frames = found, locator.frames + _FRAMES_TO_SETTLE
        if self._direction is not None and (
            locator.apart_deg(found, self._direction) < _MOVED_DEG
            or locator.frames < self._settled_frames
            or now_s - self._latest.time_s < _REST_S
        ):
            return
        self._direction = found
        azimuth_deg, elevation_deg = (round(each, 1) + 0.0 for each in angles_deg(found))
        self._tell(Event(now_s, "direction", azimuth_deg % 360, elevation_deg))

    def _tell(self, event: Event) -> None:
        self._latest = event._replace(time_s=max(round(event.time_s, 3), self._latest.time_s))
        self._queue.append(self._latest)
