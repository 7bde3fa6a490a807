"""The C sources, and how they become a library. In a checkout: python runtime/native/build.py

The library's name holds a digest of its sources, so one that is out of date is never found.
setup.py reads this file before anything is installed, so it imports only the standard library.
"""

import hashlib
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SOURCES = FOLDER / "c"
FLAGS = ["-std=c99", "-O2"]
STEM = "_library"


def with_headers(name: str) -> list[Path]:
    """A file of the library, after all those that it includes."""
    path = SOURCES / name
    included = re.findall(r'^#include "(.+)"', path.read_text("utf-8"), re.MULTILINE)
    return [*dict.fromkeys(each for header in included for each in with_headers(header)), path]


def library_suffix() -> str:
    """With two dots in its name, no tool takes it for a module of Python's."""
    return f".{_digest(sorted(SOURCES.glob('*.[ch]')))}.{'dll' if os.name == 'nt' else 'so'}"


def built() -> Path | None:
    """The library of the sources as they are now."""
    library = FOLDER / (STEM + library_suffix())
    return library if library.exists() else None


def build(objects: Path) -> Path:
    """Bring the library up to date. Only what is not yet in `objects` is compiled."""
    if library := built():
        return library
    objects.mkdir(parents=True, exist_ok=True)
    library = FOLDER / (STEM + library_suffix())
    compiled = [_compiled(source, objects) for source in sorted(SOURCES.glob("*.c"))]
    linked = objects / f"{os.getpid()}.so"
    _run_compiler("-shared", *compiled, "-lm", "-o", linked)
    for old in FOLDER.glob(f"{STEM}*"):
        old.unlink(missing_ok=True)
    return linked.replace(library)


def _compiled(source: Path, objects: Path) -> Path:
    target = objects / f"{source.stem}-{_digest(with_headers(source.name))}.o"
    if not target.exists():
        _run_compiler(*FLAGS, "-g", "-Wall", "-Wextra", "-fPIC", "-c", source, "-o", target)
    return target


def _run_compiler(*arguments: str | Path) -> None:
    subprocess.run([*shlex.split(os.environ.get("CC", "cc")), *arguments], check=True)


def _digest(paths: Iterable[Path]) -> str:
    text = "".join(path.name + path.read_text("utf-8") for path in paths)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


if __name__ == "__main__":
    try:
        build(FOLDER.parents[1] / "build" / "native")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"The C library was not built, so the stages will run in NumPy: {error}")
