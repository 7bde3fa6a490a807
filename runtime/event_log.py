"""Events as JSON Lines, for another program to read as they happen."""

import json
import os
import sys
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from firbeam.core import InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.files.output import Outputs, append, check_output, writing
from firbeam.runtime.events import Event


class EventLog:
    """A file that grows in place, or standard output. It is opened by the first `write`."""

    def __init__(self, path: FilePath) -> None:
        self.path = self._place = path
        self._file: FileIO | None = None

    def join(self, outputs: Outputs) -> None:
        """Appear with these, instead of growing in place."""
        if self.path != STANDARD_STREAM:
            self._place = outputs.reserve(self.path)

    def write(self, events: Iterable[Event]) -> None:
        """Raises BrokenPipeError if the reader has had enough, which needs no message."""
        lines = "".join(f"{json.dumps(each.as_dict())}\n" for each in events)
        try:
            self._file = self._file or self._opened()
            append(self._file, lines.encode())
        except BrokenPipeError:
            raise
        except OSError:
            with writing("standard output" if self.path == STANDARD_STREAM else self.path):
                raise

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _opened(self) -> FileIO:
        if self.path == STANDARD_STREAM:
            return FileIO(sys.stdout.fileno(), "w", closefd=False)
        return FileIO(self._place, "w")


def event_log(
    path: FilePath | None, inputs: Iterable[FilePath], outputs: Iterable[FilePath | None]
) -> EventLog | None:
    """Refuses, before any work is done, a path that would replace or mix with another file."""
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'The events cannot go to {path!r}. Give a file, or "-" for a pipe.')
    if path != STANDARD_STREAM:
        check_output(path, inputs)
    if any(is_same_output(path, each) for each in outputs if each):
        name = "standard output" if path == STANDARD_STREAM else path
        raise InputError(
            f"The events and another output would both go to {name}. Give --events a file of its "
            "own."
        )
    return EventLog(path)


def is_same_output(*paths: FilePath) -> bool:
    places = (Path("/dev/stdout" if path == STANDARD_STREAM else path) for path in paths)
    return len({place.resolve() for place in places}) == 1
