"""A design's report as a file: a picture, or one self-contained HTML page."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from firbeam.core.aliases import FilePath
from firbeam.core.analysis.tables import figure_table, limit_table
from firbeam.core.beamformer import Beamformer, spec_of, summary
from firbeam.core.files.output import write_text
from firbeam.plot import by_frequency, tables
from firbeam.plot.drawing import save_figure
from firbeam.plot.pages.rendering import clip_url, is_page, picture_url, render
from firbeam.plot.panels import (
    Panel,
    curve_panels,
    draw_report,
    is_drawn,
    pattern_panels,
    recording_panels,
)


def save_report(
    beamformer: Beamformer, path: FilePath, *, mismatch: bool = False, audio: bool = False
) -> None:
    """Write a design's report.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    path : path
        Its suffix picks the format: html, png, svg or pdf.
    mismatch, audio : bool
        Add a simulation of mismatched mics, or a room to listen to, to the HTML page.

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.plot.save_report(beamformer, "speech.html")
    """
    if is_page(path):
        write_text(path, _page(beamformer, Path(path).stem, mismatch=mismatch, audio=audio))
    else:
        save_figure(draw_report(beamformer), path)


def _page(beamformer: Beamformer, title: str, *, mismatch: bool, audio: bool) -> str:
    from firbeam.design.rivals.baselines import delay_and_sum

    spec = spec_of(beamformer)
    rival = delay_and_sum(spec)
    both = {"This design": beamformer.figures, "Delay-and-sum": rival.figures}
    return render(
        "report.html",
        title=title,
        summary=summary(beamformer),
        missed=len(beamformer.figures.missed),
        limits=limit_table(spec, beamformer.figures),
        patterns=_pictures(pattern_panels(beamformer)),
        curves=_pictures(curve_panels(beamformer)),
        comparison=figure_table(spec, both, corner=""),
        comparison_plots=_pictures(_comparison_panels(beamformer, rival)),
        self_check=_self_check(beamformer),
        mismatch=_mismatch(beamformer) if mismatch else None,
        room=_room(beamformer) if audio else None,
        spec=list(_spec_rows(spec.tables())),
    )


def _comparison_panels(beamformer: Beamformer, rival: Beamformer) -> list[Panel]:
    def both(draw: Callable[..., Axes], ax: Axes) -> None:
        draw(beamformer, ax, label="This design")
        draw(rival, ax, label="Delay-and-sum")

    draws = by_frequency.directivity, by_frequency.wng
    return [Panel(partial(both, draw)) for draw in draws if is_drawn(draw, beamformer)]


def _self_check(beamformer: Beamformer) -> dict[str, Any] | None:
    if (check := beamformer.self_check) is None:
        return None
    return {
        "text": tables.describe_self_check(check),
        "table": tables.self_check_table(check, is_blind=spec_of(beamformer).is_blind),
        "plots": _pictures(recording_panels(beamformer)),
    }


def _mismatch(beamformer: Beamformer) -> dict[str, Any]:
    from firbeam.plot.simulations import draw_mismatch
    from firbeam.simulations import simulate_mismatch

    result = simulate_mismatch(beamformer)
    return {
        "text": f"{tables.describe_units(result)}. {tables.describe_yield(result)}",
        "table": tables.mismatch_table(result),
        "plot": picture_url(draw_mismatch({"This design": result})),
    }


def _room(beamformer: Beamformer) -> dict[str, Any]:
    from firbeam.simulations import simulate_room

    result, rate = simulate_room(beamformer), beamformer.sample_rate_hz
    return {
        "text": tables.describe_room(result),
        "tables": tables.room_tables({"this design": result}),
        "clips": [
            ("Before: one mic", clip_url(result.before, rate)),
            ("After: the beam", clip_url(result.after, rate)),
        ],
    }


def _spec_rows(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested tables as dotted keys and their values."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _spec_rows(value, f"{prefix}{key}.")
        elif key in ("passband", "stopband"):
            for number, zone in enumerate(value, 1):
                yield from _spec_rows(zone, f"{key}[{number}].")
        else:
            short = json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 9))
            yield prefix + key, str(short)


def _pictures(panels: Iterable[Panel]) -> list[tuple[str, str]]:
    """One for each, with its title, so that the page can lay them out for any width."""
    return [(each.axes[0].get_title(), picture_url(each)) for each in map(Panel.alone, panels)]
