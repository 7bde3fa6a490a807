"""Results to stdout; progress, notes and errors to stderr."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TextIO

from firbeam.cli.characters import encodable, printable
from firbeam.cli.layout import columns_of, fitted, wrapped
from firbeam.cli.progress import shown

_SIDES: dict[str, Literal["left", "right"]] = {"l": "left", "r": "right"}
_WIDEST = 10_000  # so that Rich leaves the wrapping to us


class _Notes(logging.Handler):
    """Holds the library's notes until a step has succeeded, so that an error stands alone."""

    def __init__(self) -> None:
        super().__init__()
        self.held: list[str] = []
        self.is_holding = True

    def emit(self, record: logging.LogRecord) -> None:
        self.held.append(record.getMessage())
        if not self.is_holding:
            self.show()

    def show(self) -> None:
        while self.held:
            _to_stderr(self.held.pop(0))


_notes = _Notes()


@contextmanager
def library_notes() -> Iterator[None]:
    """Print what the library logs of how it understood its inputs."""
    logger = logging.getLogger("firbeam")
    logger.addHandler(_notes)
    logger.setLevel(logging.INFO)
    try:
        yield
    except SystemExit as ending:
        if not ending.code:
            _notes.show()
        raise


def _to_stderr(text: str) -> None:
    """One line, and the indented lines of a list below it."""
    print_text("\n  ".join(map(printable, text.split("\n  "))), sys.stderr)


def print_text(text: str, stream: TextIO | None = None) -> None:
    """Sentences. A terminal gets them broken between words."""
    stream = stream or sys.stdout
    width = columns_of(stream)
    lines = (each for line in text.split("\n") for each in wrapped(encodable(line, stream), width))
    stream.write("\n".join(lines) + "\n")  # at once, so that no line of progress lands inside it
    stream.flush()


def print_note(text: str) -> None:
    _notes.show()
    _to_stderr(text)


def print_warning(text: str) -> None:
    print_note(f"Warning: {text}")


def print_error(text: str) -> None:
    _to_stderr(f"Error: {text}")


def print_json(figures: Any) -> None:
    """Strict JSON: a figure that is not finite becomes null."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(figures), indent=2))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", align: str = "l"
) -> None:
    """Print cells as plain text, never as markup.

    `align` has an "l" or an "r" for each column; columns beyond it are aligned right.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cells(row: Sequence[str], widths: dict[int, int | None]) -> list[Text]:
        return [Text("\n".join(wrapped(row[each], width))) for each, width in widths.items()]

    lines = [[encodable(printable(cell), sys.stdout) for cell in row] for row in (headings, *rows)]
    console, sides = Console(width=_WIDEST), align.ljust(len(headings), "r")
    if title:
        parts = wrapped(encodable(printable(title), sys.stdout), columns_of(sys.stdout))
        console.print(Text("\n".join(parts)), style="bold")
    columns = list(zip(*lines, strict=True))
    for count, widths in enumerate(fitted(columns, columns_of(sys.stdout))):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for number, heading in zip(widths, cells(lines[0], widths), strict=True):
            table.add_column(heading, justify=_SIDES[sides[number]])
        for row in lines[1:]:
            table.add_row(*cells(row, widths))
        console.print(*[""] * bool(count), table, sep="\n")


@contextmanager
def spinner(text: str) -> Iterator[Callable[[str], None]]:
    """Show that work goes on. Yields a function that sets the detail."""
    with shown(text, has_total=False) as update:
        yield lambda detail: update(description=printable(f"{text}: {detail}"))
    _notes.show()


@contextmanager
def progress_bar(text: str) -> Iterator[Callable[[int, int], None]]:
    """Show how far work has come. Yields a function that takes `done` and `total`."""
    with shown(text, has_total=True) as update:
        _notes.is_holding = False  # a pipe may never end
        yield lambda done, total: update(completed=done, total=total)
