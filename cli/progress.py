"""Show that work goes on: in place on a terminal, and elsewhere as a line now and then."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import TYPE_CHECKING

from firbeam.cli.characters import printable

if TYPE_CHECKING:
    from rich.progress import ProgressColumn

_FIRST_S, _LONGEST_S = 3.0, 60.0  # between lines
_SHARE = 0.25  # of the time so far, so that an hour's work fills no log


@contextmanager
def shown(text: str, *columns: "ProgressColumn") -> Iterator[Callable[..., None]]:
    """Yields a function that takes a new `description`, or `completed` and `total`."""
    from rich.console import Console
    from rich.progress import Progress

    is_wanted, is_terminal = os.environ.get("FIRBEAM_PROGRESS") != "0", sys.stderr.isatty()
    is_drawn = is_wanted and is_terminal
    display = Progress(
        *columns,
        console=Console(stderr=True, quiet=not is_drawn),
        transient=True,
        redirect_stdout=False,
        disable=not is_drawn,
    )
    task, is_over = display.add_task(text, total=None), Event()

    def state() -> str:
        [now] = display.tasks
        return f"{now.description}: {now.percentage:.0f}%" if now.total else now.description

    writer = Thread(target=_write_lines, args=(state, is_over), daemon=True)
    if is_wanted and not is_terminal:
        writer.start()
    try:
        with display:
            yield lambda **changes: display.update(task, **changes)
    finally:
        is_over.set()
        if writer.is_alive():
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
