"""What a run does away from the audio thread."""

import threading
import time
from collections.abc import Callable

from firbeam.runtime.live.callback import Callback


class Chores:
    """Tasks on threads of their own, so that none holds up another. One that fails ends the run."""

    def __init__(self, callback: Callback) -> None:
        self._callback = callback
        self._threads: list[threading.Thread] = []
        self._error: Exception | None = None

    def repeat(self, task: Callable[[], object], interval_s: float) -> None:
        def loop() -> None:
            while not self._callback.is_stopping:
                self.attempt(task)
                time.sleep(interval_s)

        self._threads.append(thread := threading.Thread(target=loop, daemon=True))
        thread.start()

    def attempt(self, task: Callable[[], object]) -> None:
        """Run it once, on this thread, and keep any failure for `raise_fault`."""
        try:
            task()
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        self._error = self._error or error
        self._callback.is_stopping = True

    def join(self) -> None:
        self._callback.is_stopping = True
        for thread in self._threads:
            thread.join()

    def raise_fault(self) -> None:
        if self._error:
            raise self._error
