"""The unit of length that a geometry file states, wherever it does so.

Headings come first. Then comes a statement, which says nothing else: "unit: cm". Last comes
prose, which may be about anything: "original drawing in cm".
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import Geometry
from firbeam.core.sizes import LEAST_EXTENT_M, may_be_metres

METRES_PER = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001}

_METRE = r"m[eèé]t(?:re|er|ro|ri)[sn]?"
_SPELLINGS = {
    "metres": rf"m|{_METRE}",
    "centimetres": rf"cms?|[cz]ent[ií]{_METRE}|\b\u0441\u043c\b|厘米|センチ|㎝",
    "millimetres": rf"mms?|mill?[ií]{_METRE}|\b\u043c\u043c\b|毫米|ミリ|㎜",
    "another unit": rf"in(?=\s*+([)\]]|$))|inch|inches|zoll|ft|foot|feet|mils?|[dkuµμ]m|microns?"
    rf"|(?:deci|kilo|micro){_METRE}|wavelengths?|lambda",
}
_UNIT = re.compile(rf"(?<![a-zà-ÿ])(?:{'|'.join(_SPELLINGS.values())})(?![a-zà-ÿ\d])")
_DATE_OR_TIME = re.compile(r"(dd|yy|hh|tt|jj)[-/.:]mm|mm[-/.:](dd|yy|ss)")
_SCALE = re.compile(
    r"\b(scaled?|factor|multipl\w+|divided?|units? of|tenths|hundredths)\b\W*+(by\W*+)?(\d|of\b)"
    r"|\bunits?\W{1,4}\d|\bin\s(0[.,]0*1|1/10+)\s?[cm]?m\b|\b1e-\d\s?m\b"
)
_FILLING = re.compile(
    r"all|are|is|in|en|of|the|and|given|[xyz]+|(unit|unité|value|pos|position|coord|coordinate|mic"
    r"|microphone|dimension|length|distance|measurement|number|column)s?|array|geometry|einheit"
    r"|maße|werte|alle|单位|単位"
)


def unit_named(text: str) -> str | None:
    """The unit that is all of `text`, but for brackets."""
    word = text.strip(" ()[]").lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def in_stated_unit(geometry: Geometry, remarks: Iterable[str]) -> Geometry:
    """Scale bare numbers by the unit that the file's words give, and say what stays in doubt."""
    numbers = np.array(geometry.positions_m)
    sizes = np.linalg.norm(np.vstack([numbers, numbers - numbers[0]]), axis=1)
    said = {remark: _units_in(remark, sizes) for remark in dict.fromkeys(remarks)}
    stated = {unit: remark for remark in said for unit in said[remark] if _is_statement(remark)}
    units = stated or {unit: remark for remark in said for unit in said[remark]}
    if geometry.unit:
        others = [remark[:60] for unit, remark in stated.items() if unit != geometry.unit][:1]
        return geometry.doubting(*(f"Its headings overrule '{x}'. State one unit." for x in others))
    if not units.keys() - {"metres"}:
        return replace(geometry, unit="metres" if stated else None)

    unit = max(units, key=lambda unit: (unit not in METRES_PER, unit != "metres"))
    remark, scale, extent = units[unit], METRES_PER.get(unit), np.ptp(numbers, axis=0).max()
    other = f", and {1000 * extent * scale:.4g} mm in {unit}" if scale else ""
    doubt = (
        f"Does '{remark.strip()[:60]}' give the unit of the positions? To settle it, add "
        f"a line such as '# unit: m'. The array is {extent:.4g} m across in metres{other}. It was "
    )
    is_stale = scale and extent * scale < LEAST_EXTENT_M  # the numbers have been converted since
    if may_be_metres(numbers) and (is_stale or not stated):
        return geometry.doubting(f"{doubt}read in metres.")
    if not scale or len(units) > 1:
        raise InputError(f"cannot use the unit in '{remark[:60]}'. State one unit: m, cm or mm.")
    geometry = replace(geometry, positions_m=(numbers * scale).tolist(), unit=unit)
    is_clear = any(map(_is_statement, [remark, *re.split(r"[,;(\[]", remark)]))
    return geometry if is_clear else geometry.doubting(f"{doubt}read in {unit}.")


def _words(remark: str) -> str:
    return _DATE_OR_TIME.sub("", remark[:1000].lower().replace("_", " "))


def _units_in(remark: str, sizes: Floats) -> list[str]:
    """That of a size, as in "ring of 43 mm", counts only if the numbers hold that size."""
    words, units = _words(remark), []
    is_unknown = re.fullmatch(r"\W*+units?\W+\w+", words) and not _UNIT.search(words)
    if is_unknown or _SCALE.search(words):
        return ["another unit"]
    for match in _UNIT.finditer(words):
        amount = re.search(r"(\d+([.,]\d+)?)[ -]?$", words[: match.start()][-24:])
        size = float(amount[1].replace(",", ".")) if amount else None
        if size is None or (size and (abs(sizes - size) <= 0.02 * size).any()):
            units.append(unit_named(match[0]) or "")
    return units


def _is_statement(remark: str) -> bool:
    words = _words(remark)
    is_bare = all(map(_FILLING.fullmatch, re.findall(r"[^\W\d]+", _UNIT.sub(" ", words))))
    names_a_unit = _UNIT.search(words) and not re.search(r"\d[ -]?[cm]?m", words)
    return bool(names_a_unit and (is_bare or re.match(r"\W*+units?\s*+[:=]", words)))
