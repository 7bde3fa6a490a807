"""Where a talker may be, and the delays that each place would give."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.measured_field import MeasuredField
from firbeam.core.acoustics.propagation import SoundField, all_angles_deg, apart_deg, towards
from firbeam.core.acoustics.sphere import even_directions
from firbeam.core.aliases import Floats
from firbeam.core.mic_array import principal_axes

EXPECTED_WITHIN_DEG = 20
_LINE_ELEVATION_DEG = 30  # how far above or below the beam a line's talker is taken to be
_ELEVATION_DEG = 60  # likewise for any other array
_NEAREST_M = 0.3
_STEP_S = 8e-6  # between neighbouring places, as far as memory allows
_DIRECTIONS = 30_000
_MEASURED_DIRECTIONS = 8000
_MEASURED_ERROR_S = 6e-6  # a housing's delays vary with frequency, and so with the voice
_MOST_NUMBERS = 2**22
_BASS_SHARES = (0.1, 0.5, 1.0)  # how much a housing's delays are like those of its bass


@dataclass(frozen=True)
class Expectation:
    """What is known of the talker's direction beforehand."""

    azimuth_deg: float | None
    elevation_deg: float
    is_elevation_stated: bool  # or else it is the beam's

    def off_deg(self, directions: Floats, elevation_within_deg: float) -> Floats:
        """The angle on the sphere to the stated azimuth, at the nearest allowed elevation."""
        if self.azimuth_deg is None:
            return np.zeros(len(directions))
        reach_deg = 0 if self.is_elevation_stated else elevation_within_deg
        along, up = directions @ towards(self.azimuth_deg), directions[:, 2]
        low, high = np.clip(self.elevation_deg + np.array([-1, 1]) * reach_deg, -90, 90)
        nearest = towards(self.azimuth_deg, np.degrees(np.arctan2(up, along)).clip(low, high))
        return apart_deg(nearest, directions)

    def odds(self, directions: Floats, elevation_within_deg: float) -> list[Floats]:
        """Each direction's share: of any talker, of the announced one, and of those allowed it."""
        anywhere = _bell(all_angles_deg(directions)[1] - self.elevation_deg, 20) + 0.05
        off_deg = self.off_deg(directions, elevation_within_deg)
        expected = anywhere * (_bell(off_deg, 6) + 0.03 * _bell(off_deg, 13))
        return [each / each.sum() for each in (anywhere, expected, off_deg <= EXPECTED_WITHIN_DEG)]


