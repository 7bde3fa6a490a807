"""Positions from text with rows and columns, as spreadsheets, NumPy and people write it.

No line is dropped unread: each title and comment may name the axes or the unit.
"""

import csv
import re
from dataclasses import replace
from typing import NamedTuple

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.columns import (
    Row,
    axes_of,
    axis_named,
    refuse_summaries,
    under_headings,
)
from firbeam.core.files.geometry.geometry import NUMBER, Geometry, number, unlabelled
from firbeam.core.files.geometry.units import in_stated_unit, unit_named

_LONGEST_LINE = 1000
_LONGEST_LIST = 20_000  # a line with a coordinate of every mic
_MOST_LINES = 2000
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|##+[;,\t]|#N/A|#NV\b")
_COMMENT = re.compile(r'\s*"?(#+|//|%+)\s*')
# Meant as a number, and so no title: "O.04", "40mm", "n/a".
_NEARLY_A_NUMBER = re.compile(r"\W*+[ol]*+[.,]?\d[\d.,ol]*+\s*+\w{0,2}\W*+|n/a|nan|-?inf", re.I)
_AXES_IN_PROSE = re.compile(
    r"\b[xyz](?:(?:\s?[(\[]\w+[)\]])?(?:[-\s,;|/]++(?:and |then )?)[xyz]){1,2}\b"
    r"|\b(?:xz|yx|yz|zx|zy|xzy|yxz|yzx|zxy|zyx)\b"
)
_POLAR = re.compile(r"\b(azim\w*|az|angle|theta|phi|deg\w*|rad\w*|r|rho|lat\w*|lon\w*)\b|[°θφ]")


class _Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def from_table(text: str) -> Geometry:
    lines = _lines(text)
    delimiter = _delimiter([line.text for line in lines if not line.is_comment])
    rows: list[Row] = []
    prose, doubts = [], []
    for line in lines:
        cells = _cells(line.text, delimiter)
        if not line.is_comment and (rows or _holds_data(cells, delimiter) or _is_header(cells)):
            rows.append(Row(f"line {line.number}", cells))
        elif line.is_comment and len(cells) > 1 and all(map(NUMBER.fullmatch, cells[1:])):
            doubts.append(f"Line {line.number} is a comment, so its numbers are no mic.")
            prose.append(line.text)
        else:
            prose.append(line.text)
    while len(rows) > 1 and _is_footnote(rows[-1].cells, delimiter):
        prose.append(" ".join(rows.pop().cells))
    if not rows:
        return Geometry([], "")
    geometry, remarks = _read(rows, prose, delimiter)
    return in_stated_unit(replace(geometry, doubts=(*geometry.doubts, *doubts[:1])), remarks)


def _read(rows: list[Row], prose: list[str], delimiter: str) -> tuple[Geometry, list[str]]:
    """The positions, and the words that may still state their unit."""
    if sideways := _one_mic_a_column(rows):
        geometry, remarks = under_headings(*sideways)
        return replace(geometry, layout="one a column"), [*prose, *remarks]
    for index, row in enumerate(rows):
        if _is_header(row.cells):
            if any(sum(map(_is_data, above.cells)) > 1 for above in rows[:index]):
                raise InputError(f"{row.place} is a header below data. Move it up.")
            prose = [*prose, *(" ".join(above.cells) for above in rows[:index])]
            for line in prose:
                run = _AXES_IN_PROSE.fullmatch(line.lower())
                if run and re.findall("[xyz]", run[0]) != list(axes_of(row.cells)):
                    raise InputError(f"'{line}' and {row.place} name other axes. Keep one header.")
            geometry, remarks = under_headings(*_with_row_of_units(row.cells, rows[index + 1 :]))
            return geometry, [*prose, *remarks]
    width = len(rows[0].cells)
    has_labels = not any(_is_data(row.cells[0]) for row in rows[:2]) and width > 1
    headers = {
        line: headings
        for line in prose
        if (headings := _headings_in(line, width, has_labels or _is_counted(rows), delimiter))
    }
    if len({tuple(axes_of(headings)) for headings in headers.values()}) > 1:
        first, *_, last = headers
        raise InputError(f"'{first[:40]}' and '{last[:40]}' name other axes. Keep one header.")
    if headers:
        line, headings = max(headers.items(), key=lambda item: len("".join(item[1])))
        geometry, remarks = under_headings(headings, rows)
        is_read = all(axis.unit for axis in axes_of(headings).values())
        return geometry, [*(each for each in prose if each != line or not is_read), *remarks]
    doubts = _doubts_of_axes(prose, width, delimiter) if prose else ()
    geometry = _without_header(rows, has_labels)
    return replace(geometry, doubts=geometry.doubts + doubts), prose


