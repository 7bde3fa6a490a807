"""Microphone positions from the files that people have. `docs/arrays.md` gives the rules."""

import re
from pathlib import Path

import numpy as np

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import Geometry
from firbeam.core.files.geometry.syntax import as_tree, may_be_settings
from firbeam.core.files.geometry.table import from_table
from firbeam.core.files.geometry.tree import from_tree
from firbeam.core.files.schema import in_file
from firbeam.core.files.text import read_text

__all__ = ["Geometry", "read_geometry"]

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
    code = re.sub(r"(?m)^[ \t]*+(#|//).*", "", text)
    with in_file(path):
        if re.search(r"(?mi)^[ \t]*+\[(array|beam)\][ \t]*+(#|$)", text):
            raise InputError("is a spec, not a list of positions. Give it as the spec itself.")
        if re.search(r"\baz(i|\b|_)", code[: code.lower().find(".wav") + 1].lower()):
            raise InputError(f"lists {_RESPONSES}")
        try:
            geometry = from_table(text)
        except InputError:
            if not may_be_settings(code):
                raise
            geometry = None
        if not geometry and may_be_settings(code):
            geometry = from_tree(*as_tree(text, code))
        if not geometry:
            raise InputError("found no positions. Give x, y and z in metres, one mic a row.")
    # The corner of a square is the sum of two others, but a sum of three is hardly chance.
    others, last = np.array(geometry.positions_m)[:-1], np.array(geometry.positions_m[-1])
    is_sum = np.allclose(others.sum(axis=0), last, rtol=1e-3, atol=1e-9)
    if is_sum and np.count_nonzero(others, axis=0)[last != 0].max(initial=0) >= 3:
        return geometry.doubting(
            "Its last mic is the sum of the others. Remove it if it is a total."
        )
    return geometry
