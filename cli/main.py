"""The `firbeam` command.

Command modules import only Typer at the top, and the rest inside each command, so that `--help`
and shell completion start quickly.
"""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from firbeam.cli import (
    check,
    demo,
    design,
    enhance,
    export,
    live,
    paper,
    process,
    report,
    score,
    simulate,
)
from firbeam.cli.characters import allow_any_code_page
from firbeam.cli.layout import keep_options_whole_in_help
from firbeam.cli.terminal import library_notes, print_error, print_warning

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for commands in (demo, design, report, process, enhance, live, score, check, export, paper):
    app.add_typer(commands.app)
app.add_typer(simulate.app, name="simulate")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"firbeam {version('firbeam')}")
        raise typer.Exit


@app.callback(epilog="Example: firbeam design speech -o speech.json")
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design, run and simulate filter-and-sum beamformers for microphone arrays."""


def main() -> None:
    """Run a command, and turn our errors into one message and an exit status."""
    # Unwinding removes half-written outputs and keeps piped audio, as it does on Ctrl-C.
    for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(ending) != signal.SIG_IGN:  # as `nohup` leaves it
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    warnings.showwarning = lambda message, *_, **__: print_warning(str(message))
    # Imports make many objects and no garbage. Searching them would cost a short run a tenth.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # glibc keeps twice the largest block ever freed. Otherwise it hands NumPy's temporaries back to
    # the system, and their pages fault again for each block of audio.
    bytes(2**23)
    allow_any_code_page()
    keep_options_whole_in_help()
    try:
        with library_notes():
            app(prog_name="firbeam")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except MemoryError:
        print_error("Out of memory. Try fewer mics, taps or trials.")
        sys.exit(1)
    except Exception as error:
        from firbeam.core.errors import FirbeamError

        if not isinstance(error, FirbeamError | OSError):
            raise
        print_error(str(error))
        sys.exit(getattr(error, "exit_status", 1))
