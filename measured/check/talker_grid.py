"""Where a talker may be, and the delays that each place would give."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import SoundField, apart_deg, towards
from firbeam.core.acoustics.sphere import even_directions
from firbeam.core.aliases import Floats
from firbeam.core.mic_array import principal_axes

EXPECTED_WITHIN_DEG = 20
_LINE_ELEVATION_DEG = 30  # how far above or below the beam a line's talker is taken to be
_NEAREST_M = 0.3
_STEP_S = 8e-6  # between neighbouring places, as far as memory allows
_DIRECTIONS = 30_000
_MOST_NUMBERS = 2**22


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


@dataclass(frozen=True, eq=False)
class TalkerGrid:
    """A grid of directions and distances, with what the array cannot tell apart merged."""

    delays_s: Floats  # (places, mics)
    anywhere: Floats  # (places,): the probability of each for any talker
    expected: Floats  # likewise, for the talker that was announced
    is_allowed: NDArray[np.bool_]  # for that talker
    step_s: float  # the error that the grid itself may cause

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
        rise_deg = np.degrees(np.arcsin(directions[:, 2])) - expectation.elevation_deg
        anywhere = _bell(rise_deg, 20) + 0.05
        off_deg = expectation.off_deg(directions, _LINE_ELEVATION_DEG if dimensions == 1 else 60)
        expected = anywhere * (_bell(off_deg, 6) + 0.03 * _bell(off_deg, 13))
        counts = (
            np.tile(np.bincount(cell, weights / weights.sum()), len(ranges_m)) / len(ranges_m)
            for weights in (anywhere, expected, 1.0 * (off_deg <= EXPECTED_WITHIN_DEG))
        )
        delays_s = [centred.at(each).delays_s(directions[firsts]) for each in ranges_m]
        anywhere, expected, allowed = counts
        return cls(np.vstack(delays_s), anywhere, expected, allowed > 0, step * radius_s / 2)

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

    def misfits_s(self, times_s: Floats) -> Floats:
        """The worst mic's distance from its time at each place. A NaN is a mic that has none."""
        is_heard = ~np.isnan(times_s)
        errors_s = self.delays_s[:, is_heard] - times_s[is_heard]
        return np.asarray(np.abs(errors_s - errors_s.mean(axis=1, keepdims=True)).max(axis=1))

    @cached_property
    def span_s(self) -> float:
        """The longest delay between two mics."""
        return float(np.ptp(self.delays_s, axis=1).max())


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
