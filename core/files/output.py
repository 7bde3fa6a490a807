"""Write files whole or not at all, and those that belong together all or none."""

import errno
import os
import secrets
import shutil
import stat
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from io import FileIO
from pathlib import Path
from typing import IO

from firbeam.core.aliases import FilePath
from firbeam.core.errors import FirbeamError, InputError
from firbeam.core.files.renames import rename_all, uninterrupted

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
# Linux caches a longer write in larger pages, which a virtual machine can be slow to supply.
_PIECE_BYTES = 2**16
_gathering: ContextVar["Outputs | None"] = ContextVar("gathering", default=None)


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


class Outputs:
    """New files, which wait under hidden names until they can replace the old ones together."""

    def __init__(self) -> None:
        self._new: dict[Path, Path] = {}  # each scratch file, by the name that it was asked for
        self._stale: set[Path] = set()
        self._precious: list[Path] = []
        self._hidden: list[Path] = []

    @contextmanager
    def file(
        self, path: FilePath, is_precious: Callable[[Path], bool] = lambda _: False
    ) -> Iterator[Path]:
        """Yield a scratch path, with the same suffix, which joins the others if the block succeeds.

        One that `is_precious` cannot be made again, so it is kept whatever fails.
        """
        check_output(path := Path(path))
        with writing(path):
            if path.exists() and not path.is_file():
                yield path  # a device or a pipe, which a rename would destroy
                return
            scratch = self._hidden_beside(_real(path), path.suffix)
            scratch.touch(0o600 if path.exists() else 0o666)  # what was private stays so meanwhile
            try:
                yield scratch
                self._new[path] = scratch
            finally:
                if is_precious(scratch):
                    self._new[path] = scratch
                    self._precious.append(path)

    def reserve(self, path: FilePath) -> Path:
        """The scratch path of an empty file, for a writer that outlives any one block."""
        with self.file(path) as scratch:
            return scratch

    def remove(self, path: FilePath) -> None:
        """An old file that must not stay beside the new ones, unless one of them replaces it."""
        if Path(path).is_file():
            self._stale.add(Path(path).absolute())

    def commit(self) -> None:
        """Replace all the old files, or raise with none replaced."""
        is_one_step = len(self._new) + len(self._stale) + len(self._precious) < 2
        with nullcontext() if is_one_step else uninterrupted():
            moves, spares = self._plan()
            try:
                rename_all(moves, spares)
            except OSError as error:
                asked = {str(scratch): path for path, scratch in self._new.items()}
                with writing(asked.get(error.filename, error.filename)):
                    raise
            self._new, self._stale = {}, set()
            self.clean_up()

    def clean_up(self) -> None:
        kept = {self._new.get(path) for path in self._precious}
        for path in set(self._hidden) - kept:
            with suppress(OSError):
                path.unlink()
        self._hidden = []

    @contextmanager
    def committed(self) -> Iterator[None]:
        """Commit if the block succeeds. If it fails, do so only to keep what is precious."""
        try:
            try:
                yield
                self.commit()
            finally:
                if self._precious:
                    self.commit()
        except FirbeamError as error:
            if not self._precious:
                raise
            kept = " and ".join(str(self._new.get(path, path)) for path in self._precious)
            raise type(error)(f"{error} What came before that is kept in {kept}.") from None
        finally:
            self.clean_up()

    def _plan(self) -> tuple[dict[Path, Path], dict[Path, Path]]:
        """The moves, and spares of the files that they replace."""
        stale = self._stale - {path.absolute() for path in self._new}
        moves, spares = {path: self._hidden_beside(path) for path in stale}, {}
        # Nothing can fail after the last move. So it needs no spare, which may have to be a copy.
        paths = sorted(self._new, key=lambda path: self._new[path].stat().st_size)
        for path in paths:
            moves[self._new[path]] = target = _real(path)
            if target.exists():
                with writing(path):
                    _take_permissions(self._new[path], target.stat())
                    if path != paths[-1]:
                        spares[target] = self._spare(target)
        return moves, spares

    def _hidden_beside(self, path: Path, suffix: str = "") -> Path:
        self._hidden.append(path.with_name(f"{_scratch_of(path)}-{secrets.token_hex(4)}{suffix}"))
        return self._hidden[-1]

    def _spare(self, path: Path) -> Path:
        spare = self._hidden_beside(path)
        try:
            os.link(path, spare)
        except OSError:  # as on FAT
            shutil.copy2(path, spare)
        return spare


@contextmanager
def together() -> Iterator[Outputs]:
    """Every `whole_file` of this block appears as it ends, or none does. Blocks may be nested."""
    with _outputs() as outputs:
        token = _gathering.set(outputs)
        try:
            yield outputs
        finally:
            _gathering.reset(token)


@contextmanager
def whole_file(
    path: FilePath, is_precious: Callable[[Path], bool] = lambda _: False
) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds, as `Outputs.file` does."""
    with _outputs() as outputs, outputs.file(path, is_precious) as scratch:
        yield scratch


@contextmanager
def _outputs() -> Iterator[Outputs]:
    if outputs := _gathering.get():
        yield outputs
    else:
        with (outputs := Outputs()).committed():
            yield outputs


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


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


def write_all(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest[:_PIECE_BYTES]) :]


def append(file: FileIO, data: bytes) -> None:
    """Write at the end. A full disk or Ctrl-C leaves no part of the data there."""
    end = os.fstat(file.fileno()).st_size
    try:
        write_all(file, data)
    except BaseException:
        with suppress(OSError):  # a pipe cannot take it back
            file.truncate(file.seek(end))
        raise


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def make_folder(path: FilePath) -> Path:
    """Create an output folder if it is not there."""
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)
