"""The boxes of frequency and direction over which a spec's limits hold."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firbeam.core.acoustics.propagation import Propagation, all_angles_deg, towards
from firbeam.core.acoustics.unplaced import NO_AXES
from firbeam.core.aliases import Floats, Range
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import as_range, unwrap
from firbeam.core.spec.tables import Zone


@dataclass(frozen=True, eq=False)
class Region:
    """Frequencies × azimuths × elevations. The angles are taken about `axes`."""

    hz: Range
    azimuth_deg: Range = (0.0, 0.0)
    elevation_deg: Range = (0.0, 0.0)
    axes: Floats = field(default_factory=lambda: np.eye(3))

    def directions(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        return towards(azimuth_deg, elevation_deg) @ self.axes

    def angles_deg(self, step_deg: float, least: int = 2) -> tuple[Floats, Floats]:
        """Its azimuths and its elevations, edges included, no more than a step apart."""
        azimuths, elevations = self.azimuth_deg, self.elevation_deg
        return even_steps(azimuths, step_deg, least), even_steps(elevations, step_deg, least)

    def sampled(self, step_deg: float) -> Floats:
        """Directions all over it, with its edges: shape (directions, 3)."""
        azimuth_deg, elevation_deg = self.angles_deg(step_deg)
        return self.directions(azimuth_deg[:, None], elevation_deg).reshape(-1, 3)

    def contains(self, directions: Floats) -> NDArray[np.bool_]:
        azimuth_deg, elevation_deg = all_angles_deg(directions @ self.axes.T)
        is_pole = np.abs(directions @ self.axes[2]) > 1 - 1e-12
        turned_deg = (azimuth_deg - self.azimuth_deg[0] + 1e-6) % 360
        in_azimuth = (turned_deg <= np.ptp(self.azimuth_deg) + 2e-6) | is_pole
        off_middle_deg = np.abs(elevation_deg - np.mean(self.elevation_deg))
        return np.asarray(in_azimuth & (off_middle_deg <= np.ptp(self.elevation_deg) / 2 + 1e-6))


def passband(spec: Spec) -> Region:
    if spec.is_blind:
        return look(spec)
    beam = spec.beam
    return Region(spec.band_hz, unwrap(beam.sector_deg), as_range(beam.elevation_deg))


def look(spec: Spec) -> Region:
    if spec.is_blind:
        return Region(spec.band_hz, axes=NO_AXES)
    beam = spec.beam
    return Region(spec.band_hz, as_range(beam.look_azimuth_deg), as_range(beam.look_elevation_deg))


def zone(spec: Spec, table: Zone) -> list[Region]:
    hz, beam = spec.zone_band_hz(table), spec.beam
    if table.cone_deg is None:
        elevation_deg = spec.zone_elevation_deg(table)
        return [Region(hz, unwrap(sector), elevation_deg) for sector in table.angles_deg or ()]
    # With the look direction as its pole, a cone is a range of elevations.
    below = towards(beam.look_azimuth_deg, beam.look_elevation_deg - 90)
    axes = np.array([below, np.cross(beam.look_direction[0], below), beam.look_direction[0]])
    return [Region(hz, (0.0, 360.0), (90 - table.cone_deg[1], 90 - table.cone_deg[0]), axes)]


def spectrum(spec: Spec) -> Region:
    """0 Hz to Nyquist, for what does not depend on direction."""
    return Region((0.0, spec.sample_rate_hz / 2), axes=NO_AXES if spec.is_blind else np.eye(3))


def everywhere(field: Propagation, sample_rate_hz: float) -> Region:
    """0 Hz to Nyquist, from every direction that the array can tell apart."""
    return Region((0.0, sample_rate_hz / 2), *field.coverage)


def even_steps(limits: Range, step: float, least: int) -> Floats:
    """Evenly spaced values from one limit to the other, or the one value if they are equal."""
    width = limits[1] - limits[0]
    return np.linspace(*limits, max(least, math.ceil(width / step - 1e-9) + 1) if width else 1)
