"""What a design minimises within its limits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import passband_error
from firbeam.core.analysis.peaks import Grid, Points, highest
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.response import worst_gain
from firbeam.core.dsp.fourier import lag_sums
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import Constraint
from firbeam.design.problem.program import NEPERS_PER_DB, Program, Solution, within
from firbeam.design.problem.tap_program import TapProgram

RIDGE = 1e-7  # picks modest taps among the many that are equally good
_NEGLIGIBLE_POWER = 1e-3  # 0.004 dB at worst; the true loss is seldom a tenth of that


class Objective(ABC):
    """A cost for the solver, and the true score of a solution. Lower is better."""

    errors: "Sequence[Error]" = ()  # what a minimax objective samples
    hessian: Floats | None = None  # adds ½ xᵀ H x to the cost; CVXPY is slow with dense matrices
    is_convex = True

    @abstractmethod
    def cost(self, program: TapProgram) -> cp.Expression:
        """Of order 1 or less, so that the price of slack outweighs it."""

    @abstractmethod
    def score(self, found: Solution) -> float:
        """Measured densely, not only at the sampled points."""

    def negligible(self, unknowns: Floats) -> float:
        """A cost that is not worth the solver's time, beside that of these unknowns."""
        return 0

    def next_around(self, found: Solution) -> Solution:
        """Where an objective that is not convex is linearised after finding this."""
        return found


class Error(Constraint):
    """An error, by default in the passband. Its `slack` is the level that a minimax lowers."""

    name = "the objective"

    def regions(self) -> list[Region]:
        return [regions.passband(self.spec)]

    @abstractmethod
    def size(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        """The error's magnitude."""

    def largest(self, found: Solution) -> float:
        grids = [Grid.over(region, found.beamformer) for region in self.regions()]
        return highest(partial(self.size, found), grids)[0]


class PassbandError(Error):
    """|B - exp(-jωτ)|, for the worst mics within the spec's tolerance."""

    margin_db = 0.0004

    def size(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        spec, beamformer = self.spec, found.beamformer
        error = passband_error(beamformer, spec, hz, directions)
        if spec.tolerance is None:
            return error
        gain = partial(worst_gain, beamformer, self.field, hz, directions, side=1)
        return error + gain(spec.tolerance) - gain(None)

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        over = self.size(found, hz, directions) - 1.001 * found.level
        return over / NEPERS_PER_DB - self.margin_db

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        radius = slack - program.spread(points, self.field)
        return within(program.response(points, self.field), radius, centre=1)


class LeastError(Objective):
    """The paper's variant 1. With `regularisation`, its λ‖x‖ is added."""

    def __init__(self, basis: Basis, regularisation: float = 0.0) -> None:
        self.errors = [PassbandError(basis.spec)]
        self._regularisation = regularisation

    def cost(self, program: TapProgram) -> cp.Expression:
        cost = program.level + RIDGE * program.squared_norm()
        if self._regularisation:
            cost += self._regularisation * cp.norm(program.basis.to_taps @ program.unknowns)
        return cost

    def score(self, found: Solution) -> float:
        size = float(np.linalg.norm(found.beamformer.taps))
        return self.errors[0].largest(found) + self._regularisation * size


class Quadratic(Objective):
    """Σ_f Hᴴ r H - 2 Re(pᵀ H) + c, which needs no sampling. For an output power, r = R*."""

    hessian: Floats

    def __init__(
        self,
        basis: Basis,
        hz: Floats,
        r: Complexes | Floats,
        p: Complexes | None = None,
        constant: float = 0,
    ) -> None:
        """`r` has shape (frequencies, mics, mics), and `p` (frequencies, mics)."""
        length, cycles = basis.spec.length, hz / basis.spec.sample_rate_hz
        self.hessian = _over_unknowns(basis, 2 * np.moveaxis(lag_sums(r, cycles, length), 0, -1))
        self.hessian.flat[:: basis.size + 1] += 2 * RIDGE
        self._slope, self._constant = np.zeros(basis.size), constant
        if p is not None:
            self._slope = -2 * basis.to_taps.T @ lag_sums(p.conj(), cycles, length).T.ravel()

    def cost(self, program: TapProgram) -> cp.Expression:
        return self._slope @ program.unknowns + program.level

    def score(self, found: Solution) -> float:
        return self._value(found.unknowns)

    def negligible(self, unknowns: Floats) -> float:
        return _NEGLIGIBLE_POWER * self._value(unknowns)

    def _value(self, unknowns: Floats) -> float:
        return float(unknowns @ (self.hessian @ unknowns / 2 + self._slope)) + self._constant


def _over_unknowns(basis: Basis, by_lag: Floats) -> Floats:
    """Between two taps, the sum depends only on their mics and on how far apart they are."""
    by_gap = np.concatenate([by_lag.swapaxes(0, 1)[..., :0:-1], by_lag], axis=2)
    by_gap = (by_gap + by_gap.swapaxes(0, 1)[..., ::-1]) / 2
    matrix = np.empty((basis.size, basis.size))
    for left, right in product(basis.families, repeat=2):
        gaps = np.einsum("ma,nb,mng->abg", left.patterns, right.patterns, by_gap, optimize=True)
        shape = left.modes, left.length, right.modes, right.length
        out = matrix[left.unknowns, right.unknowns].reshape(shape).swapaxes(1, 2)
        toeplitz = sliding_window_view(gaps, basis.spec.length, axis=2)[..., ::-1]
        is_plain = not (left.parity or basis.is_preconditioned)
        for row, blocks in enumerate(toeplitz):
            out[row] = blocks if is_plain else left.shapes.T @ blocks.copy() @ right.shapes
    return matrix
