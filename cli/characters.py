"""What may reach a terminal: no control character, and none that its code page lacks."""

import codecs
import io
import sys
import unicodedata
from typing import TextIO

_FALLBACK = "firbeam.plain"
_PLAIN = {
    "≥": ">=",
    "≤": "<=",
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "°": " deg",
    "µ": "u",
    "μ": "u",
    "≈": "~",
    "∞": "inf",
    "→": "->",
    "…": "...",
}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str) -> str:
    """One line, with each control character written as its escape."""
    return "".join(ascii(each)[1:-1] if _is_control(each) else each for each in text)


def encodable(text: str, stream: TextIO) -> str:
    """As a stream will show it, so that it can be laid out first."""
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, _FALLBACK).decode(encoding, "replace")


def allow_any_code_page() -> None:
    """Windows writes redirected output in a legacy code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_FALLBACK)


def _is_control(character: str) -> bool:
    is_break = unicodedata.category(character) in ("Cc", "Zl", "Zp")
    return is_break or unicodedata.bidirectional(character) in _REORDERING


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(each) or ascii(each)[1:-1] for each in lacking), error.end


codecs.register_error(_FALLBACK, _in_ascii)
