"""A design's report as a file: a picture, or one self-contained HTML page."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from firbeam.core.aliases import FilePath
from firbeam.core.analysis.tables import figure_table, limit_table
from firbeam.core.beamformer import Beamformer, spec_of, summary
from firbeam.core.files.output import write_text
from firbeam.plot import headlines, tables
from firbeam.plot.drawing import save_figure
from firbeam.plot.pages.rendering import clip_url, is_page, pictures, render
from firbeam.plot.panels import Panel, design_panels, draw_report, lead_sentences, rival_of


def save_report(
    beamformer: Beamformer,
    path: FilePath,
    *,
    mismatch: bool = False,
    audio: bool = False,
    all_plots: bool = False,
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
    all_plots : bool
        Draw every plot in a picture, and not only those that matter most. A page has them all.

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.plot.save_report(beamformer, "speech.html")
    """
    if is_page(path):
        write_text(path, _page(beamformer, Path(path).stem, mismatch=mismatch, audio=audio))
    else:
        save_figure(draw_report(beamformer, all_plots=all_plots), path)


def _page(beamformer: Beamformer, title: str, *, mismatch: bool, audio: bool) -> str:
    spec, rival = spec_of(beamformer), rival_of(beamformer)
    both = {"This design": beamformer.figures, "Delay-and-sum": rival.figures}
    verdict, *gains = lead_sentences(beamformer, rival)
    panels = design_panels(beamformer, rival)
    return render(
        "report.html",
        title=title,
        summary=summary(beamformer),
        verdict=verdict,
        gains=gains,
        is_met=not beamformer.figures.missed,
        is_blind=spec.is_blind,
        leading=pictures(each for each in panels if each.leads),
        more=pictures(each for each in panels if not each.leads),
        limits=limit_table(spec, beamformer.figures),
        comparison=figure_table(spec, both, corner=""),
        self_check=_self_check(beamformer),
        mismatch=_mismatch(beamformer) if mismatch else None,
        room=_room(beamformer) if audio else None,
        spec=list(_spec_rows(spec.tables())),
    )


def _self_check(beamformer: Beamformer) -> dict[str, Any] | None:
    if (check := beamformer.self_check) is None:
        return None
    return {
        "text": tables.describe_self_check(check),
        "table": tables.self_check_table(check, is_blind=spec_of(beamformer).is_blind),
    }


def _mismatch(beamformer: Beamformer) -> dict[str, Any]:
    from firbeam.plot.simulations import MISMATCH_PLOTS
    from firbeam.simulations import simulate_mismatch

    result = simulate_mismatch(beamformer)
    return {
        "text": headlines.production(result),
        "table": tables.mismatch_table(result),
        "plots": pictures(Panel(partial(draw, result=result)) for draw in MISMATCH_PLOTS),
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
