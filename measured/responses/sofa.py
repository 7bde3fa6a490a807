"""SOFA files (AES69), which are HDF5."""

import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats
from firbeam.core.errors import InputError
from firbeam.measured.responses.measurement import (
    MAX_SAMPLES,
    Measurement,
    check_size,
    columns,
    is_colatitude,
)

CONVENTIONS = ("SimpleFreeFieldHRIR", "GeneralFIR")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP = b"GCOL\x01"
_BUILT_IN_FILTERS = range(1, 7)  # any other would make HDF5 look for a plug-in


def read_sofa(path: Path, channels: Sequence[int] | None) -> Measurement:
    import h5py

    try:
        with path.open("rb") as raw:
            start = raw.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if start != _SIGNATURE and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a SOFA file, since it is not HDF5. Is it the right file?")
    try:
        with (
            h5py.File(path, "r", locking=False) as file,
            np.errstate(over="raise", invalid="raise"),
        ):
            _check_heaps(path, file.id.get_create_plist().get_sizes()[1])
            return _Sofa(path, file).measurement(channels)
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, ArithmeticError):
        raise InputError(f"{path} is cut short or damaged. Copy or download it again.") from None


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


class _Sofa:
    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file = path, file

    def measurement(self, channels: Sequence[int] | None) -> Measurement:
        convention = _text(self.file, "SOFAConventions")
        if convention.lower() not in map(str.lower, CONVENTIONS):
            found = (
                f"the SOFA convention {convention!r:.40}" if convention else "no SOFA convention"
            )
            raise InputError(
                f"{self.path} has {found}. Give impulse responses for each direction, as "
                f"{' or '.join(CONVENTIONS)}."
            )
        data = self._dataset("Data.IR")
        if data.ndim != 3 or not data.size:
            raise self._wrong("Data.IR", "should be directions × mics × samples")
        count, receivers, samples = data.shape
        check_size(self.path, count, receivers, samples)
        mics = columns(self.path, receivers, channels)
        rate_hz = self._table("Data.SamplingRate", count, 1)
        if np.ptp(rate_hz) or not 100 <= rate_hz[0, 0] <= 768_000:
            raise self._wrong("Data.SamplingRate", "should be one rate, from 100 Hz to 768 kHz")
        delays = self._table("Data.Delay", count, receivers, [0] * receivers)[:, mics]
        if np.ptp(delays, axis=1).max() > rate_hz[0, 0] / 20:
            raise self._wrong("Data.Delay", "differs between mics by over 50 ms")
        directions, is_from_top = self._directions(count)
        impulses = data.astype(np.float32)[:, np.sort(mics)][:, np.argsort(np.argsort(mics))]
        positions_m = self._receivers_m(receivers, is_from_top)
        return Measurement(
            self.path,
            float(rate_hz[0, 0]),
            directions,
            impulses,
            delays / rate_hz,
            None if positions_m is None else positions_m[mics],
        )

    def _directions(self, count: int) -> tuple[Floats, bool]:
        """Of the sources as the array sees them, which may have been the one that turned."""
        sources = self._table("SourcePosition", count, 3)
        is_from_top = self._is_spherical("SourcePosition") and is_colatitude(
            self.path, sources[:, 1]
        )
        away = self._cartesian("SourcePosition", sources, is_from_top)
        away = away - self._cartesian(
            "ListenerPosition", self._table("ListenerPosition", count, 3, [0, 0, 0])
        )
        ahead, up = (
            self._cartesian("ListenerView", self._table(name, count, 3))
            if name in self.file
            else np.tile(axis, (count, 1))
            for name, axis in (("ListenerView", [1.0, 0, 0]), ("ListenerUp", [0, 0, 1.0]))
        )
        left = np.cross(up, ahead)
        axes = [self._unit("ListenerView", each) for each in (ahead, left, np.cross(ahead, left))]
        return np.einsum("dk,adk->da", self._unit("SourcePosition", away), axes), is_from_top

    def _receivers_m(self, receivers: int, is_from_top: bool) -> Floats | None:
        name = "ReceiverPosition"
        if name not in self.file or (data := self._dataset(name)).shape[:2] != (receivers, 3):
            return None
        table = np.asarray(data[(slice(None), slice(None), *[0] * (data.ndim - 2))], float)
        return self._cartesian(name, table, is_from_top) if np.isfinite(table).all() else None

    def _cartesian(self, name: str, table: Floats, is_from_top: bool = False) -> Floats:
        if not self._is_spherical(name):
            return table
        azimuth, second, distance = table.T
        if "rad" in self._attribute(name, "Units"):
            azimuth, second = np.degrees([azimuth, second])
        # Some files leave the sources' distance at zero.
        distance = np.where((distance == 0) & (name == "SourcePosition"), 1, distance)
        return np.asarray(
            distance[:, None] * towards(azimuth, 90 - second if is_from_top else second)
        )

    def _is_spherical(self, name: str) -> bool:
        kind, units = self._attribute(name, "Type"), self._attribute(name, "Units")
        if kind not in ("spherical", "cartesian", "") or (
            name == "SourcePosition" and not kind + units
        ):
            raise self._wrong(name, "should have the Type 'spherical' or 'cartesian'")
        return kind == "spherical" or (not kind and ("deg" in units or "rad" in units))

    def _attribute(self, name: str, key: str) -> str:
        return _text(self._dataset(name), key).lower() if name in self.file else ""

    def _table(self, name: str, rows: int, width: int, default: list[int] | None = None) -> Floats:
        """A variable that has one row for all the measurements, or one for each."""
        if default is not None and name not in self.file:
            return np.tile(np.array(default, float), (rows, 1))
        data = self._dataset(name)
        if data.size not in (width, rows * width) or (width > 1 and data.shape[-1] != width):
            raise self._wrong(name, f"should have one row of {width}, or one for each measurement")
        if not np.isfinite(table := np.asarray(data[()], float).reshape(-1, width)).all():
            raise self._wrong(name, "holds NaN or infinity")
        return np.broadcast_to(table, (rows, width))

    def _dataset(self, name: str) -> Any:
        """Only numbers that are stored in this very file."""
        import h5py

        if (link := self.file.get(name, getlink=True)) is None:
            raise self._wrong(name, "is missing")
        data = self.file[name] if isinstance(link, h5py.HardLink) else None
        if not isinstance(data, h5py.Dataset) or data.is_virtual or data.external:
            raise self._wrong(name, "points elsewhere, and links are not followed")
        plan = data.id.get_create_plist()
        if any(plan.get_filter(n)[0] not in _BUILT_IN_FILTERS for n in range(plan.get_nfilters())):
            raise self._wrong(name, "is compressed by a plug-in")
        if data.dtype.kind not in "iuf" or np.prod(data.chunks or 1, dtype=float) > MAX_SAMPLES:
            raise self._wrong(name, "is not a plain table of numbers")
        return data

    def _unit(self, name: str, vectors: Floats) -> Floats:
        if not (sizes := np.linalg.norm(vectors, axis=1, keepdims=True)).min() > 1e-9:
            raise self._wrong(name, "gives no direction for some measurement")
        return np.asarray(vectors / sizes)

    def _wrong(self, name: str, fault: str) -> InputError:
        return InputError(f"In {self.path}, {name} {fault}. Save it again as standard SOFA.")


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
