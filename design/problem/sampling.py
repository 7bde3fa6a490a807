"""Adaptive sampling: impose each constraint at a few points, and add those where it breaks."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.peaks import Grid, Points, crowded_at_edges, lobe_peaks, peaks
from firbeam.core.analysis.regions import Region
from firbeam.core.spec import Spec
from firbeam.core.time_limit import check_time
from firbeam.design.problem.basis import is_bounded_everywhere
from firbeam.design.problem.constraints import Constraint
from firbeam.design.problem.program import Solution

_SEEDS_PER_RIPPLE = 3
_NEAR_DB = 0.5  # lobes this close to a limit are likely to break it next
_FAR_DB = 1.0  # added points with this much room are dropped


def seed_frequencies(spec: Spec, constraints: Iterable[Constraint]) -> Floats:
    """Frequencies that all constraints start from, with every band edge pinned."""
    edges = sorted({hz for each in constraints for region in each.regions() for hz in region.hz})
    duration_s = spec.length / spec.sample_rate_hz + spec.acoustics.duration_s
    # Filters that are free outside a band swing most near its edges.
    extra, crowding = (2, 0.0) if is_bounded_everywhere(spec) else (8, 0.7)
    # A learned talker leaves kinks. With one direction to a frequency, more seeds are cheap.
    is_dense = spec.learned and not (spec.zones or spec.beam.passband_deg or spec.tolerance)
    per_hz = duration_s * _SEEDS_PER_RIPPLE * (2 if is_dense else 1)
    pieces = []
    for low, high in pairwise(edges):
        even = np.linspace(0, 1, int(per_hz * (high - low)) + extra)
        pieces.append(crowded_at_edges(even, (low, high), crowding))
    return np.unique(np.concatenate([edges, *pieces]).round(9))


def grids_at(constraint: Constraint, hz: Floats, per_lobe: float) -> list[Grid]:
    """A grid for each of a constraint's regions, at those of `hz` that lie in it."""
    return [
        replace(Grid.over(region, constraint.spec, per_ripple=1, per_lobe=per_lobe), hz=inside)
        for region in constraint.regions()
        if len(inside := hz[(hz >= region.hz[0] - 1e-6) & (hz <= region.hz[1] + 1e-6)])
    ]


def seed_grids(constraint: Constraint, hz: Floats) -> list[Grid]:
    """Half as dense over a patch of the sphere as along an arc, since few of its points bind."""
    spans = [np.ptp([r.azimuth_deg, r.elevation_deg], axis=1) for r in constraint.regions()]
    is_patch = any(span.all() for span in spans)
    return grids_at(constraint, hz, constraint.seed_per_lobe / (2 if is_patch else 1))


def search_grid(region: Region, spec: Spec) -> Grid:
    """As fine as the final check's, which is coarser where it covers the whole spectrum."""
    is_everywhere = np.ptp(region.hz) == spec.sample_rate_hz / 2 and np.ptp(region.azimuth_deg) > 0
    return Grid.over(region, spec, **({"per_ripple": 12, "per_lobe": 6} if is_everywhere else {}))


def distinct(points: Points, constraint: Constraint, mixing: Complexes) -> Points:
    """Without the points that symmetry, or the array's shape, makes repeats of others."""
    spec, rows = constraint.spec, points.steering(constraint.field) @ mixing
    keys = np.column_stack([points.hz, rows.real, rows.imag])
    if spec.tolerance and spec.tolerance.position_m:  # its effect depends on the direction itself
        keys = np.column_stack([keys, np.abs(points.directions).sum(axis=1)])
    keys = np.ascontiguousarray(keys.round(6) + 0.0)
    as_bytes = keys.view(f"V{keys.itemsize * keys.shape[1]}")  # these sort much faster than rows
    return points[np.sort(np.unique(as_bytes, return_index=True)[1])]


class Sample:
    """The points at which one constraint is imposed: fixed seeds, and past offenders."""

    def __init__(
        self, constraint: Constraint, hz: Floats, mixing: Complexes, *, seeded: bool
    ) -> None:
        self.constraint = constraint
        self._distinct = partial(distinct, constraint=constraint, mixing=mixing)
        self._dense = [search_grid(region, constraint.spec) for region in constraint.regions()]
        self._shared = [] if constraint.needs_all_weights else grids_at(constraint, hz, 8)
        seeds = seed_grids(constraint, hz) if seeded else []
        self._seeds = self._distinct(Points.join(grid.points() for grid in seeds))
        self._added = Points.join([])

    @property
    def points(self) -> Points:
        return self._distinct(Points.join([self._seeds, self._added]))

    def update(self, found: Solution, above_db: float, *, prune: bool) -> float:
        """Add the peaks where a solution's excess is above a level, and return the highest."""
        check_time()
        excess = partial(self.constraint.excess_db, found)
        found_peaks = [peaks(excess, grid, above_db) for grid in self._dense]
        new = [points for points, _ in found_peaks]
        if any(map(len, new)):
            # Points at the shared frequencies cost the solver little, and save it rounds.
            new += [lobe_peaks(excess, grid, above_db - _NEAR_DB) for grid in self._shared]
        kept = self._added
        if prune and len(kept):
            kept = kept[kept.values(excess) > above_db - _FAR_DB]
        self._added = self._distinct(Points.join([kept, *new]))
        return max(float(heights.max(initial=above_db)) for _, heights in found_peaks)
