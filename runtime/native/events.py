"""Take events from a queue of c/events.h, which C may be adding to on another thread."""

import threading
from collections.abc import Callable
from typing import Any

from firbeam.runtime.native.library import ffi, library


class Collector:
    """A queue has one reader at a time, so Python's threads share a `lock`. C never takes it."""

    def __init__(self, queue: Any) -> None:
        self._queue, self._take = queue, library("events.h").fb_events_take
        self.lock = threading.RLock()

    def pass_to(self, handle: Callable[[Any], None]) -> None:
        """Each `fb_event` that is waiting, the oldest first."""
        with self.lock:
            while self._queue.taken != self._queue.added:
                if self._take(self._queue, event := ffi.new("fb_event *")):
                    handle(event)
