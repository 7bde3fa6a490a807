"""What an output folder holds: a journal for the next run, and a table for people."""

import csv
import hashlib
import io
import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Literal, NamedTuple

from firbeam.core.audio.channels import parse_channels
from firbeam.core.audio.pcm import Encoding
from firbeam.core.files.output import write_text, writing
from firbeam.runtime.enhancing.corpus import Recording
from firbeam.runtime.enhancing.recording import Settings

TABLE, JOURNAL = "enhance.csv", ".enhance.jsonl"


class Row(NamedTuple):
    """A line of the table."""

    input: str = ""
    output: str = ""  # below the folder
    status: Literal["done", "failed", "waiting"] = "waiting"
    seconds: float | None = None
    sample_rate_hz: int | None = None
    channels_used: str = ""
    left_out: str = ""
    gain_db: float | None = None
    message: str = ""


class Entry(NamedTuple):
    """A line of the journal: an output, and what it was made from."""

    source: str  # the real path of the recording's first file
    stamp: str
    output_bytes: int
    row: Row


def stamp(recording: Recording, settings: Settings) -> str:
    """It changes with the files' names, sizes and times, the settings, and firbeam's version."""
    files = []
    for file in recording.files:
        with suppress(OSError):  # whoever reads it will say what is wrong
            status = file.stat()
            files.append((file.name, status.st_size, status.st_mtime_ns))
    array, channels = settings.array, settings.channels
    facts = (
        array and (array.mics, array.is_placed and array.positions_m.tolist(), array.stream),
        None if settings.look_deg is None else float(settings.look_deg),
        None if channels is None else parse_channels(channels),
        settings.output_rate_hz and int(settings.output_rate_hz),
        Encoding.named(settings.encoding),
    )
    return hashlib.sha256(ascii((files, facts, _version())).encode()).hexdigest()[:24]


class Ledger:
    """The outputs of this run and of earlier ones. A killed run loses at most its last line."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._entries: dict[str, Entry] = {}
        with suppress(FileNotFoundError):
            for line in (folder / JOURNAL).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # it was cut short
                    source, stamp, output_bytes, row = json.loads(line)
                    self._keep(Entry(source, stamp, output_bytes, Row(*row)))

    def entry(self, output: Path) -> Entry | None:
        """If that output is still as it was written."""
        return self._entries.get(output.relative_to(self._folder).as_posix())

    def forget(self, outputs: Iterable[Path]) -> None:
        """Before they are replaced, so that no line is ever older than its output."""
        for output in outputs:
            self._entries.pop(output.relative_to(self._folder).as_posix(), None)
        self._write_journal()

    def add(self, source: Path, stamp: str, row: Row) -> None:
        with writing(path := self._folder / JOURNAL), path.open("a", encoding="ascii") as file:
            entry = Entry(str(source), stamp, (self._folder / row.output).stat().st_size, row)
            file.write(_line(entry))
        self._entries[row.output] = entry

    def close(self, undone: Iterable[Row]) -> None:
        """Write the table, and put the journal in an order that does not depend on the workers."""
        self._write_journal()
        rows = [*(entry.row for entry in self._entries.values()), *undone]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [Row._fields, *sorted(rows, key=lambda row: (row.input, row.output))]
        )
        write_text(self._folder / TABLE, text.getvalue())

    def _write_journal(self) -> None:
        entries = (self._entries[output] for output in sorted(self._entries))
        write_text(self._folder / JOURNAL, "".join(map(_line, entries)))

    def _keep(self, entry: Entry) -> None:
        with suppress(OSError):
            if (self._folder / entry.row.output).stat().st_size == entry.output_bytes:
                self._entries[entry.row.output] = entry


def _line(entry: Entry) -> str:
    return json.dumps(entry) + "\n"


@cache
def _version() -> str:
    return version("firbeam")
