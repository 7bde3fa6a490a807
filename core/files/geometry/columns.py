"""A table of positions under headings: which column is which axis, and which rows are mics."""

import re
from typing import NamedTuple

import numpy as np

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import NUMBER, Geometry, number
from firbeam.core.files.geometry.units import METRES_PER, unit_named

_FILLER = re.compile(
    r"position|pos|[ck]oordinate|coord|location|offset|axis|achse|mic(?=\W*[xyz]\b)|\bin(?= \w)"
)
_LABEL = re.compile(
    r"|#|n|no\.?|nr\.?|id|idx|ch|units?|unnamed.*"
    r"|.*(mic|name|label|index|number|channel|note|comment|remark|descr).*"
)
_SUMMARY = re.compile(
    r"\W*((grand |sub-?)?total[se]?|sum|summe|suma|somme|somma|totaal|gesamt\w*|σ|∑|average|avg"  # noqa: RUF001
    r"|mean|mittel(wert)?|moyenne|median|centroid|min(imum)?|max(imum)?|std\w*|count)\b"
)


class Row(NamedTuple):
    place: str  # such as "line 3"
    cells: list[str]


class Axis(NamedTuple):
    column: int
    unit: str | None


def axis_named(cell: str) -> tuple[str, list[str]] | None:
    """The axis that a heading names, and the word after it if there is one."""
    words = _FILLER.sub(" ", cell.lower().replace("_", " "))
    match re.findall(r'[^\W\d]+|"', re.sub(r"\b([xyz])([cm]m)\b", r"\1 \2", words)):
        case ["x" | "y" | "z" as axis, *rest] if len(rest) < 2:
            return axis, rest
    return None


def axes_of(headings: list[str]) -> dict[str, Axis]:
    """Each axis's column and unit. Empty if these are no headings."""
    axes, unknown = {}, []
    for column, cell in enumerate(headings):
        if named := axis_named(cell):
            axis, words = named
            unit = unit_named(words[0]) if words else None
            if axis in axes or (words and unit not in METRES_PER) or re.search(r"\d", cell):
                raise InputError(
                    f"cannot use the heading '{cell[:40]}'. Give each axis once, in m, cm or mm."
                )
            axes[axis] = Axis(column, unit)
        elif not _LABEL.fullmatch(cell.lower()):
            unknown.append(cell)
    if 0 < len(axes) < 3 and unknown:
        raise InputError(
            f"is the column '{unknown[0][:40]}' an axis? Name it x, y or z, or remove it."
        )
    units = {axis.unit for axis in axes.values()}
    if None in units and units - {None, "metres"}:
        raise InputError("only some headings state their unit. State it for each axis.")
    return axes


def under_headings(headings: list[str], rows: list[Row]) -> tuple[Geometry, list[str]]:
    """The positions, and whatever the other columns say of their unit."""
    axes = axes_of(headings)
    if not (columns := {axis.column for axis in axes.values()}):
        raise InputError(
            f"cannot use the headings '{', '.join(headings)[:60]}'. Name them x, y and z."
        )
    for place, cells in rows:
        if not max(columns) < len(cells) <= len(headings):
            raise InputError(
                f"{place} has {len(cells)} values under {len(headings)} headings. Give one for "
                "each; with decimal commas, separate them by semicolons."
            )
    labels = {
        column: [cells[column] if column < len(cells) else "" for _, cells in rows]
        for column in range(len(headings))
        if column not in columns
    }
    refuse_summaries(rows, list(labels.values()))
    positions_m = [
        [
            _metres(cells[axis.column], axis.unit, place) if axis else 0.0
            for axis in map(axes.get, "xyz")
        ]
        for place, cells in rows
    ]
    doubts = [
        f"The column '{headings[column][:40]}' is not in rising order, and the mics were taken in "
        "the order of the rows. Sort the rows by channel."
        for column, cells in labels.items()
        if _LABEL.fullmatch(headings[column].lower()) and _is_shuffled(cells)
    ]
    units = " and ".join(dict.fromkeys(axis.unit for axis in axes.values() if axis.unit))
    remarks = [
        remark
        for column, cells in labels.items()
        for remark in _remarks(headings[column], cells, is_unit_known=bool(units))
    ]
    layout = f"one a row, as {', '.join(axes)}"
    if ignored := [headings[n] for n in labels if not _LABEL.fullmatch(headings[n].lower())]:
        layout += f"; {', '.join(ignored)[:60]} not used"
    return Geometry(positions_m, layout, units or None, tuple(doubts)), remarks


def refuse_summaries(rows: list[Row], labels: list[list[str]]) -> None:
    """A spreadsheet's total or mean is no mic. `labels` are the columns that are not axes."""
    for column in labels:
        for row, label in zip(rows, column, strict=True):
            if _SUMMARY.match(label.lower()) and not re.search(r"\d", label):
                raise InputError(
                    f"{row.place}, '{label[:40]}', sums up other rows and is no mic. Remove it."
                )
    if labels and len(rows) > 2:
        *others, last = labels[0]
        is_counted = all(label.isdigit() for label in others)
        if all(others) and (not last or (is_counted and not NUMBER.fullmatch(last))):
            raise InputError(
                f"{rows[-1].place} is not labelled like the mics above it. Remove it if it is a "
                "total, or else label it."
            )


def doubts_of_a_total(positions_m: list[list[float]]) -> tuple[str, ...]:
    """The corner of a square is the sum of two others, but a sum of three is hardly chance."""
    if len(positions_m) < 4:
        return ()
    *others, last = np.array(positions_m)
    is_sum = np.allclose(np.sum(others, axis=0), last, rtol=1e-3, atol=1e-9)
    if is_sum and np.count_nonzero(others, axis=0)[last != 0].max(initial=0) >= 3:
        return ("Its last mic is the sum of the others. If that row is a total, remove it.",)
    return ()


def _metres(cell: str, unit: str | None, place: str) -> float:
    """A cell may repeat the unit of its heading."""
    digits = (
        cell.rstrip("cm ") if unit and unit_named(cell.lstrip("+-0123456789.,")) == unit else cell
    )
    return number(digits, place) * METRES_PER[unit or "metres"]


def _is_shuffled(labels: list[str]) -> bool:
    matches = [re.fullmatch(r"\D*([0-9]{1,4})", label) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    return len(set(numbers)) == len(labels) and numbers != sorted(numbers)


def _remarks(heading: str, cells: list[str], *, is_unit_known: bool) -> list[str]:
    """What a column that is no axis says of the unit."""
    words = re.findall(r"[^\W\d_]+", heading.lower())
    remarks = [cell for cell in cells if "unit" in words or (len(cell) > 1 and unit_named(cell))]
    if all(re.fullmatch(r"(position|coordinate|mic|unit)s?|in", w) or unit_named(w) for w in words):
        return [heading, *remarks]
    if not is_unit_known and {"mm", "cm"} & set(words):
        raise InputError(f"'{heading[:40]}' states a unit, and the axes do not. State it for each.")
    return remarks
