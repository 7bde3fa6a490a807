"""Where a SOFA file's sources are, as its array sees them.

The listener and the source each have a position, a view and an up in the room. The receivers, which
are the mics, are placed in the listener's own axes, and the emitters in the source's.
"""

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats
from firbeam.measured.responses.sofa_file import SofaFile

_AHEAD, _UP = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
_NOTHING = 1e-9


class Rig:
    """With `is_from_top`, the second angle of each position is colatitude."""

    def __init__(self, file: SofaFile, count: int, emitters: int, receivers: int) -> None:
        self._file, self._count, self._receivers = file, count, receivers
        self._sources = file.table("SourcePosition", count, 3)
        self._emitters = self._emitter_table(emitters)
        if not any(file.attribute("SourcePosition", key) for key in ("Type", "Units")):
            raise file.wrong("SourcePosition", "should have the Type 'spherical' or 'cartesian'")

    def source_angles_deg(self) -> tuple[Floats, Floats] | None:
        """The two angles of whichever moves, the source or its emitters, if it has angles."""
        has_moved = np.ptp(self._emitters.reshape(-1, 3), axis=0).any()
        name = "EmitterPosition" if has_moved else "SourcePosition"
        if not self._is_spherical(name):
            return None
        return self._angles_deg(name, self._emitters.reshape(-1, 3) if has_moved else self._sources)

    def sources(self, is_from_top: bool) -> tuple[Floats, Floats | None]:
        """The direction of each emitter of each measurement, and its distance if that is stated."""
        listener = self._file.table("ListenerPosition", self._count, 3, (0, 0, 0))
        offsets_m = self._cartesian("EmitterPosition", self._emitters, is_from_top)
        sources, has_distances = self._sources.copy(), True
        if offsets_m.any():
            offsets_m = np.einsum("mea,amk->mek", offsets_m, self._axes("Source"))
        elif self._is_spherical("SourcePosition") and not sources[:, 2].all():
            sources[sources[:, 2] == 0, 2], has_distances = 1, False  # as some files leave it
        away_m = self._cartesian("SourcePosition", sources, is_from_top)
        away_m = away_m - self._cartesian("ListenerPosition", listener)
        seen_m = np.einsum("mek,amk->mea", away_m[:, None] + offsets_m, self._axes("Listener"))
        directions = self._unit("SourcePosition", seen_m.reshape(-1, 3))
        return directions, np.linalg.norm(seen_m, axis=2).ravel() if has_distances else None

    def receivers_m(self, is_from_top: bool) -> Floats | None:
        name, file = "ReceiverPosition", self._file
        if name not in file:
            return None
        if "harmonics" in file.attribute(name, "Type"):
            raise file.wrong(name, "says that the channels are spherical harmonics, and not mics")
        if (data := file.dataset(name)).shape[:2] != (self._receivers, 3):
            return None
        table = np.asarray(data[(slice(None), slice(None), *[0] * (data.ndim - 2))], float)
        return self._cartesian(name, table, is_from_top) if np.isfinite(table).all() else None

    def _emitter_table(self, emitters: int) -> Floats:
        """Shape (measurements, emitters, 3)."""
        name, file, whole = "EmitterPosition", self._file, (self._count, emitters, 3)
        if name not in file and emitters == 1:
            return np.zeros(whole)
        if "harmonics" in file.attribute(name, "Type"):
            raise file.wrong(name, "holds spherical harmonics, and not directions")
        shape = file.dataset(name).shape
        rows, width, times = (1, 3, 1) if shape == (3,) else (*shape, 1, 1, 1)[:3]
        is_timed = len(shape) < 4 and times in (1, self._count)
        if not (emitters in (rows, 1) and width == 3 and is_timed):
            raise file.wrong(name, f"should have a row of 3 for each of the {emitters} emitters")
        if rows != emitters:  # the drivers of a source that has one response count as one
            return np.zeros(whole)
        return np.broadcast_to(file.numbers(name).reshape(rows, 3, times).transpose(2, 0, 1), whole)

    def _axes(self, owner: str) -> Floats:
        """Its own ahead, left and up in the room: shape (3, measurements, 3)."""
        view, up, file = f"{owner}View", f"{owner}Up", self._file
        ahead = self._pointing(view, file.table(view, self._count, 3, _AHEAD))
        stated = file.table(up, self._count, 3, _UP)
        has_own_type = file.attribute(up, "Type") or file.attribute(up, "Units")
        above = self._pointing(up if has_own_type else view, stated)
        if self._is_spherical(view):
            # Turntables leave the default, which as angles would lie level. It means upright.
            azimuth_deg, elevation_deg = self._angles_deg(view, file.table(view, self._count, 3))
            upright = towards(azimuth_deg, elevation_deg + 90)
            above = np.where((stated == _UP).all(), upright, above)
        left = np.cross(above, ahead)
        return np.array([self._unit(view, each) for each in (ahead, left, np.cross(ahead, left))])

    def _pointing(self, name: str, table: Floats) -> Floats:
        """A radius means nothing here, and may be zero."""
        return towards(*self._angles_deg(name, table)) if self._is_spherical(name) else table

    def _cartesian(self, name: str, table: Floats, is_from_top: bool = False) -> Floats:
        if not self._is_spherical(name):
            return table
        azimuth_deg, second_deg = self._angles_deg(name, table)
        elevation_deg = 90 - second_deg if is_from_top and second_deg.min() >= 0 else second_deg
        return np.asarray(table[..., 2:] * towards(azimuth_deg, elevation_deg))

    def _angles_deg(self, name: str, table: Floats) -> tuple[Floats, Floats]:
        scale = 180 / np.pi if "rad" in self._file.attribute(name, "Units") else 1
        return scale * table[..., 0], scale * table[..., 1]

    def _is_spherical(self, name: str) -> bool:
        kind, units = self._file.attribute(name, "Type"), self._file.attribute(name, "Units")
        if kind not in ("spherical", "cartesian", ""):
            raise self._file.wrong(name, "should have the Type 'spherical' or 'cartesian'")
        return kind == "spherical" or (not kind and ("deg" in units or "rad" in units))

    def _unit(self, name: str, vectors: Floats) -> Floats:
        if not (sizes := np.linalg.norm(vectors, axis=1, keepdims=True)).min() > _NOTHING:
            raise self._file.wrong(name, "gives no direction for some measurement")
        return np.asarray(vectors / sizes)
