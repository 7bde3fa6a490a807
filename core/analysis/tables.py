"""Tables of text, and those of a design's figures: for the terminal, pages and notebooks."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TypeAlias

from firbeam.core.analysis.figures import Figures, delay_range_samples
from firbeam.core.spec import Spec

Table: TypeAlias = tuple[list[str], list[tuple[str, ...]]]  # headings and rows


def table(columns: Mapping[str, Iterable[str] | None]) -> Table:
    """From the cells under each heading. A column that is None is left out."""
    shown = {heading: cells for heading, cells in columns.items() if cells is not None}
    return list(shown), list(zip(*shown.values(), strict=True))


def cell(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def cells(records: Iterable[object], figure: str, digits: int = 2) -> list[str]:
    """A column that holds one attribute of each record."""
    return [cell(getattr(each, figure), digits) for each in records]


def limit_table(spec: Spec, figures: Figures) -> Table:
    """Each limit and whose it is. What every row would say alike is left out."""
    limits = figures.limits
    verdicts = ["yes" if each.met else f"NO, by {each.shortfall:.3f}" for each in limits]
    columns = {
        "Limit": [each.name.capitalize() for each in limits],
        "Whose": [each.whose for each in limits],
        "Required": [
            f"{'≥' if each.is_floor else '≤'} {round(each.required, 3):zg} {each.unit}"
            for each in limits
        ],
        "Achieved": [f"{cell(each.achieved, 3)} {each.unit}" for each in limits],
        "Tightest at": ["" if each.kind in ("offset", "delay") else each.where for each in limits],
        "Met": verdicts if figures.missed else None,
        "Judged on": None if has_ideal_mics(spec) else [each.model for each in limits],
    }
    return table(columns)


def figure_table(spec: Spec, designs: Mapping[str, Figures], corner: str = "Figure") -> Table:
    """The figures for mics as modelled, limited or not, with a column for each design."""
    columns = {name: _figure_cells(spec, figures) for name, figures in designs.items()}
    return labelled_table(columns, corner)


def labelled_table(columns: Mapping[str, Mapping[str, str]], corner: str = "") -> Table:
    """For cells that are keyed by the label of their row. A column may lack some."""
    labels = max((list(column) for column in columns.values()), key=len)
    filled = {name: [column.get(each, "") for each in labels] for name, column in columns.items()}
    return table({corner: labels} | filled)


def has_ideal_mics(spec: Spec) -> bool:
    return spec.acoustics.is_free_field and not spec.acoustics.is_learned


def delay_ms(spec: Spec) -> float:
    return 1000 * spec.delay_samples / spec.sample_rate_hz


def directivity_name(spec: Spec) -> str:
    over = spec.acoustics.far.diffuse_over
    return "directivity" if over == "sphere" else f"directivity over the {over}"


def mean_directivity_name(spec: Spec) -> str:
    return f"Mean {directivity_name(spec)} (linear frequency)"


def as_html(spec: Spec, figures: Figures) -> str:
    """The limits and figures, in tables that a notebook styles."""

    def line(tag: str, texts: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    page = ""
    for headings, rows in limit_table(spec, figures), figure_table(spec, {"": figures}):
        body = "".join(line("td", row) for row in rows)
        page += f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
    return page


def _figure_cells(spec: Spec, figures: Figures) -> dict[str, str]:
    def db(value: float | None, digits: int = 3) -> str:
        return "" if value is None else f"{cell(value, digits)} dB"

    earliest, latest = delay_range_samples(figures.delay_samples, figures.delay_deviation_samples)
    octaves = zip(figures.octaves_hz, figures.octave_directivity_db, strict=True)
    labelled = {
        mean_directivity_name(spec): db(figures.directivity_db, 2),
        **{f"Directivity at {hz:g} Hz": db(each, 2) for hz, each in octaves},
        "Ripple": db(figures.ripple_db),
        **{f"Passband {n} loss": db(each) for n, each in enumerate(figures.loss_db, 1)},
        **{f"Stopband {n} attenuation": db(x) for n, x in enumerate(figures.attenuation_db, 1)},
        "Lowest white noise gain": db(figures.min_wng_db, 2),
        "Peak gain": db(figures.peak_gain_db, 2),
        "Peak noise gain": db(figures.peak_noise_gain_db, 2),
        "Nominal delay": f"{spec.delay_samples:g} samples ({cell(delay_ms(spec))} ms)",
        "Passband group delay": f"{cell(earliest)} to {cell(latest)} samples",
        "Delay deviation": f"{round(figures.delay_deviation_samples, 9):.3g} samples",
    }
    return {label: text for label, text in labelled.items() if text}
