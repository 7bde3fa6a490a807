"""Fit sentences and tables to a terminal's width, and break no word."""

import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TextIO

_GAP = 3  # between a table's columns
# A figure keeps its sign and its unit.
_BETWEEN_WORDS = re.compile(r"(?<![≤≥ ])(?!(?<=\d) (?:dB|Hz|ms)\b) +")


def columns_of(stream: TextIO) -> int | None:
    """None for a file or a pipe, whose lines stay whole."""
    if not stream.isatty():
        return None
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except OSError:
        return 80


def keep_options_whole_in_help() -> None:
    """Typer's help would break --post-filter at a hyphen, and has no setting for that."""
    textwrap.TextWrapper.wordsep_re = textwrap.TextWrapper.wordsep_simple_re


def wrapped(line: str, width: int | None) -> list[str]:
    """A line that is indented, or an item of a list, goes on under its first word."""
    if width is None or _length(line) <= width:
        return [line]
    indent = line[: len(line) - len(line.lstrip(" ").removeprefix("- "))]
    first, *words = _BETWEEN_WORDS.split(line.removeprefix(indent).rstrip())
    lines = [indent + first]
    for word in words:
        if _length(longer := f"{lines[-1]} {word}") <= width:
            lines[-1] = longer
        else:
            lines.append(" " * len(indent) + word)
    return lines


def fitted(columns: Sequence[Sequence[str]], width: int | None) -> Iterator[dict[int, int | None]]:
    """The width of each column, by its number, given each one's cells.

    Columns that do not fit even when wrapped go on in another table, which repeats the first.
    """
    if width is None:
        yield dict.fromkeys(range(len(columns)))
        return

    @cache
    def lines(number: int, limit: int) -> int:
        return sum(len(wrapped(cell, limit)) for cell in columns[number])

    least = [max(1, *(_length(x) for cell in own for x in wrapped(cell, 1))) for own in columns]
    tables = [{0: least[0]}]
    for number in range(1, len(columns)):
        if len(tables[-1]) > 1 and _taken(tables[-1]) + _GAP + least[number] > width:
            tables.append({0: least[0]})
        tables[-1][number] = least[number]
    for widths in tables:  # what room is left goes where it saves the most lines
        while savings := [
            (saved / more, number, more)
            for number, own in widths.items()
            for more in range(1, width - _taken(widths) + 1)
            if (saved := lines(number, own) - lines(number, own + more)) > 0
        ]:
            _, number, more = max(savings)
            widths[number] += more
        yield dict(widths)


def _taken(widths: dict[int, int]) -> int:
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _length(text: str) -> int:
    from rich.cells import cell_len  # some characters take two columns

    return cell_len(text)