@dataclass(frozen=True, eq=False)
class TalkerGrid:
    """A grid of directions and distances, with what the array cannot tell apart merged."""

    delays_s: Floats  # (places, mics)
    anywhere: Floats  # (places,): the probability of each for any talker
    expected: Floats  # likewise, for the talker that was announced
    is_allowed: NDArray[np.bool_]  # for that talker
    step_s: float  # the error that the grid itself may cause
    is_bare: bool = True  # it takes the mics to be in free air

    @classmethod
    def of(cls, field: SoundField, expectation: Expectation) -> Self:
        centred = about_centre(field)
        radius_s = centred.radius_s
        axes, dimensions = principal_axes(centred.positions_m)
        ranges_m = distances_m(centred)
        most = _MOST_NUMBERS // (len(ranges_m) * len(centred.positions_m))
        least_step = max(2 / most, 0.004) if dimensions == 1 else max((16 / most) ** 0.5, 0.02)
        step = float(np.clip(_STEP_S / radius_s, least_step, max(least_step, 0.05)))

        directions = even_directions(_DIRECTIONS)
        coordinates = np.rint(directions @ axes[:dimensions].T / step).astype(int)
        cells = coordinates @ 1024 ** np.arange(dimensions)
        _, firsts, cell = np.unique(cells, return_index=True, return_inverse=True)
        reach_deg = _LINE_ELEVATION_DEG if dimensions == 1 else _ELEVATION_DEG
        counts = (
            np.tile(np.bincount(cell, weights), len(ranges_m)) / len(ranges_m)
            for weights in expectation.odds(directions, reach_deg)
        )
        delays_s = [centred.at(each).delays_s(directions[firsts]) for each in ranges_m]
        anywhere, expected, allowed = counts
        return cls(np.vstack(delays_s), anywhere, expected, allowed > 0, step * radius_s / 2)

    @classmethod
    def of_responses(cls, field: MeasuredField, expectation: Expectation) -> Self:
        count = min(_MEASURED_DIRECTIONS, _MOST_NUMBERS // field.responses.mics)
        directions = even_directions(count)
        anywhere, expected, allowed = expectation.odds(directions, _ELEVATION_DEG)
        delays_s = measured_delays_s(field, directions)
        step_s = float(np.abs(delays_s).max()) * (np.pi / count) ** 0.5 + _MEASURED_ERROR_S
        return cls(delays_s, anywhere, expected, allowed > 0, step_s, is_bare=False)

    def thinned(self, count: int) -> Self:
        """About so many of them, for a first look."""
        if (stride := len(self.delays_s) // count) < 2:
            return self
        kept = np.random.default_rng(0).choice(len(self.delays_s), count, replace=False)
        return replace(
            self,
            delays_s=self.delays_s[kept],
            anywhere=self.anywhere[kept] * stride,
            expected=self.expected[kept] * stride,
            is_allowed=self.is_allowed[kept],
            step_s=self.step_s * stride**0.5,
        )

    def housed(self) -> Self:
        """The same places, if the mics are on a rigid body that the design does not know.

        Bass takes half as long again to pass a sphere. Treble creeps round its far side in an arc.
        """
        radius_s = float(np.abs(self.delays_s).max())
        behind = (self.delays_s / radius_s).clip(0, 1)
        detour_s = radius_s * (np.arcsin(behind) - behind)
        bodies = [self.delays_s * (1 + bass / 2) + detour_s * (1 - bass) for bass in _BASS_SHARES]
        count = len(bodies)
        return replace(
            self,
            delays_s=np.vstack(bodies),
            anywhere=np.tile(self.anywhere, count) / count,
            expected=np.tile(self.expected, count) / count,
            is_allowed=np.tile(self.is_allowed, count),
            step_s=1.5 * self.step_s,
            is_bare=False,
        )

    def misfits_s(self, times_s: Floats) -> Floats:
        """The worst mic's distance from its time at each place. A NaN is a mic that has none."""
        is_heard = ~np.isnan(times_s)
        errors_s = self.delays_s[:, is_heard] - times_s[is_heard]
        return np.asarray(np.abs(errors_s - errors_s.mean(axis=1, keepdims=True)).max(axis=1))

    @cached_property
    def span_s(self) -> float:
        """The longest delay between two mics."""
        return float(np.ptp(self.delays_s, axis=1).max())


def measured_delays_s(field: MeasuredField, directions: Floats) -> Floats:
    """Above and below the measured elevations, they shrink as those of a flat array do."""
    azimuth_deg, elevation_deg = all_angles_deg(directions)
    nearest_deg = elevation_deg.clip(*field.coverage.elevation_deg)
    shrinking = np.cos(np.radians(elevation_deg - nearest_deg))[:, None]
    return np.asarray(field.delays_s(towards(azimuth_deg, nearest_deg)) * shrinking)


def about_centre(field: SoundField) -> SoundField:
    return replace(field, positions_m=field.positions_m - field.positions_m.mean(axis=0))


def distances_m(centred: SoundField) -> list[float | None]:
    """Far, and ever nearer in even steps of curvature, which goes as one over the distance."""
    radius_m = centred.radius_s * centred.speed_of_sound_m_s
    nearest_m = min(centred.distance_m or np.inf, max(_NEAREST_M, 2 * radius_m))
    nearest_m = max(nearest_m, 1.1 * radius_m)
    count = int(np.clip(np.ceil(centred.radius_s * radius_m / nearest_m / 2 / _STEP_S), 1, 16))
    return [None, *(nearest_m * count / np.arange(1, count + 1))]


def _bell(deg: Floats, width_deg: float) -> Floats:
    return np.exp(-0.5 * (deg / width_deg) ** 2)
