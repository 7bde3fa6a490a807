"""Bring a run's events to its log, and to the user's code."""

import threading
from collections import deque
from collections.abc import Callable

from firbeam.runtime.chain import Chain
from firbeam.runtime.event_log import EventLog
from firbeam.runtime.events import Event
from firbeam.runtime.live.callback import Callback
from firbeam.runtime.live.ring import Reader
from firbeam.runtime.stages.reporter import MOST_EVENTS


class EventFeed:
    """The events come from the callback's own chain, or else from a `listener`.

    That is a second chain, made when events are first asked for, which hears the ring on the
    asker's thread. So a run whose events nobody wants does not pay for them.
    """

    def __init__(
        self,
        callback: Callback,
        log: EventLog | None,
        listener: Callable[[], Chain] | None,
        may_log: Callable[[], bool],
    ) -> None:
        self._callback, self._log, self._make_listener = callback, log, listener
        self.has_log, self._may_log = log is not None, may_log
        self._unlogged: list[Event] = []
        self._listener: Chain | None = None
        self._reader = Reader(callback.ring)
        self._waiting: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._lock = threading.Lock()  # the audio thread never takes it

    def update(self, *, end: bool = False) -> None:
        """Log what the callback has found. With `end`, the audio has stopped."""
        if self._make_listener:
            return
        with self._lock:
            self._callback.update()
            new = self._callback.newest_chain.events(end=end)
            self._waiting += new
            if self._log:
                self._unlogged += new
                if self._may_log():  # until then, the file is still an old take's
                    new, self._unlogged = self._unlogged, []
                    self._log.write(new)

    def close(self) -> None:
        if self._log:
            self._log.close()
            self._log = None

    def take(self, *, end: bool) -> list[Event]:
        """Those that nobody has taken yet."""
        self.update(end=end)
        with self._lock:
            if self._make_listener:
                self._listener = self._listener or self._make_listener()
                return self._heard(self._listener, end=end)
            return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def _heard(self, chain: Chain, *, end: bool) -> list[Event]:
        if len(audio := self._reader.read()[0]):
            playback = audio[:, chain.mics :] if chain.echo else None
            chain.process(audio[:, : chain.mics], playback=playback)
        missed_s = self._reader.lost_frames / chain.sample_rate_hz
        events = chain.events(end=end)
        return [each._replace(time_s=round(each.time_s + missed_s, 3)) for each in events]
