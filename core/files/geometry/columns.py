"""Rows of cells as positions: which column is which axis, and which rows are mics."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import Geometry, number
from firbeam.core.files.geometry.units import METRES_PER, unit_named

_FILLER = re.compile(
    r"position|pos|[ck]oordinate|coord|location|offset|axis|achse|mic(?=\W*[xyz]\b)|\bin(?= \w)"
)
LABEL = re.compile(
    r"|#|n|no\.?|nr\.?|id|idx|ch|units?|unnamed.*"
    r"|.*(mic|name|label|index|number|channel|note|comment|remark|descr).*"
)
_SUMMARY = re.compile(
    r"\W*((grand |sub-?)?total[se]?|sum|summe|suma|somme|somma|totaal|gesamt\w*|σ|∑|average|avg"  # noqa: RUF001
    r"|mean|mittel(wert)?|moyenne|median|min(imum)?|max(imum)?|std\w*|count)\b\D*"
)


class Row(NamedTuple):
    place: str  # such as "line 3"
    cells: list[str]


def axis_named(cell: str) -> tuple[str, list[str]] | None:
    """The axis that a heading names, and the word after it if there is one."""
    words = _FILLER.sub(" ", cell.lower().replace("_", " "))
    match re.findall(r'[^\W\d]+|"', re.sub(r"\b([xyz])([cm]m)\b", r"\1 \2", words)):
        case ["x" | "y" | "z" as axis, *rest] if len(rest) < 2:
            return axis, rest
    return None


def axes_of(headings: list[str]) -> dict[str, tuple[int, str | None]]:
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
            axes[axis] = column, unit
        elif not LABEL.fullmatch(cell.lower()):
            unknown.append(cell)
    if 0 < len(axes) < 3 and unknown:
        raise InputError(
            f"is the column '{unknown[0][:40]}' an axis? Name it x, y or z, or remove it."
        )
    units = {unit for _, unit in axes.values()}
    if None in units and units - {None, "metres"}:
        raise InputError("only some headings state their unit. State it for each axis.")
    return axes


def under_headings(headings: list[str], rows: list[Row]) -> tuple[Geometry, list[str]]:
    """The positions, and whatever the other columns say of their unit."""
    if not (axes := axes_of(headings)) or not rows:
        raise InputError(f"found no positions under '{', '.join(headings)[:60]}'. Give x, y and z.")
    columns = {column for column, _ in axes.values()}
    for place, cells in rows:
        if not max(columns) < len(cells) <= len(headings):
            raise InputError(
                f"{place} has {len(cells)} values under {len(headings)} headings. Give one for "
                "each; with decimal commas, separate them by semicolons."
            )
    labels = [
        (heading, [cells[column] if column < len(cells) else "" for _, cells in rows])
        for column, heading in enumerate(headings)
        if column not in columns
    ]
    doubts = [doubt for label in labels for doubt in _doubts_of_labels(*label, rows)]
    positions_m = [
        [_metres(row, *axes[axis]) if axis in axes else 0.0 for axis in "xyz"] for row in rows
    ]
    layout = f"one a row, as {', '.join(axes)}"
    if ignored := [heading for heading, _ in labels if not LABEL.fullmatch(heading.lower())]:
        layout += f"; {', '.join(ignored)[:60]} not used"
    unit = " and ".join(dict.fromkeys(unit for _, unit in axes.values() if unit))
    remarks = [heading for heading, _ in labels] + [
        f"unit: {cell}"
        for heading, cells in labels
        for cell in dict.fromkeys(cells)
        if re.fullmatch("units?", heading.lower()) or (len(cell) > 1 and unit_named(cell))
    ]
    return Geometry(positions_m, layout, unit or None, tuple(doubts[:1])), remarks


def _metres(row: Row, column: int, unit: str | None) -> float:
    """A cell may repeat the unit of its heading."""
    cell = row.cells[column]
    has_unit = unit and unit_named(cell.lstrip("+-0123456789.,")) == unit
    digits = cell.rstrip("cm ") if has_unit else cell
    return number(digits, row.place) * METRES_PER[unit or "metres"]


def _doubts_of_labels(heading: str, labels: list[str], rows: list[Row]) -> Iterator[str]:
    """A spreadsheet's total or mean is no mic, and its rows may have been sorted."""
    for row, label in zip(rows, labels, strict=True):
        if _SUMMARY.fullmatch(label.lower()):
            raise InputError(f"{row.place}, '{label[:40]}', sums up other rows. Remove it.")
    counts = [int(match[1]) for each in labels if (match := re.fullmatch(r"\D*+(\d{1,4})", each))]
    if len(counts) == len(rows) - 1 > 1 and not labels[-1][-1:].isdigit():
        yield f"{rows[-1].place} is not labelled like the rest. If it is no mic, remove it."
    is_shuffled = len(set(counts)) == len(rows) and counts != sorted(counts)
    if is_shuffled and LABEL.fullmatch(heading.lower()):
        yield f"'{heading[:40]}' is not in rising order. Sort the mics by their channels."


def unlabelled(rows: list[Row]) -> Geometry:
    """Which way a table of bare numbers runs, as far as its shape and its zeros show."""
    for place, cells in rows:
        if len(cells) != len(rows[0].cells):
            raise InputError(
                f"{place} has {len(cells)} values and {rows[0].place} has "
                f"{len(rows[0].cells)}. Give every mic the same coordinates."
            )
    table = np.array([[number(cell, place) for cell in cells] for place, cells in rows])
    (height, width), geometry = table.shape, Geometry(table.tolist(), "one a row")
    cure = "start the rows with x, y and z; if not, add the header x, y, z."
    if height == 1:
        return _one_row(table[0].tolist())
    if width > 3 and height > 3:
        raise InputError(f"the rows have {width} numbers. Add a header that names x, y and z.")
    if width > 3:
        doubt = f"It was read as one mic a column. If that is right, {cure}"
        return Geometry(table.T.tolist(), "one a column", doubts=(doubt,))
    if width == 3 and table[:, 2].any() and height < 4 and not table[2:].any():
        return geometry.doubting(
            f"It was read as {height} mics in space, one a row. If it is 3 mics in a plane, one a "
            f"column, {cure}"
        )
    return geometry


def _one_row(values: list[float]) -> Geometry:
    cure = "give one mic a row, under the header x, y, z"
    if len(values) <= 3:
        doubt = f"It was read as one mic. If these are {len(values)} mics in a line, {cure}."
        return Geometry([values], "one a row", doubts=(doubt,) * (len(values) > 1))
    if len(values) % 3 == 0 and len(set(values)) < len(values):
        return Geometry(np.reshape(values, (-1, 3)).tolist(), "a list of x, y, z, x, y, z")
    if len(set(np.sign(np.diff(values)))) == 1:
        return Geometry([[value] for value in values], "a list of x alone")
    raise InputError(
        f"one row of {len(values)} numbers can be read in several ways. Please {cure}."
    )
