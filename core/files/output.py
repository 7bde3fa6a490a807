"""Write files whole or not at all."""

import errno
import os
import secrets
import stat
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from firbeam.core.aliases import FilePath
from firbeam.core.errors import FirbeamError, InputError

# Write errors that a better path would cure, as opposed to a failing or full disk.
_BAD_PATH = {
    errno.EACCES,
    errno.EISDIR,
    errno.EEXIST,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse, before any work is done, an output file that is an input or has no folder."""
    path = Path(path)
    if str(path) == "-":
        raise InputError("This output cannot go to a pipe. Give it a file name.")
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the output a file name.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")
        if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"The output {path} is also an input. Choose another name.")


def check_folder(folder: Path, names: Iterable[str], inputs: Collection[Path] = ()) -> None:
    """Refuse, before any work is done, a folder that these files cannot be written to."""
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose another name.")
    if nearest == folder:
        for name in names:
            check_output(folder / name, inputs)


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turn a failure to write `path` into our own error."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write {path}: {error.strerror or error}."
        if error.errno in _BAD_PATH:
            raise InputError(f"{cause} Choose another path.") from None
        raise FirbeamError(f"{cause} Check the disk and its free space.") from None


@contextmanager
def whole_file(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    check_output(path)
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():
            yield Path(path)  # a device or a pipe, which a rename would destroy
            return
        target = Path(os.path.realpath(path))
        scratch = target.with_name(
            f"{_scratch_of(target)}-{secrets.token_hex(4)}{Path(path).suffix}"
        )
        try:
            old = target.stat() if target.exists() else None
            scratch.touch(0o600 if old else 0o666)  # what was private stays so meanwhile
            yield scratch
            if old:
                _take_permissions(scratch, old)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def remove_scratch(paths: Collection[Path]) -> None:
    """What `whole_file` left of these files, in a process that was killed."""
    starts = set(map(_scratch_of, paths))
    for folder in {path.parent for path in paths}:
        with suppress(OSError):
            for file in folder.iterdir():
                if file.name.rpartition("-")[0] in starts:
                    file.unlink()


def _scratch_of(path: Path) -> str:
    """How its scratch files' names start. Its own name may be as long as a name can be."""
    return f".firbeam-{zlib.crc32(os.fsencode(path.name)):08x}"


def _take_permissions(path: Path, old: os.stat_result) -> None:
    """As far as this user and this file system allow."""
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(path, owner, old.st_gid)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def is_regular(file: IO[bytes]) -> bool:
    """Whether one can seek in it. On Windows a pipe says so too, and then ignores each seek."""
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except OSError:  # it is in memory
        return file.seekable()


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def make_folder(path: FilePath) -> Path:
    """Create an output folder if it is not there."""
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)
