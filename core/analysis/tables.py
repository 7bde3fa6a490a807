"""A design's figures as rows of text: for the terminal, the HTML report and notebooks."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Protocol, TypeAlias

from firbeam.core.analysis.figures import Figures, Limit
from firbeam.core.analysis.filters import Setup
from firbeam.core.spec import Spec

Table: TypeAlias = tuple[list[str], list[list[str]]]  # headings and rows


class _Design(Setup, Protocol):
    """A `Beamformer`, which imports this module."""

    @property
    def spec(self) -> Spec | None: ...

    @property
    def baseline(self) -> str | None: ...

    @property
    def figures(self) -> Figures: ...


def summary(design: _Design) -> str:
    size = f"{design.mics} mics × {design.length} taps at {design.sample_rate_hz} Hz"
    method = design.baseline or (design.spec and f"least {design.spec.minimize}")
    return f"{size}, {method.replace('group-delay', 'group-delay error')}" if method else size


def limit_table(design: _Design) -> Table:
    """Each limit, and the model that judged it unless that is always the geometry."""
    headings, limits = (
        ["Limit", "Required", "Achieved", "Tightest at", "Met"],
        design.figures.limits,
    )
    if design.acoustics.is_free_field and not design.acoustics.is_learned:
        return headings, [[*_limit_row(limit)] for limit in limits]
    return [*headings, "Judged on"], [[*_limit_row(limit), limit.model] for limit in limits]


def figure_rows(design: _Design) -> list[tuple[str, str]]:
    """The figures for mics as modelled, whether or not the spec limits them."""
    figures = design.figures
    delay_ms = 1000 * figures.delay_samples / design.sample_rate_hz
    deviation = round(figures.delay_deviation_samples, 9)
    return [
        (f"Mean {directivity_name(design)}", _db(figures.directivity_db, 2)),
        ("Ripple", _db(figures.ripple_db)),
        *((f"Passband {n} loss", _db(db)) for n, db in enumerate(figures.loss_db, 1)),
        *((f"Stopband {n} attenuation", _db(db)) for n, db in enumerate(figures.attenuation_db, 1)),
        ("Lowest white noise gain", _db(figures.min_wng_db, 2)),
        ("Peak gain", _db(figures.peak_gain_db, 2)),
        ("Peak noise gain", _db(figures.peak_noise_gain_db, 2)),
        ("Delay", f"{figures.delay_samples:z.3f} samples ({delay_ms:z.2f} ms)"),
        ("Delay deviation", f"{deviation:.3g} samples"),
    ]


def directivity_name(setup: Setup) -> str:
    over = setup.acoustics.far.diffuse_over
    return "directivity" if over == "sphere" else f"directivity over the {over}"


def _limit_row(limit: Limit) -> tuple[str, ...]:
    return (
        limit.name.capitalize(),
        f"{'≥' if limit.is_floor else '≤'} {round(limit.required, 3):zg} {limit.unit}",
        f"{limit.achieved:z.3f} {limit.unit}",
        "" if "offset" in limit.name else limit.where,
        "yes" if limit.met else f"NO, by {limit.shortfall:.3f}",
    )


def _db(value: float, digits: int = 3) -> str:
    return f"{value:z.{digits}f} dB"


def as_html(design: _Design) -> str:
    """Its limits and figures, in tables that a notebook styles."""
    title = f"<p><b>{escape(summary(design))}</b></p>"
    if design.spec is None:
        return title
    return (
        title + _html_table(*limit_table(design)) + _html_table(["Figure", ""], figure_rows(design))
    )


def _html_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
