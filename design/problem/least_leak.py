"""The objective behind "max": the least gain in some stopbands, all at one level."""

from dataclasses import dataclass

import cvxpy as cp

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Floats
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.response import worst_gain
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.spec import Spec
from firbeam.design.problem.constraints import Attenuation, Constraint, limits
from firbeam.design.problem.objectives import RIDGE, Error, Objective
from firbeam.design.problem.program import Program, Solution, within
from firbeam.design.problem.tap_program import TapProgram

_LEAST_GAIN = 1e-3  # a null in one direction has no bottom, but no real mics match to 60 dB
_LEVEL_DB = 0.05  # peaks this little above the sampled ones need no further round
_STEADYING = 0.01  # the price of the most hiss that is allowed, as a share of the level


def depth_db(level: float) -> float:
    """The attenuation at a level of `LeakError`."""
    return -float(to_db(_LEAST_GAIN + max(level, 0)))


def other_limits(spec: Spec, among: list[Constraint] | None = None) -> list[Constraint]:
    """All but the stopbands that ask for "max"."""
    every = among or limits(spec)
    return [x for x in every if not (isinstance(x, Attenuation) and x.table.is_max)]


@dataclass(frozen=True, eq=False)
class LeakError(Error):
    """|B| in a stopband, for the worst mics within the tolerance, above the least worth having."""

    stopband: Attenuation

    margin_db = _LEVEL_DB / 2

    @property
    def field(self) -> Propagation:
        return self.stopband.field

    def regions(self) -> list[Region]:
        return self.stopband.regions()

    def size(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        gain = worst_gain(found.beamformer, self.field, hz, directions, self.spec.tolerance, side=1)
        return gain - _LEAST_GAIN

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        gain_db = to_db(self.size(found, hz, directions) + _LEAST_GAIN)
        return gain_db + depth_db(found.level) - _LEVEL_DB

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        radius = _LEAST_GAIN + slack - program.spread(points, self.field)
        return within(program.response(points, self.field), radius)


class LeastLeak(Objective):
    """The highest `LeakError` of the stopbands that ask for "max"."""

    def __init__(self, spec: Spec) -> None:
        self.errors = [LeakError(spec, Attenuation(spec, index)) for index in spec.max_stopbands]

    def cost(self, program: TapProgram) -> cp.Expression:
        ridge = RIDGE
        if program.around:  # far from the frequency that sets the level, nothing else steadies it
            floor_db = program.spec.beam.wng_floor_db(program.hz).min()
            ridge += _STEADYING * self.score(program.around) * float(from_db(2 * min(floor_db, 0)))
        return program.level + ridge * program.squared_norm()

    def score(self, found: Solution) -> float:
        return max(each.largest(found) for each in self.errors)