def _without_header(rows: list[Row], has_labels: bool) -> Geometry:
    if _is_counted(rows):
        raise InputError("the first column counts the mics. Remove it, or add a header: mic,x,y,z.")
    for place, cells in rows:
        if len(cells) != len(rows[0].cells):
            raise InputError(
                f"{place} has {len(cells)} values and {rows[0].place} has "
                f"{len(rows[0].cells)}. Give every mic the same coordinates."
            )
    if has_labels:
        refuse_summaries(rows, [[row.cells[0] for row in rows]])
        values = [[number(cell, place) for cell in cells[1:]] for place, cells in rows]
        return Geometry(values, "one a row, after its name")
    return unlabelled([[number(cell, place) for cell in cells] for place, cells in rows])


def _is_counted(rows: list[Row]) -> bool:
    firsts = [cells[0] for _, cells in rows if len(cells) > 1]
    counts = ([str(n + start) for n in range(len(rows))] for start in (0, 1))
    return len(firsts) > 1 and firsts in counts


def _lines(text: str) -> list[_Line]:
    """Those that hold anything. A comment at the end of a line becomes a line of its own."""
    lines = []
    for count, line in enumerate(text.split("\n"), 1):
        if len(line) > (_LONGEST_LIST if len(re.findall(r"[,;\s]", line)) > 30 else _LONGEST_LINE):
            raise InputError(
                f"line {count} is over {_LONGEST_LINE} characters. Give one mic a row."
            )
        if not line.strip(' \t;,|"') or re.match(r'"?sep=', line, re.I):
            continue
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"', line) and not _COMMENT.match(line):
            raise InputError(
                f"line {count} has a quote that is not closed. Keep each mic on one line."
            )
        # In "#,x,y" and "#1,0,0", the sign is a heading or part of a mic's name.
        is_cell = _SPREADSHEET_ERROR.match(line.strip()) or re.match(r'"?#([1-9]\d*)?"?[,;|]', line)
        if not is_cell and (mark := _COMMENT.match(line)):
            lines.append(_Line(count, line[mark.end() :].rstrip(), True))
        else:
            data, *comment = re.split(r"(?<=[\d,;])\s++(?:#|//)\s", line.rstrip(), maxsplit=1)
            lines += [_Line(count, data, False), *(_Line(count, each, True) for each in comment)]
        if len(lines) > _MOST_LINES:
            raise InputError(f"it has over {_MOST_LINES} lines. Is it the right file?")
    return lines


def _delimiter(lines: list[str]) -> str:
    """Judged from the lines that hold numbers, since a title may hold any punctuation."""
    data = [line.strip() for line in lines if re.search(r"\d\W*+$", line)] or lines
    last = max(reversed(data), key=lambda line: len(NUMBER.findall(line)), default="")
    for delimiter in ";\t|":
        if delimiter in last:
            return delimiter
    if any(re.fullmatch(r"[+-]?0,0*+[1-9]\d*", line) for line in data) and all(
        re.fullmatch(r"[+-]?0(,\d+)?", line) for line in data
    ):
        return ";"  # one column with decimal commas: read as x,y it would be metres across
    is_spaced = re.search(r"(^|\s)[-+]?[\d.,]*\d +[-+]?\.?\d", last) and not re.search(
        r"\.\d++,|,\s|,[-+]|,\d++[.,]", last
    )
    if is_spaced or all("," not in line for line in data):
        return " " if " " in last else ";"
    return ","


