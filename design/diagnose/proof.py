"""Prove that no taps meet a spec, whatever the phase of their passband.

A floor on |B| is not convex, which is why a design assumes a phase. But at one frequency, all the
filters can be turned by a common phase, so B can be taken as real in any one direction. With a
floor there alone, what is left is convex, and asks no more than the spec's own figures do. If that
has no solution, the spec has none.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import cvxpy as cp

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Range
from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import MIN_GAIN_DB, SLACK_DB
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.regions import Region
from firbeam.core.dsp.decibels import from_db
from firbeam.core.spec import Spec
from firbeam.design.diagnose.bounds import Conflict, conflict, frequencies
from firbeam.design.problem import constraints
from firbeam.design.problem.constraints import Constraint, PassbandFloor, WhiteNoiseGain
from firbeam.design.problem.program import Program

_PROVEN_DB = 3 * SLACK_DB  # beyond what the final check forgives in the ripple and in the level


def infeasibility_proof(spec: Spec, also_hz: Sequence[float] = ()) -> Conflict | None:
    """A conflict that rules the spec out for any taps, if one can be found."""
    gain = lowest_gains(spec)
    for limits in relaxations(spec, gain, gain[1] * float(from_db(2 * spec.max_offset_db))):
        found = conflict(limits[0].spec, limits, hz=frequencies(spec, also_hz))
        if found.slack_db.max() > _PROVEN_DB:
            return found
    return None


def lowest_gains(spec: Spec) -> Range:
    """The passband's lowest and highest gain, at the lowest level that the figures accept."""
    if spec.max_ripple_db is None:
        return float(from_db(MIN_GAIN_DB)), math.inf
    ratio = float(from_db(spec.max_ripple_db))
    lowest = 2 * float(from_db(-spec.max_offset_db)) / (1 + ratio)
    return lowest, lowest * ratio


def relaxations(spec: Spec, gain: Range, loudest: float) -> Iterator[list[Constraint]]:
    """One for the look direction, and one for each corner of each passband.

    Turning any solution down only helps its stopbands and caps, so its `gain` may be taken as the
    lowest. Not so for the floor of a `[[passband]]`, which is given the `loudest` passband.
    """
    spec = spec.replace(tolerance=None)
    beam_floor = PassbandFloor if spec.max_ripple_db else constraints.MinimumGain
    yield [
        _FloorInOneDirection(spec, gain, beam_floor(spec, gain), regions.look(spec)),
        WhiteNoiseGain(spec),
        *_ceilings(spec, gain[1]),
    ]
    spec = spec.replace(symmetry="none")  # a corner has none
    floors = [(beam_floor(spec, gain), gain[1])]
    floors += [(each, loudest) for each in constraints.losses(spec)]
    for floor, highest in floors:
        noise = [_NoiseWithinWng(spec, highest)] if math.isfinite(highest) else []
        for region in floor.regions():
            corners_deg = set(product(region.azimuth_deg, region.elevation_deg))
            for azimuth, elevation in sorted(corners_deg):
                corner = Region(region.hz, (azimuth,) * 2, (elevation,) * 2, region.axes)
                yield [
                    _FloorInOneDirection(spec, floor.gain, floor, corner),
                    *noise,
                    *_ceilings(spec, highest),
                ]


def _ceilings(spec: Spec, highest: float) -> list[Constraint]:
    ripple = [constraints.PassbandCeiling(spec, (0, highest))] if math.isfinite(highest) else []
    return [*ripple, *constraints.attenuations(spec), *constraints.caps(spec)]


@dataclass(frozen=True, eq=False)
class _FloorInOneDirection(PassbandFloor):
    """A floor in one direction, where B is real."""

    floor: PassbandFloor
    where: Region

    @property
    def name(self) -> str:
        return self.floor.name

    @property
    def field(self) -> Propagation:
        return self.floor.field

    def regions(self) -> list[Region]:
        return [self.where]

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        return [program.response(points, self.field)[0] >= self.gain[0] * (1 - slack / 2)]


class _NoiseWithinWng(constraints.InBandNoiseGain):
    """What the WNG floor implies, given the highest gain that the look direction may have."""

    name = WhiteNoiseGain.name
