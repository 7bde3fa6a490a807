"""The circles of directions along which a pattern is drawn or simulated."""

import math
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis.regions import Region
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec

CutName: TypeAlias = Literal["azimuth", "elevation"]

_STEEP_DEG = 75  # beyond this elevation, a turn in azimuth hardly leaves the look direction


def is_half_turn(spec: Spec) -> bool:
    """Whether 0° to 180° shows it all: for a line along x, the other half is the same."""
    positions_m = spec.acoustics.far.geometry_m
    is_along_x = positions_m is not None and not np.ptp(positions_m[:, 1:], axis=0).any()
    return is_along_x and spec.beam.look_azimuth_deg % 360 <= 180


@dataclass(frozen=True)
class Cut:
    """A circle of directions through the look direction, by one angle."""

    name: CutName
    azimuth_deg: float  # of the look direction
    elevation_deg: float
    is_half: bool = False  # 0° to 180° shows it all

    @classmethod
    def of(cls, beamformer: Beamformer, name: CutName) -> Self:
        if name not in ("azimuth", "elevation"):
            raise InputError(f'cut is {name!r}. Give "azimuth" or "elevation".')
        if name == "azimuth" and beamformer.spec is None:
            return cls(name, 180, 0)
        spec = spec_of(beamformer)
        azimuth_deg, elevation_deg = spec.beam.look_azimuth_deg, spec.beam.look_elevation_deg
        is_half = name == "azimuth" and abs(elevation_deg) <= _STEEP_DEG and is_half_turn(spec)
        return cls(name, azimuth_deg, elevation_deg, is_half)

    @property
    def is_sideways(self) -> bool:
        """For a beam that points up or down, the azimuth cut is the great circle to its sides."""
        return self.name == "azimuth" and abs(self.elevation_deg) > _STEEP_DEG

    @property
    def look_deg(self) -> float:
        if self.is_sideways:
            return 0
        if self.name == "elevation":
            return self.elevation_deg
        return self.azimuth_deg % 360 if self.is_half else self.azimuth_deg

    @property
    def label(self) -> str:
        if self.is_sideways:
            return f"Angle (°) off the axis, towards azimuth {(self.azimuth_deg + 90) % 360:g}°"
        if self.name == "elevation":
            return f"Elevation (°) at azimuth {self.azimuth_deg:g}°; beyond ±90° is behind"
        return "Azimuth (°)" + f" at elevation {self.elevation_deg:g}°" * bool(self.elevation_deg)

    @property
    def span_deg(self) -> Range:
        if self.is_half:
            return 0, 180
        return self.look_deg - 180, self.look_deg + 180

    def full_turn_deg(self, count: int) -> Floats:
        """Even steps of its angle, all the way round."""
        start = -180 if self.is_sideways else 0
        return np.linspace(start, start + 360, count)

    def directions(self, angles_deg: Floats) -> Floats:
        if self.is_sideways:
            turn = np.radians(angles_deg)[:, None]
            look = towards(self.azimuth_deg, self.elevation_deg)
            side = towards(self.azimuth_deg + 90)
            return np.asarray(np.cos(turn) * look + np.sin(turn) * side)
        if self.name == "elevation":
            return towards(self.azimuth_deg, angles_deg)
        return towards(angles_deg, self.elevation_deg)

    def spans_in(self, region: Region) -> list[Range]:
        """The ranges of its angle that lie in a region."""
        start, end = self.span_deg
        angles_deg = np.union1d(np.arange(math.ceil(4 * start), 4 * end + 0.1) / 4, self.look_deg)
        inside = np.flatnonzero(region.contains(self.directions(angles_deg)))
        runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
        return [(angles_deg[run[0]], angles_deg[run[-1]]) for run in runs if len(run)]