def _cells(line: str, delimiter: str) -> list[str]:
    """Without trailing empty ones."""
    if delimiter == " ":
        cells = re.findall(r'"[^"]*+"|\S++(?:\s++[(\[]\w++[)\]])?', line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip('"') if delimiter == " " else cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def _is_data(cell: str) -> bool:
    if re.fullmatch(r"#\d+", cell):
        return False
    return any(each.fullmatch(cell) for each in (NUMBER, _NEARLY_A_NUMBER, _SPREADSHEET_ERROR))


def _holds_data(cells: list[str], delimiter: str) -> bool:
    numbers = sum(map(_is_data, cells))
    if delimiter == " " and len(cells) > 1 and numbers < len(cells):  # a title has spaces too
        return numbers >= max(len(cells) - 1, 2)
    return numbers > 0


def _is_header(cells: list[str]) -> bool:
    """Nothing but headings, as opposed to a sentence with an axis in it."""
    names = [named for cell in cells if (named := axis_named(cell))]
    is_sentence = len(cells) > 2 * len(names) + 4 or any(cell.endswith(":") for cell in cells)
    is_sentence |= len(names) < 3 and any(cell in ("in", "the", "along") for cell in cells)
    return bool(names) and not is_sentence and not any(map(NUMBER.fullmatch, cells))


def _is_footnote(cells: list[str], delimiter: str) -> bool:
    """Words below the table, as opposed to a mic whose coordinates are missing or mistyped."""
    text = " ".join(cells)
    is_words = len(text.split()) > 2 or bool(unit_named(text) or re.search(r":\s*\S|\(", text))
    is_one_cell = delimiter == " " or len(cells) == 1 or cells[0].lower().startswith("unit")
    is_unit = cells[0].lower().startswith("unit")
    return (is_words or is_unit) and is_one_cell and not _holds_data(cells, delimiter)


def _one_mic_a_column(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """The same table the usual way round, if its rows start with the names of the axes."""
    named = [row for row in rows if axis_named(row.cells[0]) and len(row.cells) > 1]
    if not named or not all(_is_data(row.cells[1]) for row in named) or len(rows) > len(named) + 1:
        return None
    if rows[-len(named) :] != named or len({len(row.cells) for row in rows}) > 1:
        raise InputError(f"{named[0].place} gives one mic a column. Give each axis as many values.")
    headings, *mics = map(list, zip(*(row.cells for row in rows), strict=True))
    return headings, [Row(f"column {count}", cells) for count, cells in enumerate(mics, 2)]


def _with_row_of_units(headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Move a row of units up into the headings."""
    units = [cell.strip("-") for cell in rows[0].cells] if rows else []
    if any(map(_is_data, units)) or not any(map(unit_named, units)):
        return headings, rows
    headings = list(headings)
    for column, stated in axes_of(headings).values():
        unit = units[column] if column < len(units) else ""
        if unit and stated and unit_named(unit) != stated:
            raise InputError(f"{rows[0].place} and the header state other units. State one unit.")
        if unit and not stated:
            headings[column] += f" {unit}"
    return headings, rows[1:]


def _headings_in(line: str, width: int, has_labels: bool, delimiter: str) -> list[str] | None:
    """The headings that a comment or a title gives to rows of this width."""
    for text in (line.partition(":")[2], line.strip('"')):
        for each in (delimiter, ",", " "):
            cells = _cells(text.strip(), each)
            is_plain = all(len(cell.split()) < 4 for cell in cells)
            if len(cells) == width and is_plain and _is_header(cells):
                return cells
    words = line.lower().replace("_", " ")
    if run := _AXES_IN_PROSE.search(words):
        axes = re.findall("[xyz]", run[0])
        if len(axes) + has_labels == width:
            return ["name"] * has_labels + axes
        is_in_order = axes == list("xyz"[: len(axes)]) or (axes == sorted(axes) and width > 2)
    else:
        is_in_order = width - has_labels > 1 or not re.search(r"\b[yz]\b", words)
    if not is_in_order:
        raise InputError(f"'{line[:60]}' names axes, but not one for each column. Add a header.")
    return None


def _doubts_of_axes(prose: list[str], width: int, delimiter: str) -> tuple[str, ...]:
    """With no header the columns are x, y and z, which the words above them may put in doubt."""
    line, taken = prose[-1], f"The columns were taken as {', '.join('xyz'[:width])}"
    mentioned = list(dict.fromkeys(re.findall(r"\b[xyz]\b", " ".join(prose).lower())))
    doubts = [f"{taken}, though its text names them in another order."] * (
        mentioned != sorted(mentioned)
    )
    if _are_other_headings(line, width, delimiter):
        doubts = [f"{taken}, though they are headed '{line[:60]}'."]
    return tuple(f"{doubt} Head them with the names of their axes." for doubt in doubts)


def _are_other_headings(line: str, width: int, delimiter: str) -> bool:
    """A word for each column. Refuses those that cannot stand for x, y and z in metres."""
    cells = _cells(line.lower().replace("_", " "), delimiter)
    if len(cells) != width or width < 2 or any(len(cell.split()) > 3 for cell in cells):
        return False
    if any(_POLAR.search(cell) for cell in cells) and not re.search(r"\d", line):
        raise InputError(f"'{line[:60]}' heads angles or radii. Give x, y and z in metres.")
    if all(re.search(r"\b[xyz]\b", cell) for cell in cells):
        raise InputError(f"cannot use the headings '{line[:60]}'. Name them x, y and z.")
    if all(re.search(r"\w.*\b(mm|cm)\b", cell) for cell in cells):
        raise InputError(f"'{line[:60]}' names a unit but no axes. Head them as in 'x (mm)'.")
    is_a_title = delimiter == " " and max(map(len, cells)) > 2
    return not is_a_title and all(cell.isalpha() and not unit_named(cell) for cell in cells)
