"""A CSV file that lists one multichannel WAV for each direction, as spreadsheets save it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.audio.files import open_audio
from firbeam.core.audio.pcm import Block
from firbeam.core.errors import InputError, warn
from firbeam.core.files.schema import in_file
from firbeam.core.files.text import beside, read_text, records
from firbeam.measured.responses.delays import is_colatitude
from firbeam.measured.responses.measurement import MAX_DIRECTIONS, Measurement, check_size, columns

_MAX_MB = 16
_HEADINGS = {
    "file": "file(name|path)?|wav(file)?|path",
    "azimuth_deg": "(azimuth|azi?)(in)?(deg|degrees?)?",
    "elevation_deg": "(elevation|elev|el)(in)?(deg|degrees?)?",
}
_LIKE_AN_ANGLE = re.compile("^el|elev|colat|zenith|polar|inclin|theta|pitch|tilt|azim")
_ANGLE = re.compile(r"([+-]?(?:\d{1,9}[.,]?\d*|[.,]\d+)(?:e[+-]?\d\d?)?)\s*(?:°|º|deg)?", re.I)


class _Row(NamedTuple):
    path: Path
    azimuth_deg: float
    elevation_deg: float


def listed_files(path: Path) -> list[Path]:
    return [row.path for row in _rows(path)]


def read_listing(path: Path, channels: Sequence[int] | None) -> Measurement:
    rows = _rows(path)
    files: list[Block] = []
    for row in rows:
        with open_audio(row.path, None, None, None) as audio:
            form = audio.sample_rate_hz, audio.channels
            if not files:
                first, mics = form, columns(row.path, audio.channels, channels)
            if form != first:
                raise InputError(
                    f"{row.path} has {form[1]} channels at {form[0]} Hz, but {rows[0].path} has "
                    f"{first[1]} at {first[0]} Hz. List files from one measurement."
                )
            check_size(path, len(rows), audio.channels, audio.frames or 0)
            blocks: list[Block] = []
            for block in audio.blocks:  # a header may understate the length
                blocks.append(block[:, mics])
                check_size(path, len(rows), audio.channels, sum(map(len, blocks)))
        files.append(np.concatenate(blocks))
    shortest, longest = min(map(len, files)), max(map(len, files))
    if shortest < longest:
        warn(
            f"The files in {path} have {shortest} to {longest} samples. Silence was added to the "
            "shorter."
        )
    impulses = np.array([np.pad(each, ((0, longest - len(each)), (0, 0))).T for each in files])
    azimuth_deg, second_deg = np.array([row[1:] for row in rows]).T
    if len(rows) > 7 and 3 < np.ptp(azimuth_deg) < 6.3:
        raise InputError(
            f"The azimuths in {path} span only {np.ptp(azimuth_deg):g}. Give degrees, not radians."
        )
    is_from_top = is_colatitude(path, azimuth_deg, second_deg)
    directions = towards(azimuth_deg, 90 - second_deg if is_from_top else second_deg)
    return Measurement(path, first[0], directions, impulses, np.zeros(impulses.shape[:2]))


def _rows(path: Path) -> list[_Row]:
    text = read_text(path, max_mb=_MAX_MB, has_names=True)
    lines = [(number, line) for number, line in records(text) if line.strip(' \xa0,;\t|"')]
    with in_file(path):
        start, delimiter, places, width = _header(lines)
        if (count := sum(line[0] != "#" for _, line in lines[start + 1 :])) > MAX_DIRECTIONS:
            raise InputError(
                f"lists {count:,} directions, over the limit of {MAX_DIRECTIONS:,}. Keep fewer."
            )
        rows = []
        for number, line in lines[start + 1 :]:
            cells = _cells(line, delimiter)
            if not any(cells) or (line.startswith("#") and not cells[0].lower().endswith(".wav")):
                continue
            if any(cells[width:]):
                raise InputError(
                    f"line {number} has {len(cells)} values under {width} headings. With decimal "
                    "commas, separate the values by semicolons."
                )
            name, *angles = ([*cells, *[""] * width][place] for place in places)
            if not name:
                raise InputError(f"line {number} names no file. Give one, or remove the line.")
            degrees = [_angle(each, number) for each in angles]
            rows.append(_Row(_found(path, name), degrees[0], sum(degrees[1:])))
        if not rows:
            raise InputError("lists no files. Give one row for each direction.")
    return rows


def _header(lines: list[tuple[int, str]]) -> tuple[int, str, list[int], int]:
    """Its line, its delimiter, the columns of `_HEADINGS` that it has, and its width."""
    for index, (_, line) in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            cells = _cells(line, delimiter)
            words = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
            found = [
                [n for n, word in enumerate(words) if re.fullmatch(form, word)]
                for form in _HEADINGS.values()
            ]
            if not (found[0] and found[1]):
                continue
            places = [each[0] for each in found if each]
            for n, word in enumerate(words):
                if n not in places and _LIKE_AN_ANGLE.search(word):
                    raise InputError(
                        f"cannot use the column {cells[n]!r:.40}. Give the angles once, in "
                        "degrees, as azimuth_deg and elevation_deg."
                    )
            return index, delimiter, places, max(n for n, cell in enumerate(cells, 1) if cell)
    raise InputError(
        "found no header. Give a SOFA file named .sofa, or a CSV file with the columns file, "
        "azimuth_deg and, if you like, elevation_deg."
    )


def _cells(line: str, delimiter: str) -> list[str]:
    # A no-break space beside a delimiter or between columns is a plain one, and in a name is kept.
    line = re.sub(r"\xa0" if delimiter == " " else r"(?<!\w)\xa0(?=\")", " ", line)
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("a line is too long. Is it the right file?") from None
    return [cell.strip() for cell in cells]


def _angle(cell: str, line: int) -> float:
    match = _ANGLE.fullmatch(re.sub("[−–]", "-", cell))
    if not match or abs(degrees := float(match[1].replace(",", "."))) > 720:
        raise InputError(f"line {line}: {cell!r:.40} is not an angle. Give degrees, as in 22.5.")
    return degrees


def _found(listing: Path, name: str) -> Path:
    """The file, even if it is named as Windows allows: with backslashes, or in another case."""
    path = folder = listing.parent
    try:
        if (named := beside(listing, name)).exists():
            return named
        for part in Path(name.replace("\\", "/")).parts:
            alike = (
                []
                if (path / part).exists()
                else [each for each in path.iterdir() if each.name.lower() == part.lower()]
            )
            path = alike[0] if len(alike) == 1 else path / part
    except OSError:
        return folder / name  # opening it will name the cause
    return path
