"""Microphone positions from the files that people have. `docs/arrays.md` lists the forms."""

import re
from dataclasses import replace
from pathlib import Path

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError
from firbeam.core.files.geometry.columns import doubts_of_a_total
from firbeam.core.files.geometry.configs import from_odas, from_pulseaudio, from_xml
from firbeam.core.files.geometry.geometry import Geometry
from firbeam.core.files.geometry.json_forms import from_json
from firbeam.core.files.geometry.table import from_table
from firbeam.core.files.schema import in_file
from firbeam.core.files.text import read_text

__all__ = ["Geometry", "read_geometry", "read_positions"]

# Typographic dashes, and the full-width forms of East Asian keyboards.
_PLAIN = dict.fromkeys(map(ord, "−–\u2014\u2010\u2011"), "-") | {
    code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)
}

_RESPONSES = "measured responses, not positions. Name it in a spec, as the file under [responses]."


def read_geometry(path: FilePath) -> Geometry:
    """The positions in a file, and how they were read. Its contents tell its form."""
    if Path(path).suffix.lower() == ".sofa":
        raise InputError(f"{path} holds {_RESPONSES}")
    text = read_text(path).translate(_PLAIN)
    uncommented = re.sub(r"(?m)^[ \t]*+(#|//).*", "", text)
    with in_file(path):
        if re.search(r"(?mi)^[ \t]*+\[(array|beam)\]", text):
            raise InputError("is a spec, not a list of positions. Give it as the spec itself.")
        if re.search(r"(?i)\.wav\b", uncommented) and re.search(r"(?i)\baz", uncommented):
            raise InputError(f"lists {_RESPONSES}")
        if text.lstrip().startswith("<"):
            geometry = from_xml(text)
        elif re.match(r'\s*+(\{|\[\s*+[-\d\[\]{"])', uncommented):
            geometry = from_json(uncommented, re.findall(r"(?m)^[ \t]*+(?:#|//)(.*)", text))
        elif re.search(r"\bmics\s*+[=:]\s*+\(\s*+[{#/)]", text):
            geometry = from_odas(text)
        elif re.search(r"mic[_-]geometry\s*+=", text):
            geometry = from_pulseaudio(text)
        else:
            geometry = from_table(text)
        if not geometry.positions_m:
            raise InputError("found no positions. Give x, y and z in metres, one mic a row.")
    return replace(geometry, doubts=geometry.doubts + doubts_of_a_total(geometry.positions_m))


def read_positions(path: FilePath) -> list[list[float]]:
    """One row of coordinates in metres for each mic."""
    return read_geometry(path).positions_m
