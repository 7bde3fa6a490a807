"""The unit of length that a geometry file states, wherever it does so."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import Geometry

METRES_PER = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001}

_METRE = r"m[eèé]t(?:re|er|ro|ri)[sn]?"
_SPELLINGS = {
    "metres": rf"m|{_METRE}",
    "centimetres": rf"cms?|[cz]ent[ií]{_METRE}|\b\u0441\u043c\b|厘米|センチ|㎝",
    "millimetres": rf"mms?|mill?[ií]{_METRE}|\b\u043c\u043c\b|毫米|ミリ|㎜",
    "another unit": rf"in|inch|inches|zoll|ft|foot|feet|mils?|[dkuµμ]m|microns?"
    rf"|(?:deci|kilo|micro){_METRE}|wavelengths?|lambda",
}
_UNIT = re.compile(rf"(?<![a-zà-ÿ])(?:{'|'.join(_SPELLINGS.values())})(?![a-zà-ÿ\d])")
_DATE_OR_TIME = re.compile(r"(dd|yy|hh|tt|jj)[-/.:]mm|mm[-/.:](dd|yy|ss)")
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?$")
_INTRODUCTION = re.compile(r"(\b(in|en|are|is|units?|einheit|unité|[xyz])|[(\[:=/,]|\s-\s|^)\W*$")
_SCALE = re.compile(
    r"\b(scaled?|factor|multipl\w+|divided?|units? of|tenths|hundredths)\b\W*(by\W*)?(\d|of\b)"
    r"|\bunits?\W{1,4}\d|\bin\s(0[.,]0*1|1/10+)\s?[cm]?m\b|\b1e-\d\s?m\b"
)
_CONTEXT = 24  # characters before a unit that may introduce it


def unit_named(text: str) -> str | None:
    """The unit that is all of `text`, but for brackets."""
    word = text.strip(" ()[]").lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def in_stated_unit(geometry: Geometry, remarks: Iterable[str]) -> Geometry:
    """Scale bare numbers by the unit that the file's words state, or hold them to its own."""
    if not geometry.positions_m:
        return geometry
    stated = {geometry.unit: "its headings or its format"} if geometry.unit else {}
    unclear = []
    for remark in remarks:
        words, quoted = _DATE_OR_TIME.sub("", remark.lower().replace("_", " ")), f"'{remark[:60]}'"
        if _SCALE.search(words):
            raise InputError(f"{quoted} seems to scale the numbers. Give them in plain metres.")
        if re.fullmatch(r"\s*units?\W+\w+", words) and not _UNIT.search(words):
            stated.setdefault("another unit", quoted)
        for match in _UNIT.finditer(words):
            before = words[max(match.start() - _CONTEXT, 0) : match.start()]
            unit = unit_named(match[0]) or ""
            if match[0] == "in" and not re.match(r"\s*([)\]]|$)", words[match.end() :]):
                continue  # the preposition
            if amount := _AMOUNT.search(before):  # a size, such as "ring of 43 mm"
                if unit != "metres" and _may_be_in(geometry, amount[1]):
                    unclear.append(quoted)
            elif len(match[0]) > 4 or _INTRODUCTION.search(before):
                stated.setdefault(unit, quoted)
            elif unit != "metres":
                unclear.append(quoted)
    if "another unit" in stated:
        raise InputError(f"cannot use the unit in {stated['another unit']}. Give m, cm or mm.")
    if len(stated) > 1:
        first, second, *_ = (f"{unit} in {where}" for unit, where in stated.items())
        raise InputError(f"found {first}, but {second}. State one unit.")
    if unclear and not stated:
        raise InputError(
            f"does {unclear[0]} give the unit of the positions? State it, as in 'x (mm)'."
        )
    if geometry.unit or not stated:
        return geometry
    (unit,) = stated
    positions_m = [[value * METRES_PER[unit] for value in row] for row in geometry.positions_m]
    return replace(geometry, positions_m=positions_m, unit=unit)


def _may_be_in(geometry: Geometry, amount: str) -> bool:
    """Whether the bare numbers hold this distance, or would be a large array as metres."""
    points = np.array(geometry.positions_m, ndmin=2)
    distances = np.linalg.norm(np.vstack([points, points - points[0]]), axis=1)
    value = float(amount.replace(",", "."))
    is_large = np.ptp(points, axis=0).max() >= 1
    return bool(is_large or (value and np.isclose(distances, value, rtol=0.02).any()))
