"""What a geometry file held, and the numbers that every form is made of."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from firbeam.core.errors import InputError

NUMBER = re.compile(
    r"[+-]?([0-9]{1,40}([.,][0-9]{0,60})?|[.,][0-9]{1,60})(e[+-]?[0-9]{1,3})?", re.I
)


@dataclass(frozen=True)
class Geometry:
    """Positions, with an account of how they were read."""

    positions_m: list[list[float]]
    layout: str  # such as "one a row"
    unit: str | None = None  # as the file or its format states it
    doubts: tuple[str, ...] = ()  # other readings that the file allows
    stream: dict[str, Any] | None = None

    def __str__(self) -> str:
        mics = len(self.positions_m)
        spans_m = np.ptp(self.positions_m, axis=0)
        scale, name = (1, "m") if spans_m.max() >= 1 else (1000, "mm")
        extent = ", ".join(
            f"{scale * span:.4g} {name} along {axis}"
            for axis, span in zip("xyz", spans_m, strict=False)
            if span
        )
        unit = self.unit or "metres, as no unit is stated"
        spanning = f", spanning {extent}" if extent else ""
        return f"{mics} mic{'s' * (mics > 1)} ({self.layout}) in {unit}{spanning}"


def number(cell: str, place: str) -> float:
    """A cell's value. It may have a decimal comma."""
    if not NUMBER.fullmatch(cell) or abs(value := float(cell.replace(",", "."))) > 1e12:
        raise InputError(
            f"{place}: '{cell[:40]}' is not a number. Give metres, as in 0.04; "
            "a table with other columns needs a header that names x, y and z."
        )
    return value


def triples(values: list[float]) -> list[list[float]]:
    """From x, y, z, x, y, z and so on."""
    return [values[start : start + 3] for start in range(0, len(values), 3)]


def unlabelled(rows: list[list[float]]) -> Geometry:
    """Which way a table of bare numbers runs, as far as its shape and its zeros show."""
    if len(rows) == 1:
        return _one_row(rows[0])
    table, cure = np.array(rows), "start the rows with x, y and z"
    if table.shape[1] > 3:
        if len(rows) > 3:
            raise InputError(
                f"the rows have {table.shape[1]} numbers. Add a header that names x, y and z."
            )
        doubt = f"It was read as one mic a column. If that is right, {cure}; if not, add a header."
        return Geometry(table.T.tolist(), "one a column", doubts=(doubt,))
    has_height = table.shape[1] == 3 and table[:, 2].any()
    if has_height and (len(rows) == 2 or (len(rows) == 3 and not table[2].any())):
        doubt = (
            f"It was read as {len(rows)} mics in space, one a row. If it is 3 mics in a plane, "
            f"one a column, {cure}; if not, add the header x, y, z."
        )
        return Geometry(rows, "one a row", doubts=(doubt,))
    return Geometry(rows, "one a row")


def _one_row(values: list[float]) -> Geometry:
    cure = "give one mic a row, under the header x, y, z"
    if len(values) <= 3:
        doubt = f"It was read as one mic. If these are {len(values)} mics in a line, {cure}."
        return Geometry([values], "one a row", doubts=(doubt,) * (len(values) > 1))
    if len(values) % 3 == 0 and len(set(values)) < len(values):
        return Geometry(triples(values), "a list of x, y, z, x, y, z")
    if len(set(np.sign(np.diff(values)))) == 1:
        return Geometry([[value] for value in values], "a list of x alone")
    raise InputError(
        f"one row of {len(values)} numbers can be read in several ways. Please {cure}."
    )
