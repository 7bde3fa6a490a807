"""A round's program as each solver takes it: our interior-point method, or Clarabel."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from firbeam.core.aliases import Floats, Indices
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.program import Solution
from firbeam.design.problem.tap_program import TapProgram
from firbeam.design.solve import interior_point
from firbeam.design.solve.clarabel_solver import minimize
from firbeam.design.solve.cone_data import Term, cone_data
from firbeam.design.solve.interior_point import WarmStart
from firbeam.design.solve.normal_equations import TapSpaceProgram
from firbeam.design.solve.weight_map import WeightMap


class Hints(NamedTuple):
    """What can save the fast path some iterations."""

    warm_start: WarmStart | None = None
    guess: Floats | None = None  # at the step
    negligible: Callable[[Floats], float] = lambda _: 0  # a cost, beside that of these unknowns


class FastProgram(TapProgram):
    """For the fast path. The weights are variables, and the solver knows how they follow the taps.

    Solving leaves a `warm_start` for the next round, or raises `StalledError`.
    """

    def __init__(self, basis: Basis, hz: Floats, around: Solution | None, hints: Hints) -> None:
        super().__init__(basis, hz, around)
        self.warm_start: WarmStart | None = None
        self._hints, self._weight_map = hints, WeightMap(basis, self.hz)
        self._before = around.unknowns if around else np.zeros(basis.size)
        self._weights_before = self._weight_map.weights(self._before).ravel()
        self._terms: list[Term] = []

    def linear(self, slopes: Floats, offset: Floats) -> cp.Expression:
        count, size = slopes.shape
        entries = slopes.ravel(), np.tile(np.arange(size), count), size * np.arange(count + 1)
        return self._term(entries, offset)

    def _apply(self, rows: sparse.csr_array) -> cp.Expression:
        entries = rows.data, self.basis.size + rows.indices, rows.indptr
        return self._term(entries, rows @ self._weights_before)

    def _term(self, entries: tuple[Floats, Indices, Indices], offset: Floats) -> cp.Variable:
        shape = len(offset), self.basis.size + len(self._weights_before)
        self._terms.append(Term(cp.Variable(len(offset)), sparse.csr_array(entries, shape), offset))
        return self._terms[-1].variable

    def _minimize(
        self, cost: cp.Expression, cones: list[cp.Constraint], hessian: Floats | None
    ) -> None:
        if self.around and hessian is not None:
            cost += (hessian @ self.around.unknowns) @ self.step
        data = cone_data(cost, cones, self._terms, self.step, [self.slack_db, self.level])
        program = TapSpaceProgram(data, self._weight_map, hessian)
        start, guess, negligible = self._hints
        found, self.warm_start = interior_point.solve(
            program, start, guess, lambda y: negligible(self._before + y[: self.basis.size])
        )
        found = found[program.places]
        self.step.value = found[: self.basis.size]
        self.slack_db.value, self.level.value = found[self.basis.size :][:2]


class GeneralProgram(TapProgram):
    """For Clarabel, which is slower but assumes nothing.

    Where many rows share a frequency, its weights become variables, tied once to the taps. Each
    row there then has one entry for each weight instead of one for each tap.
    """

    def __init__(self, basis: Basis, hz: Floats, around: Solution | None) -> None:
        super().__init__(basis, hz, around)
        count = basis.mixing.shape[1]
        is_busy = np.bincount(self.index(hz)) >= count
        self._lifted = np.tile(is_busy | (self.spec.tolerance is not None), count)
        self._variables = cp.Variable(max(1, self._lifted.sum()))
        to_weights = basis.to_weights(self.hz)
        self._direct = sparse.diags_array(1.0 * ~self._lifted) @ to_weights
        if self._lifted.any():
            self.ties.append(self._variables == to_weights[self._lifted] @ self.unknowns)

    def _apply(self, rows: sparse.csr_array) -> cp.Expression:
        direct = (rows @ self._direct) @ self.unknowns
        return direct + rows[:, self._lifted] @ self._variables if self._lifted.any() else direct

    def _minimize(
        self, cost: cp.Expression, cones: list[cp.Constraint], hessian: Floats | None
    ) -> None:
        if hessian is not None:
            cost += cp.quad_form(self.unknowns, hessian / 2, assume_PSD=True)
        minimize(cost, cones, is_large=self.basis.size > 150)
