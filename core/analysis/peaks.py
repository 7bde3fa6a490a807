"""Find the peaks of a function of frequency and direction, also between grid points.

A grid fine enough to separate the lobes finds each one, and a shrinking stencil then climbs it.
Optimal designs touch their limits along ridges that run across frequency, so the climb is first
made in direction alone, at every frequency; only then are neighbouring frequencies compared.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Complexes, Floats, Indices, Range
from firbeam.core.analysis.regions import Region, even_steps
from firbeam.core.analysis.response import Filters
from firbeam.core.errors import InputError
from firbeam.core.spec.spec import Spec

# hz and directions to values, with the shapes that `propagation.py` describes.
Surface: TypeAlias = Callable[[Floats, Floats], Floats]

MAX_GRID_POINTS = 400_000_000
_BAND_POINTS = 500_000  # a larger grid is searched one band at a time
_MANY_DIRECTIONS = 1000
_HALVINGS = 6
_DIGITS = 9  # heights that agree to here are level
_CHUNK = 2**19  # array elements made at a time
_PER_FREQUENCY = 32  # elements that the filters take, whatever the directions


@dataclass(frozen=True, eq=False)
class Points:
    """Pairs of a frequency and a unit vector."""

    hz: Floats
    directions: Floats

    @classmethod
    def join(cls, parts: Iterable[Points]) -> Self:
        parts = list(parts)
        return cls(
            np.concatenate([np.empty(0), *(part.hz for part in parts)]),
            np.concatenate([np.empty((0, 3)), *(part.directions for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.hz)

    def __getitem__(self, which: Indices | NDArray[np.bool_]) -> Points:
        return Points(self.hz[which], self.directions[which])

    def steering(self, field: Propagation) -> Complexes:
        """Each point's steering vector, shape (points, mics)."""
        return field.steering(self.hz, self.directions[:, None])[:, 0]

    def values(self, surface: Surface) -> Floats:
        return surface(self.hz, self.directions[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class Grid:
    """Sample points of a region, as one list of values for each axis."""

    region: Region
    hz: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    cost: int  # array elements that one point takes to evaluate
    radius_s: float = 0.0  # of the array, which sets how its lobes narrow with frequency

    @classmethod
    def over(
        cls, region: Region, design: Filters | Spec, *, per_ripple: float = 24, per_lobe: float = 8
    ) -> Self:
        """So many points for the fastest ripple in frequency, and for the narrowest lobe."""
        radius_s = design.acoustics.far.radius_s
        duration_s = design.length / design.sample_rate_hz + design.acoustics.duration_s
        step_deg = 360 / (per_lobe * lobes_per_turn(region.hz[1], radius_s))
        least = max(3, int(per_lobe) | 1)  # odd, so that a narrow range has its middle sampled
        even = even_steps((0, 1), 1 / (per_ripple * duration_s * np.ptp(region.hz)), least)
        # Filters that are free outside a band ripple fastest at its edges, as polynomials do.
        crowding = 0.1 if np.ptp(region.hz) == design.sample_rate_hz / 2 else 0.6
        hz = crowded_at_edges(even, region.hz, crowding)
        grid = cls(region, hz, *region.angles_deg(step_deg, least), design.mics, radius_s)
        if np.prod(grid.shape) > MAX_GRID_POINTS:
            raise InputError(
                f"The pattern of {design.length} taps on mics up to {1000 * radius_s:.3g} ms from "
                "the origin has too many lobes to check up to "
                f"{region.hz[1]:g} Hz. Centre the array on the origin, or lower the sample rate."
            )
        return grid

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.hz), len(self.azimuth_deg), len(self.elevation_deg)

    @property
    def directions(self) -> Floats:
        """Every direction of the grid, shape (directions, 3)."""
        return self.region.directions(self.azimuth_deg[:, None], self.elevation_deg).reshape(-1, 3)

    def points(self) -> Points:
        directions = self.directions
        return Points(np.repeat(self.hz, len(directions)), np.tile(directions, (len(self.hz), 1)))

    def evaluate(self, surface: Surface) -> Floats:
        """The surface on the whole grid, a tile at a time to bound the memory."""
        directions = self.directions
        values = np.empty((len(self.hz), len(directions)))
        # Tall tiles, because neighbouring frequencies share most of their work.
        rows = max(256, _CHUNK // (len(directions) * self.cost + _PER_FREQUENCY))
        columns = max(32, 4 * _CHUNK // (min(rows, len(self.hz)) * self.cost))
        for hz, some in product(_parts(len(self.hz), rows), _parts(len(directions), columns)):
            values[hz, some] = surface(self.hz[hz], directions[some])
        return values.reshape(self.shape)

    def bands(self) -> list[Self]:
        """Smaller grids that share their edges. Each has as many points to a lobe at its top."""
        parts = _parts(len(self.hz), max(64, _BAND_POINTS // (self.shape[1] * self.shape[2])))
        most = lobes_per_turn(self.hz[-1], self.radius_s)
        bands = []
        for part in parts:
            hz = self.hz[part.start : part.stop + 1]
            share = lobes_per_turn(hz[-1], self.radius_s) / most
            bands.append(replace(self, hz=hz).thinned(1, share))
        return bands

    def thinned(self, of_frequencies: float, of_angles: float) -> Self:
        """With only these shares of the steps along each axis."""

        def fewer(axis: Floats, share: float) -> Floats:
            steps = len(axis) - 1
            kept = min(steps, max(8, int(np.ceil(share * steps))))
            return np.interp(np.linspace(0, steps, kept + 1), np.arange(len(axis)), axis)

        return replace(
            self,
            hz=fewer(self.hz, of_frequencies),
            azimuth_deg=fewer(self.azimuth_deg, of_angles),
            elevation_deg=fewer(self.elevation_deg, of_angles),
        )

    def locate(self, cells: Floats) -> tuple[Floats, Floats]:
        """The frequencies and directions at fractional grid indices, shape (..., 3)."""
        hz, azimuth_deg, elevation_deg = (
            np.interp(cells[..., n], np.arange(len(axis)), axis)
            for n, axis in enumerate((self.hz, self.azimuth_deg, self.elevation_deg))
        )
        return hz, self.region.directions(azimuth_deg, elevation_deg)


def lobe_peaks(surface: Surface, grid: Grid, above: float) -> Points:
    """At each frequency of the grid, the directions where the surface peaks above a level."""
    cells, heights, _ = _lobe_peaks(surface, grid, above)
    return Points(*grid.locate(cells[heights > above]))


def peaks(surface: Surface, grid: Grid, above: float | None = None) -> tuple[Points, Floats]:
    """The local maxima above a level, and their heights. With no level, the highest few."""
    bands = grid.bands()
    if len(bands) == 1:
        return _peaks(surface, grid, above)
    found, level = [], above
    for band in bands:
        # Above a beam's band, a whole sphere lies so far below the cap that a glance shows it.
        if level is not None and band.shape[1] * band.shape[2] > _MANY_DIRECTIONS:
            rough = band.thinned(1 / 3, 1 / 2).evaluate(surface)
            if rough.max() + 4 * np.ptp(rough) < level:
                continue
        found.append(_peaks(surface, band, level))
        if above is None:
            level = max(heights.max(initial=-np.inf) for _, heights in found)
    heights = np.concatenate([[], *(heights for _, heights in found)])
    return Points.join(points for points, _ in found), heights


def _peaks(surface: Surface, grid: Grid, above: float | None) -> tuple[Points, Floats]:
    cells, _, values = _lobe_peaks(surface, grid, above)
    is_peak, reach = _among_neighbours(values, np.rint(cells).astype(int))
    level = values.max() if above is None else above
    cells = cells[is_peak & (reach >= level - 1e-9)]
    if above is None:  # rounding can hide the top of a plateau
        cells = np.vstack([cells, np.unravel_index(values.argmax(), values.shape)])
    cells, heights = _climb(surface, grid, cells, axes=(0, 1, 2))
    keep = heights > (-np.inf if above is None else above)
    return Points(*grid.locate(cells[keep])), heights[keep]


def highest(surface: Surface, grids: Iterable[Grid]) -> tuple[float, Points]:
    """The surface's maximum over some grids, and the one point where it is."""
    found = [peaks(surface, grid) for grid in grids]
    heights = np.concatenate([heights for _, heights in found])
    top = np.argsort(heights)[-1:]
    return float(heights.max()), Points.join(points for points, _ in found)[top]


def _lobe_peaks(surface: Surface, grid: Grid, above: float | None) -> tuple[Floats, Floats, Floats]:
    """The peaks' cells and heights, and the grid's values with those heights written in."""
    values = grid.evaluate(surface)
    level = (values.max() if above is None else above) - 1e-9
    start = _candidates(values, level)
    is_top, reach = _among_neighbours(values, start, across_frequency=False)
    start = start[is_top & (reach >= level)]
    cells, heights = _climb(surface, grid, start.astype(float), axes=(1, 2))
    np.maximum.at(values, tuple(np.rint(cells).astype(int).T), heights)
    return cells, heights, values


def _candidates(values: Floats, level: float) -> Indices:
    """A quick sieve: the cells that top their azimuth and elevation, and may reach a level."""
    keep = values >= level - (level - values.min()) / 3
    rounded = values.round(_DIGITS)
    for axis in (1, 2):
        along, kept = rounded.swapaxes(0, axis), keep.swapaxes(0, axis)
        rises = along[1:] > along[:-1]
        kept[1:] &= rises
        kept[:-1] &= ~rises
    return np.column_stack(np.unravel_index(np.flatnonzero(keep), values.shape))


def _among_neighbours(
    values: Floats, cells: Indices, *, across_frequency: bool = True
) -> tuple[NDArray[np.bool_], Floats]:
    """Which cells top all their neighbours, and the most that a climb from each could reach.

    A smooth lobe rises above its best sample by less than it falls to the next one. On a plateau,
    only the first cell counts as a top.
    """
    moves = np.array(list(product(*((-1, 0, 1) if size > 1 else (0,) for size in values.shape))))
    rivals = slice(None) if across_frequency else moves[:, 0] == 0
    is_top, reach = np.empty(len(cells), dtype=bool), np.empty(len(cells))
    for part in _parts(len(cells), _CHUNK // moves.size):
        own = np.ravel_multi_index(tuple(cells[part].T), values.shape)
        moved = cells[part].T[:, None] + moves.T[:, :, None]
        near = np.ravel_multi_index(tuple(moved), values.shape, mode="clip")
        height, around = values.take(own), values.take(near)
        lead = height.round(_DIGITS) - around[rivals].round(_DIGITS)
        is_top[part] = np.where(near[rivals] < own, lead > 0, lead >= 0).all(axis=0)
        reach[part] = height + (height - around.min(axis=0)) / 2
    return is_top, reach


def _climb(
    surface: Surface, grid: Grid, cells: Floats, axes: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Move each cell uphill along some axes, in steps that halve. Return the cells and heights."""
    moves = [(0, -1, 1) if n in axes and size > 1 else (0,) for n, size in enumerate(grid.shape)]
    stencil = np.array(list(product(*moves)))
    per_frequency = len(stencil) // len(moves[0])
    cells, heights = cells.copy(), np.empty(len(cells))
    for part in _parts(len(cells), _CHUNK // (len(stencil) * grid.cost + _PER_FREQUENCY)):
        for halving in range(1, _HALVINGS + 1 if len(stencil) > 1 else 2):
            trials = np.clip(cells[part, None] + stencil / 2**halving, 0, np.array(grid.shape) - 1)
            hz, directions = grid.locate(trials.reshape(-1, per_frequency, 3))
            values = surface(hz[:, 0], directions).reshape(-1, len(stencil))
            cells[part] = trials[np.arange(len(trials)), values.argmax(axis=1)]
            heights[part] = values.max(axis=1)
    return cells, heights


def crowded_at_edges(even: Floats, band_hz: Range, crowding: float) -> Floats:
    """Even steps from 0 to 1 as frequencies. A `crowding` of 1 makes them Chebyshev's points."""
    crowded = (1 - crowding) * even + crowding * np.sin(np.pi / 2 * even) ** 2
    return np.asarray(np.interp(crowded, (0, 1), band_hz))


def lobes_per_turn(hz: float, radius_s: float) -> float:
    return 2 * np.pi * hz * radius_s + 4


def _parts(count: int, most: int) -> list[slice]:
    """Runs of about equal length that cover `count` items."""
    edges = np.linspace(0, count, -(-count // most) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]
