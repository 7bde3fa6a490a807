"""Show that work goes on: in place on a terminal, and elsewhere as a line now and then."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from threading import Event, Thread
from types import SimpleNamespace
from typing import TypeAlias

from firbeam.cli.characters import printable

_FIRST_S, _LONGEST_S = 3.0, 60.0  # between lines
_SHARE = 0.25  # of the time so far, so that an hour's work fills no log

_Update: TypeAlias = Callable[..., None]


def shown(text: str, *, has_total: bool) -> AbstractContextManager[_Update]:
    """Yields a function that takes a new `description`, or `completed` and `total`."""
    if os.environ.get("FIRBEAM_PROGRESS") == "0":
        return nullcontext(lambda **_: None)
    return _drawn(text, has_total) if sys.stderr.isatty() else _as_lines(text)


@contextmanager
def _drawn(text: str, has_total: bool) -> Iterator[_Update]:
    from rich import progress
    from rich.console import Console

    words = progress.TextColumn("{task.description}", markup=False)
    is_unicode = (sys.stderr.encoding or "").lower().startswith("utf")
    dots = progress.SpinnerColumn("dots" if is_unicode else "line")
    columns = (
        (words, progress.BarColumn(), progress.TimeRemainingColumn())
        if has_total
        else (dots, progress.TimeElapsedColumn(), words)
    )
    display = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task = display.add_task(text, total=None)
    with display:
        yield partial(display.update, task)


@contextmanager
def _as_lines(text: str) -> Iterator[_Update]:
    now, is_over = SimpleNamespace(description=text, completed=0, total=0), Event()

    def state() -> str:
        share = f": {min(now.completed / now.total, 1):.0%}" if now.total else ""
        return f"{now.description}{share}"

    writer = Thread(target=_write_lines, args=(state, is_over), daemon=True)
    writer.start()
    try:
        yield vars(now).update
    finally:
        is_over.set()
        writer.join()


def _write_lines(state: Callable[[], str], is_over: Event) -> None:
    """From a thread, since one step of the work can be longer than anyone should wait."""
    start, pause_s = time.monotonic(), _FIRST_S
    with suppress(OSError):  # a closed pipe, which the work's own next message will meet
        while not is_over.wait(pause_s):
            elapsed_s = time.monotonic() - start
            sys.stderr.write(f"[{elapsed_s:.0f} s] {printable(state())}\n")
            sys.stderr.flush()
            pause_s = min(max(_SHARE * elapsed_s, _FIRST_S), _LONGEST_S)
