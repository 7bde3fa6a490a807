"""Find the talker's direction to a few degrees, from the votes of the bins with an onset.

The votes are those of following, but on a grid over all that the array can tell apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import Coverage, towards
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import Beamformer, has_directions
from firbeam.core.dsp.covariance import TINY, whitener
from firbeam.core.dsp.direction import matched_filters
from firbeam.runtime.stages.votes import LOADING, Votes

_AZIMUTH_STEP_DEG, _ELEVATION_STEP_DEG = 6, 15  # a line has one row, and so affords every degree
_TIE_BREAK = np.array([1e-5, 1e-4, 1e-3])  # upwards first, and then towards +y
_MEMORY = 9  # in frames of full votes, which is about a word


class LocatorTables(NamedTuple):
    rows: int
    columns: int
    is_round: bool  # whether the last column is next to the first
    grid: Floats  # (rows, columns, 3): unit vectors
    slopes: Floats  # (mics, 3): of each mic's delay, at most 1 in all
    votes: Votes

    @classmethod
    def of(cls, designs: Sequence[Beamformer], hz: Floats, bins: slice) -> Self | None:
        """None for one mic, and for taps that come with no geometry."""
        first, hz = designs[0], hz[bins]
        if first.mics == 1 or not has_directions(first):
            return None
        acoustics = first.acoustics
        model = acoustics.far if acoustics.is_learned else acoustics.talker  # learned: one place
        grid = _grid(model.coverage) @ _facing(model.coverage, designs)
        directions = grid.reshape(-1, 3)
        delays_s = model.delays_s(directions)
        slopes = np.linalg.lstsq(directions, delays_s - delays_s.mean(axis=1, keepdims=True))[0]
        white = whitener(model.diffuse_coherence(hz), LOADING)
        return cls(
            rows=grid.shape[0],
            columns=grid.shape[1],
            is_round=model.coverage.azimuth_deg[1] == 360,
            grid=grid,
            slopes=slopes.T / (np.linalg.norm(slopes, 2) + TINY),
            votes=Votes.of(bins, white, matched_filters(model, hz, directions, white)),
        )


class Locator:
    """`frames` counts the full votes since `reset`."""

    def __init__(self, tables: LocatorTables) -> None:
        self._tables = tables
        self.reset()

    def reset(self) -> None:
        self.tally: Floats = np.zeros(self._tables.grid.shape[:2])
        self.frames = 0.0

    def vote(self, spectra: Complexes, is_onset: NDArray[np.bool_], weight: float) -> None:
        """Add a frame, whose bins together count as `weight`. The older ones fade as much."""
        votes = self._tables.votes
        fits = votes.fits(spectra, votes.band, is_onset).reshape(self.tally.shape)
        each = weight / np.count_nonzero(is_onset[votes.band])
        self.tally = math.exp(-weight / _MEMORY) * self.tally + each * fits
        self.frames += weight

    def direction(self) -> Floats:
        """The unit vector with the most votes, found between the points of the grid."""
        grid, tally = self._tables.grid, self.tally
        row, column = divmod(int(tally.argmax()), tally.shape[1])
        found = (
            grid[row, column]
            + _to_peak(grid[row], tally[row], column, is_round=self._tables.is_round)
            + _to_peak(grid[:, column], tally[:, column], row, is_round=False)
        )
        return np.asarray(found / np.linalg.norm(found))

    def apart_deg(self, direction: Floats, other: Floats) -> float:
        """The angle as the array sees it: a flat one sees little of a change in low elevations."""
        return math.degrees(np.linalg.norm(self._tables.slopes @ (direction - other)))


def _grid(coverage: Coverage) -> Floats:
    """Unit vectors about its axes: shape (elevations, azimuths, 3)."""
    low_deg, high_deg = coverage.elevation_deg
    rows = math.ceil((high_deg - low_deg) / _ELEVATION_STEP_DEG) + 1
    is_round = coverage.azimuth_deg[1] == 360
    azimuths_deg = np.arange(0, 360, _AZIMUTH_STEP_DEG) if is_round else np.arange(181)
    return towards(azimuths_deg, np.linspace(low_deg, high_deg, rows)[:, None])


def _facing(coverage: Coverage, designs: Sequence[Beamformer]) -> Floats:
    """Its axes. A line or a plane hears both sides alike, so take the one that the beams face."""
    axes = coverage.axes.copy()
    is_line, is_plane = coverage.azimuth_deg[1] < 360, coverage.elevation_deg == (0, 90)
    if is_line or is_plane:
        aims = [each.spec.beam for each in designs if each.spec]
        looks = [aim.look_direction for aim in aims if aim.look_deg is not None]
        leaning = np.vstack([_TIE_BREAK, *looks]).sum(axis=0)
        unseen = 1 if is_line else 2
        if is_line and abs(axes[0, 2]) > 0.9:  # upright, so any azimuth would do
            axes[1] = leaning - (leaning @ axes[0]) * axes[0]
            axes[1] /= np.linalg.norm(axes[1])
        axes[unseen] *= math.copysign(1, axes[unseen] @ leaning)
    return axes


def _to_peak(points: Floats, votes: Floats, best: int, *, is_round: bool) -> Floats:
    """The way from the best point to the top of the parabola through it and its neighbours."""
    if not is_round and best in (0, len(votes) - 1):
        return np.zeros(3)
    around = [(best + n) % len(votes) for n in (-1, 0, 1)]
    before, top, after = (math.log(votes[n] + TINY) for n in around)
    steps = (after - before) / (2 * (2 * top - before - after) + TINY)
    return np.asarray(steps * (points[around[2]] - points[around[0]]) / 2)
