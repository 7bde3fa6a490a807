"""Read text as people really save it."""

import codecs
import json
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError

MAX_TEXT_MB = 1
MAX_JSON_MB = 64
MAX_NESTING = 16

# UTF-32 goes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A no-break space, or a string or a comment, in which one is kept.
_TOML_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*)|\xa0""")
_RECORD = re.compile(
    r'(?:#.*|(?:(?<![^\n,;\t|]) ?"(?:[^"]|"")*+"(?= *+(?:[\n,;\t|]|\Z))|[^"\n ]++|.)*+)(?:\n|\Z)'
)


def read_text(path: FilePath, *, max_mb: int = MAX_TEXT_MB, has_names: bool = False) -> str:
    """A file's text in any common encoding, with plain newlines.

    No-break spaces become plain too, unless it `has_names` of files, which may hold them.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_mb * 2**20 + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if len(data) > max_mb * 2**20:
        raise InputError(f"{path} is over the limit of {max_mb} MB. Is it the right file?")
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Is it the right file?")
    if not text.strip():
        raise InputError(f"{path} is empty. Is it the right file?")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text if has_names else text.replace("\xa0", " ")
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence that comes with a copy from Markdown


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so a wrong guess cannot change them.
        return data.decode("cp1252", errors="replace")


def records(text: str) -> Iterator[tuple[int, str]]:
    """The rows of a table, each with its line's number. A line break within quotes is a space."""
    number = 1
    for match in _RECORD.finditer(text):
        yield number, match[0].removesuffix("\n").replace("\n", " ")
        number += match[0].count("\n")


def beside(path: FilePath, name: FilePath) -> Path:
    """The file that `path` names. A no-break space stands for a plain one if only that exists."""
    given, plain = (Path(path).parent / each for each in (name, str(name).replace("\xa0", " ")))
    with suppress(OSError):
        return plain if given != plain and plain.exists() and not given.exists() else given
    return given


def read_toml(path: FilePath) -> dict[str, Any]:
    """A TOML file's tables, with keys in lower case."""
    text = _TOML_SPACE.sub(lambda match: match[1] or " ", read_text(path, has_names=True))
    tables: dict[str, Any] = parse(path, text, tomllib.loads, "TOML")
    return tables


def read_json(path: FilePath) -> dict[str, Any]:
    """A JSON file's object, with keys in lower case."""
    if not isinstance(tables := parse_json(path, read_text(path, max_mb=MAX_JSON_MB)), dict):
        raise InputError(f"{path} holds no keys and values. Is it the right file?")
    return tables


def parse_json(name: FilePath, text: str) -> Any:
    """Any JSON value, with keys in lower case. Errors speak of `name`."""

    def loads(text: str) -> Any:
        return json.loads(text, object_pairs_hook=lambda pairs: keyed(name, pairs))

    return parse(name, text, loads, "JSON")


def parse(path: FilePath, text: str, loads: Callable[[str], Any], kind: str) -> Any:
    """What `loads` makes of the text, with keys in lower case. It fails with a `ValueError`."""

    def tidy(value: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise RecursionError
        if isinstance(value, dict):
            return keyed(path, ((key, tidy(item, depth + 1)) for key, item in value.items()))
        return [tidy(item, depth + 1) for item in value] if isinstance(value, list) else value

    try:
        return tidy(loads(text), 0)
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            f"{path} nests deeper than the limit of {MAX_NESTING} levels. Is it the right file?"
        ) from None
    except ValueError as error:
        curly = any(quote in text for quote in "\u2018\u2019\u201c\u201d")
        fix = 'Use straight quotes (").' if curly else "Correct it there, or check the file name."
        raise InputError(f"{path} is not valid {kind}: {error}. {fix}") from None


def keyed(path: FilePath, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A table with keys in lower case, each given once."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if (name := key.strip().lower()) in table:
            raise InputError(f"{path} gives '{name}' twice. Remove one.")
        table[name] = value
    return table
