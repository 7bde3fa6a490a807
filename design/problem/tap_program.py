"""One round's cone program over FIR taps."""

from abc import abstractmethod

import cvxpy as cp
import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.response import response
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.program import Program, Solution


class TapProgram(Program):
    """A program over FIR taps, optionally linearised `around` an earlier solution."""

    def __init__(self, basis: Basis, hz: Floats, around: Solution | None) -> None:
        """`hz` has one entry for each row of constraints to come."""
        super().__init__(basis.spec, basis.mixing, hz)
        self.basis, self.around = basis, around
        self.step, self.slack_db, self.level = (cp.Variable(n) for n in (basis.size, (), ()))
        self.unknowns = self.step if around is None else around.unknowns + self.step
        self.ties += [self.slack_db >= 0, self.level >= 0]

    @abstractmethod
    def _minimize(
        self, cost: cp.Expression, cones: list[cp.Constraint], hessian: Floats | None
    ) -> None:
        """Leave the answer in the step, the slack and the level."""

    def linear(self, slopes: Floats, offset: Floats) -> cp.Expression:
        """`offset` plus dense `slopes` times the step."""
        return offset + slopes @ self.step

    def squared_norm(self) -> cp.Expression:
        """Of the unknowns, less a constant.

        CVXPY would square their sum through an equality, which only Clarabel takes.
        """
        squares = cp.sum_squares(self.step)
        return squares + 2 * self.around.unknowns @ self.step if self.around else squares

    def solve(
        self, cost: cp.Expression, cones: list[cp.Constraint], hessian: Floats | None = None
    ) -> Solution:
        """The least cost plus ½ xᵀ `hessian` x, where x is the unknowns."""
        self._minimize(cost, cones + self.ties, hessian)
        unknowns = np.array(self.unknowns.value)
        slack_db, level = (max(float(each.value), 0.0) for each in (self.slack_db, self.level))
        return Solution(unknowns, self.basis.beamformer(unknowns), slack_db, level)

    def _passband_phase(self, points: Points) -> Complexes:
        if self.around is None:
            return super()._passband_phase(points)
        spec, directions = self.spec, points.directions[:, None]
        beam = response(self.around.beamformer, spec.acoustics.talker, points.hz, directions)[:, 0]
        advance = 2 * np.pi * points.hz * spec.delay_samples / spec.sample_rate_hz
        return np.asarray(np.exp(1j * (np.angle(beam) + advance)))
