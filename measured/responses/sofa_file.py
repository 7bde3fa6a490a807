"""The variables of a SOFA file, which is HDF5, read so that no file can do harm."""

import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.errors import InputError
from firbeam.measured.responses.measurement import MAX_SAMPLES

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP = b"GCOL\x01"
_BUILT_IN_FILTERS = range(1, 7)  # any other would make HDF5 look for a plug-in


class SofaFile:
    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        self.convention = _text(file, "SOFAConventions")

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def attribute(self, name: str, key: str) -> str:
        return _text(self.dataset(name), key).lower() if name in self else ""

    def table(
        self, name: str, rows: int, width: int, default: Sequence[float] | None = None
    ) -> Floats:
        """A variable that has one row for all the measurements, or one for each."""
        if default is not None and name not in self:
            return np.broadcast_to(np.array(default, float), (rows, width))
        data = self.dataset(name)
        if data.size not in (width, rows * width) or (width > 1 and data.shape[-1] != width):
            raise self.wrong(name, f"should have one row of {width}, or one for each measurement")
        return np.broadcast_to(self.numbers(name).reshape(-1, width), (rows, width))

    def numbers(self, name: str) -> Floats:
        """A whole variable. Check its size first."""
        if not np.isfinite(numbers := np.asarray(self.dataset(name)[()], float)).all():
            raise self.wrong(name, "holds NaN or infinity")
        return numbers

    def dataset(self, name: str) -> Any:
        """Only numbers that are stored in this very file."""
        import h5py

        if (link := self._file.get(name, getlink=True)) is None:
            raise self.wrong(name, "is missing")
        data = self._file[name] if isinstance(link, h5py.HardLink) else None
        if not isinstance(data, h5py.Dataset) or data.is_virtual or data.external:
            raise self.wrong(name, "points elsewhere, and links are not followed")
        plan = data.id.get_create_plist()
        if any(plan.get_filter(n)[0] not in _BUILT_IN_FILTERS for n in range(plan.get_nfilters())):
            raise self.wrong(name, "is compressed by a plug-in")
        if data.dtype.kind not in "iuf" or np.prod(data.chunks or 1, dtype=float) > MAX_SAMPLES:
            raise self.wrong(name, "is not a plain table of numbers")
        return data

    def wrong(self, name: str, fault: str) -> InputError:
        return InputError(f"In {self.path}, {name} {fault}. Save it again as standard SOFA.")


@contextmanager
def open_sofa(path: Path) -> Iterator[SofaFile]:
    """Whatever HDF5 or the arithmetic raises in the block is put down to damage."""
    import h5py

    try:
        with path.open("rb") as raw:
            start = raw.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if start != _SIGNATURE and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a SOFA file, since it is not HDF5. Is it the right file?")
    try:
        with _opened(path) as file, np.errstate(over="raise", invalid="raise"):
            _check_heaps(path, file.id.get_create_plist().get_sizes()[1])
            yield SofaFile(path, file)
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, ArithmeticError):
        raise InputError(f"{path} is cut short or damaged. Copy or download it again.") from None


def _opened(path: Path) -> Any:
    """With no lock, which network disks refuse, unless this process has it open with one."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def _check_heaps(path: Path, length_bytes: int) -> None:
    """HDF5 loops for ever on a heap of strings in which an object has no size."""

    def field(at: int, width: int) -> int:
        return int.from_bytes(data[at : at + width], "little")

    def padded(size: int) -> int:
        return size + -size % 8

    header = padded(8 + length_bytes)  # of a heap, and of each of its objects
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = -1
        while (start := data.find(_HEAP, start + 1)) >= 0:
            at, end = start + header, start + field(start + 8, length_bytes)
            while at + header <= end <= len(data):  # a heap that runs past the file is never loaded
                size = field(at + 8, length_bytes)
                step = header + padded(size) if field(at, 2) else size  # object 0 is free space
                if not 0 < step <= end - at:
                    raise ValueError("damaged heap")
                at += step
            start = max(start, at - header - 1)


def _text(node: Any, key: str) -> str:
    """An attribute, if it is there. Its type is checked first: HDF5 crashes on a damaged one."""
    import h5py

    if key not in node.attrs:
        return ""
    if node.attrs.get_id(key).get_type().get_class() != h5py.h5t.STRING:
        raise TypeError(f"{key} is not text")
    value = node.attrs[key]
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip(" \0")
