"""Several renames as one step, which no file system offers."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# It gets pairs of names, and waits for its input to end, which it does only if we are killed.
_FINISH = 'read _; while [ "$1" ]; do [ -e "$1" ] && mv -f "$1" "$2"; shift 2; done'


def rename_all(moves: Mapping[Path, Path], spares: Mapping[Path, Path]) -> None:
    """Make every move, or raise with none made. `spares` are copies of what they would replace."""
    with _finished_if_killed(moves), ExitStack() as undo:
        for source, target in moves.items():
            source.replace(target)
            if target in spares:
                undo.callback(spares[target].replace, target)
            undo.callback(target.replace, source)
        undo.pop_all()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and its kin until the block ends. They interrupt only the main thread."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    try:
        with ExitStack() as handlers:
            for number in _SIGNALS if is_main else ():
                if (before := signal.getsignal(number)) is not None:  # or else it was set from C
                    handlers.callback(signal.signal, number, before)
                    signal.signal(number, lambda arrived, _: caught.append(arrived))
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _finished_if_killed(moves: Mapping[Path, Path]) -> Iterator[None]:
    """SIGKILL cannot be put off, so a shell stands by to make the moves that are left."""
    shell = None
    if len(moves) > 1 and os.name == "posix":
        names = [str(path) for move in moves.items() for path in move]
        with suppress(OSError):  # with no shell, only that protection is lost
            shell = subprocess.Popen(
                ["/bin/sh", "-c", _FINISH, "firbeam", *names],
                stdin=subprocess.PIPE,
                start_new_session=True,
            )
    try:
        yield
    finally:
        if shell:
            shell.kill()
            shell.communicate()
