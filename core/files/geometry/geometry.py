"""What a geometry file held, and the numbers that every form is made of."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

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
    unit: str | None = None  # as the file states it
    doubts: tuple[str, ...] = ()  # other readings that the file allows
    stream: dict[str, Any] | None = None

    def doubting(self, *doubts: str) -> Self:
        return replace(self, doubts=self.doubts + doubts)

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
