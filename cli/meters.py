"""What `firbeam live` shows while it runs, and when it ends."""

import sys
from collections.abc import Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from firbeam.cli.terminal import print_note, print_table, print_text
from firbeam.runtime import LiveBeam, LiveStatus

_REFRESH_S = 0.15
_RANGE_DB = 80


def show_meters(run: LiveBeam) -> None:
    """Wait for the run to end, with level meters if stderr is a terminal."""
    swaps, is_shown = 0, sys.stderr.isatty()
    display = Live(
        console=Console(stderr=True, quiet=not is_shown),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=is_shown,
    )
    with display:
        while not run.wait(_REFRESH_S):
            status = run.status()
            if status.swaps > swaps:
                swaps = status.swaps
                print_note(f"Swapped to the new design at {status.seconds:.1f} s.")
            if is_shown:
                display.update(Group(_bars(status), Text(_totals(status))), refresh=True)


def print_summary(status: LiveStatus) -> None:
    rows = ((name, _decibels(level_db), fault) for name, level_db, fault in _channels(status))
    print_table(("Channel", "RMS (dBFS)", ""), rows, align="lrl")
    print_text(_totals(status))


def _bars(status: LiveStatus) -> Table:
    table = Table.grid(padding=(0, 1))
    for name, level_db, fault in _channels(status):
        bar = ProgressBar(_RANGE_DB, _RANGE_DB + level_db, width=40, complete_style="green")
        table.add_row(name, bar, f"{_decibels(level_db):>6} dBFS", Text(fault, style="red"))
    return table


def _channels(status: LiveStatus) -> Iterator[tuple[str, float, str]]:
    faults = {"was silent": status.silent_mics, "clipped": status.clipping_mics}
    for mic, level_db in enumerate(status.mic_levels_db, 1):
        yield f"mic {mic}", level_db, ", ".join(name for name in faults if mic in faults[name])
    for channel, level_db in enumerate(status.playback_levels_db, 1):
        yield f"playback {channel}", level_db, ""
    for beam, level_db in enumerate(status.beam_levels_db, 1):
        yield f"beam {status.beam or beam}", level_db, ""


def _decibels(level_db: float) -> str:
    return f"{level_db:.1f}" if level_db > -200 else "-inf"


def _totals(status: LiveStatus) -> str:
    latency = "unknown" if status.latency_ms is None else f"{status.latency_ms:.0f} ms"
    dropouts = "unknown" if status.dropouts is None else status.dropouts
    unrecorded = f", unrecorded frames {status.unrecorded_frames}"
    return (
        f"{status.seconds:.1f} s at {status.sample_rate_hz} Hz, latency {latency}, "
        f"load {status.load:.1%}, dropouts {dropouts}"
        + (f", following {status.look_deg:g}°" if status.beam else "")
        + (f", playback jumps {status.playback_jumps}" if status.playback_jumps else "")
        + (unrecorded if status.unrecorded_frames else "")
    )
