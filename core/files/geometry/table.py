"""Positions from text with rows and columns, as spreadsheets, NumPy and people write it.

Each line is a row of the table or else prose, which may name the axes or the unit.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import multimode

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.columns import Row, axes_of, axis_named, under_headings, unlabelled
from firbeam.core.files.geometry.geometry import NUMBER, Geometry
from firbeam.core.files.geometry.units import in_stated_unit, unit_named
from firbeam.core.files.text import records

_LONGEST_LINE = 20_000  # it may hold a coordinate of every mic
_MOST_LINES = 2000
# In "#,x,y", "#1,0,0" and a spreadsheet's "#DIV/0!", the sign belongs to a cell.
_COMMENT = re.compile(
    r'(?!"?#([1-9]\d*)?"?[,;|]|\s*+#([A-Z/0]+[!?]|#+[;,\t]|N/A|NV\b))\s*+"?(#+|//|%+)'
)
# Also what was meant as a number, and so is no title: "O.04", "40mm", "n/a".
_DATA = re.compile(
    rf"{NUMBER.pattern}|(?!#\d+$)\W*+[ol]*+[.,]?\d[\d.,ol]*+\s*+\w{{0,2}}\W*+|n/a|nan|-?inf"
    r"|#[A-Z/0]+[!?]|#N/A|#NV",
    re.I,
)
_AXES = re.compile(
    r"\b[xyz](?:(?:\s?[(\[]\w+[)\]])?(?:[-\s,;|/]++(?:and |then )?)[xyz]){1,2}\b"
    r"|\b(?:xz|yx|yz|zx|zy|xzy|yxz|yzx|zxy|zyx)\b"
)
_POLAR = re.compile(r"\b(azim\w*|az|angle|theta|phi|deg\w*|rad\w*|r|rho|lat\w*|lon\w*)\b|[°θφ]")


def from_table(text: str) -> Geometry | None:
    if len(lines := list(_lines(text))) > _MOST_LINES:
        raise InputError(f"it has over {_MOST_LINES} lines. Is it the right file?")
    delimiter = _delimiter([line for _, line, is_comment in lines if not is_comment])
    rows: list[Row] = []
    prose, doubts = [], []
    for number, line, is_comment in lines:
        cells = _cells(line, delimiter)
        if not is_comment and (rows or _holds_data(cells, delimiter) or _is_header(cells)):
            rows.append(Row(f"line {number}", cells))
            continue
        prose.append(line)
        if is_comment and len(cells) > 1 and all(map(NUMBER.fullmatch, cells[1:])):
            doubts = [f"Line {number} is a comment, so its numbers are no mic."]
    while len(rows) > 1 and _is_footnote(rows[-1].cells, delimiter):
        prose.append(" ".join(rows.pop().cells))
    if not rows:
        return None
    turned = _turned(rows)
    titles, headings, rows = _split(turned or rows)
    headings = headings or _headings_from(prose, rows, delimiter)
    geometry, remarks = under_headings(headings, rows) if headings else (unlabelled(rows), [])
    geometry = replace(geometry, layout="one a column") if turned else geometry
    taken = list(axes_of(headings) or "xyz"[: len(rows[0].cells)])
    doubts += [
        f"The columns were taken as {', '.join(taken)}, in spite of '{line[:60]}'. Head them with "
        "the names of their axes."
        for line in _against(taken, prose, delimiter, is_headed=bool(headings))
    ][:1]
    return in_stated_unit(geometry.doubting(*doubts), [*prose, *titles, *remarks])


def _lines(text: str) -> Iterator[tuple[int, str, bool]]:
    """Each that holds anything, and whether it is a comment. One that ends a line is its own."""
    for number, line in records(text):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"line {number} is over {_LONGEST_LINE} characters. Give one mic a row."
            )
        if mark := _COMMENT.match(line):
            yield number, line[mark.end() :].strip(), True
        elif line.strip(' \t;,|"') and not re.match(r'"?sep=', line, re.I):
            parts = re.split(r"(?<=[\d,;])\s++(?:#|//)\s", line.rstrip(), maxsplit=1)
            yield from ((number, part, place > 0) for place, part in enumerate(parts))


def _delimiter(lines: list[str]) -> str:
    """Judged from a typical line of numbers, since a title may hold any punctuation."""
    data = [line.strip() for line in lines if re.search(r"\d\W*+$", line)] or lines
    by_count = {len(NUMBER.findall(line)): line for line in data}
    last = by_count[max(multimode(len(NUMBER.findall(line)) for line in data))] if data else ""
    if found := [delimiter for delimiter in ";\t|" if delimiter in last]:
        return found[0]
    is_small = all(re.fullmatch(r"[+-]?0(,\d+)?", line) for line in data)
    if is_small and re.search("[1-9]", "".join(data)):
        return ";"  # one column with decimal commas: read as x,y it would be metres across
    is_spaced = re.search(r"(^|\s)[-+]?[\d.,]*\d +[-+]?\.?\d", last)
    has_commas = re.search(r"\.\d++,|,\s|,[-+]|,\d++[.,]", last)
    if (is_spaced and not has_commas) or all("," not in line for line in data):
        return " " if " " in last else ";"
    return ","


def _cells(line: str, delimiter: str) -> list[str]:
    """Without trailing empty ones."""
    if delimiter == " ":
        cells = [c.strip('"') for c in re.findall(r'"[^"]*+"|\S++(?:\s++[(\[]\w++[)\]])?', line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells] or [""]


def _holds_data(cells: list[str], delimiter: str) -> bool:
    numbers = sum(bool(_DATA.fullmatch(cell)) for cell in cells)
    if delimiter == " " and numbers < len(cells):  # a title has spaces too
        return numbers >= max(len(cells) - 1, 2)
    return numbers > 0


def _is_header(cells: list[str]) -> bool:
    """Nothing but headings, as opposed to a sentence with an axis in it."""
    axes = sum(bool(axis_named(cell)) for cell in cells)
    is_sentence = len(cells) > 2 * axes + 4 or any(cell.endswith(":") for cell in cells)
    is_sentence |= axes < 3 and any(cell in ("in", "the", "along") for cell in cells)
    return axes > 0 and not is_sentence and not any(map(NUMBER.fullmatch, cells))


def _is_footnote(cells: list[str], delimiter: str) -> bool:
    """Words below the table, as opposed to a mic whose coordinates are missing or mistyped."""
    text = " ".join(cells).lower()
    is_words = len(text.split()) > 2 or unit_named(text) or re.search(r":\s*\S|\(", text)
    is_note = text.startswith("unit") or (is_words and (delimiter == " " or len(cells) == 1))
    return bool(is_note) and not _holds_data(cells, delimiter)


def _turned(rows: list[Row]) -> list[Row]:
    """The same table the usual way round, if its rows start with the names of the axes."""
    named = [row for row in rows if axis_named(row.cells[0]) and len(row.cells) > 1]
    if not named or rows[len(named) + 1 :] or not all(_DATA.fullmatch(r.cells[1]) for r in named):
        return []
    if rows[-len(named) :] != named or len({len(row.cells) for row in rows}) > 1:
        raise InputError(f"{named[0].place} gives one mic a column. Give each axis as many values.")
    columns = zip(*(row.cells for row in rows), strict=True)
    return [
        Row(f"column {number}", [c.rstrip(":") for c in cells])
        for number, cells in enumerate(columns, 1)
    ]


def _split(rows: list[Row]) -> tuple[list[str], list[str], list[Row]]:
    """The titles above the header; its headings, with any row of units; the rows below."""
    if (index := next((n for n, row in enumerate(rows) if _is_header(row.cells)), None)) is None:
        return [], [], rows
    if any(sum(bool(_DATA.fullmatch(cell)) for cell in row.cells) > 1 for row in rows[:index]):
        raise InputError(f"{rows[index].place} is a header below data. Move it up.")
    headings, below = list(rows[index].cells), rows[index + 1 :]
    second = [cell.strip("-") for cell in below[0].cells] if below else []
    if (any(map(unit_named, second)) or not any(second)) and not _holds_data(second, ","):
        units, below = dict(enumerate(second)), below[1:]
        for column, stated in axes_of(headings).values():
            if (unit := units.get(column)) and stated and unit_named(unit) != stated:
                raise InputError("the header and the row below it differ. State one unit.")
            headings[column] += f" {unit}" if unit and not stated else ""
    return [" ".join(row.cells) for row in rows[:index]], headings, below


def _headings_from(prose: list[str], rows: list[Row], delimiter: str) -> list[str]:
    """With no header: the fullest that a comment or a title gives, or that names in the rows do."""
    firsts, width = [cells[0] for _, cells in rows], len(rows[0].cells)
    counts = ([str(n + start) for n in range(len(rows))] for start in (0, 1))
    is_counted = width > 1 and len(rows) > 1 and firsts in counts
    label = ["name"] * (is_counted or (width > 1 and not any(map(_DATA.fullmatch, firsts[:2]))))
    found = []
    for line in prose:
        texts = line.partition(":")[2].strip(), line.strip('"')
        readings = [_cells(text, each) for text in texts for each in (delimiter, ",", " ")]
        for cells in [*readings, label + _axes_in(line)]:
            if len(cells) == width and _is_header(cells) and all(len(c.split()) < 4 for c in cells):
                with suppress(InputError):  # they were words after all
                    found += [cells] if axes_of(cells) else []
    if is_counted and not found:
        raise InputError("the first column counts the mics. Remove it, or add a header: mic,x,y,z.")
    unheaded = [*label, *"xyz"][:width] if label else []
    return max(found, key=lambda cells: len("".join(cells)), default=unheaded)


def _axes_in(line: str) -> list[str]:
    run = _AXES.search(line.lower().replace("_", " "))
    return re.findall("[xyz]", run[0]) if run else []


def _against(
    taken: list[str], prose: list[str], delimiter: str, *, is_headed: bool
) -> Iterator[str]:
    """The lines that name other axes than were taken, or give the columns other headings."""
    for line in prose:
        mentioned = [] if is_headed else re.findall(r"\b[xyz]\b", line.lower())
        named = list(dict.fromkeys(_axes_in(line) or mentioned))
        if named[: len(taken)] not in (taken, [axis for axis in taken if axis in named]):
            yield line
    cells = _cells(prose[-1].lower().replace("_", " "), delimiter) if prose else []
    most = 2 if delimiter == " " else 20  # characters in a heading, as opposed to a title
    if not is_headed and len(cells) == len(taken) > 1 and not re.search(r"\d", prose[-1]):
        if sum(bool(_POLAR.search(cell)) for cell in cells) > 1:
            raise InputError(
                f"'{prose[-1][:60]}' heads angles or radii. Give x, y and z in metres."
            )
        if all(re.search(r"\w\W++[cm]m\b", cell) for cell in cells):
            raise InputError(f"'{prose[-1][:60]}' names a unit but no axes. Head them 'x (mm)'.")
        if max(map(len, cells)) <= most and not all(map(unit_named, cells)):
            yield prose[-1]
