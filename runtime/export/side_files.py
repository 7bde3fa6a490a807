"""The files beside an export's main one, which two exports with one stem must not share.

A main file tells which are its own: a config names them, and a table of taps repeats them.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError, warn
from firbeam.core.files.output import writing

_EACH_MIC, _ALL_MICS = r"-mic\d+\.txt", r"-taps\.wav"
_ENDINGS = {"txt": _EACH_MIC, "minidsp": _EACH_MIC, "brutefir": _EACH_MIC, "pipewire": _ALL_MICS}
_ANY_ENDING = f"({_EACH_MIC}|{_ALL_MICS})"


class SideFiles:
    """Of an export to `main`. `earlier` are those of the export that it replaces."""

    def __init__(self, main: Path, keep: Iterable[FilePath]) -> None:
        self._main = main = main.absolute()
        kept = {Path(path).resolve() for path in keep}  # writing to one of these is refused
        with writing(main.parent):
            first_word = main.stem.lower().partition("-")[0]  # the folder may be a large one
            alike = (at for at in main.parent.iterdir() if at.name.lower().startswith(first_word))
            self._files = sorted(at for at in alike if at.is_file() and at.resolve() not in kept)
            related = self._matching(re.escape(main.stem) + ".*" + _ANY_ENDING)
            self.earlier = [path for path in related if self._owners(path) == [main]]
            is_side = main.is_file() and re.search(f"{_ANY_ENDING}$", main.name)
            if owners := is_side and self._owners(main):
                raise InputError(f"{main} is part of the export {owners[0]}. Choose another name.")

    def free_stem(self, to: str) -> str:
        """The main file's, unless that would replace files that are not this export's."""
        usual = self._main.stem
        if to not in _ENDINGS or not (taken := self._taken(usual, to)):
            return usual
        stem = next(stem for stem in _other_stems(usual, to) if not self._taken(stem, to))
        warn(
            f"{taken[0].name} is not from an export to {self._main.name}, so it is kept. This "
            f"export has {stem}{taken[0].name[len(usual) :]} instead."
        )
        return stem

    def _taken(self, stem: str, to: str) -> list[Path]:
        found = self._matching(re.escape(stem) + _ENDINGS[to])
        return [path for path in found if path not in self.earlier]

    def _matching(self, pattern: str) -> list[Path]:
        """In any letter case, as some file systems take names."""
        return [path for path in self._files if re.fullmatch(pattern, path.name, re.IGNORECASE)]

    def _owners(self, side: Path) -> list[Path]:
        mains = (path for path in self._files if side.name.startswith(f"{path.stem}-"))
        return [main for main in mains if _owns(_text(main), side)]


def _other_stems(stem: str, to: str) -> Iterator[str]:
    yield f"{stem}-{to}"
    yield from (f"{stem}-{to}{number}" for number in count(2))


def _owns(main: bytes, side: Path) -> bool:
    if json.dumps(side.name, ensure_ascii=False)[1:].encode(errors="replace") in main:
        return True
    if not (main and (own := _text(side)).endswith(b"\r\n")):  # as the tables' lines all do
        return False
    columns = zip(*(line.split(b"\t") for line in main.splitlines()), strict=False)
    return b"Hz\r\n" + own in main or tuple(own.splitlines()) in columns


def _text(path: Path) -> bytes:
    """Nothing of a binary file, which may be a long recording."""
    with path.open("rb") as file:
        return b"" if b"\0" in (start := file.read(1024)) else start + file.read()
