"""The one solving loop: solve at sampled points, look everywhere, add what broke, and repeat.

Every limit may give way by a common slack, at a steep price. Each round therefore has an answer,
and a spec that cannot be met ends in the closest design instead of in a solver's verdict.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.peaks import Points
from firbeam.core.dsp.covariance import robust_mvdr
from firbeam.core.errors import warn
from firbeam.core.time_limit import check_time
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import Constraint, PassbandBound
from firbeam.design.problem.fitting import fitted
from firbeam.design.problem.objectives import LeastError, Objective
from firbeam.design.problem.program import NEPERS_PER_DB, Solution
from firbeam.design.problem.sampling import Sample, seed_frequencies
from firbeam.design.problem.tap_program import TapProgram
from firbeam.design.solve import cvxpy_internals
from firbeam.design.solve.backends import FastProgram, GeneralProgram, Hints
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.interior_point import StalledError, WarmStart

MAX_ROUNDS = 40
CLOSE_ENOUGH_DB = 0.002  # for a spec that leaves no room for margins
_PRUNING_ROUNDS = 12  # after these, points only pile up, so the loop cannot cycle
_NO_SLACK_DB = 1e-4
SMALL_UNKNOWNS = 150  # up to here, Clarabel finds the least error about as fast
_QUICK_FOR_CLARABEL = 300  # unknowns; with 1,000, a round near a limit can take it minutes

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Iterate:
    """One round's solution, judged on the dense grids."""

    solution: Solution
    excess_db: float  # of the worst limit
    score: float
    is_optimal: bool  # the problem is convex, and more points would not change the answer
    worst_limit: str = "a limit"

    @property
    def meets_limits(self) -> bool:
        return self.excess_db <= 1.5 * CLOSE_ENOUGH_DB

    @property
    def rank(self) -> tuple[float, bool, float]:
        """Lowest for the best design that meets the limits, or else for the closest."""
        return 0 if self.meets_limits else self.excess_db, not self.is_optimal, self.score


def best_of(found: Iterable[Iterate]) -> Iterate:
    return min(found, key=lambda iterate: iterate.rank)


def is_quick_to_confirm(basis: Basis) -> bool:
    """Whether Clarabel can give a second opinion on a miss in seconds."""
    return basis.size <= _QUICK_FOR_CLARABEL


def iterates(
    basis: Basis,
    limits: list[Constraint],
    objective: Objective,
    start: Solution | None = None,
    *,
    confirm: bool = True,
    fast: bool = True,
    is_hopeless: Callable[[Solution], bool] = lambda _: False,
) -> Iterator[Iterate]:
    """Each round's result. A convex problem ends when it settles; the caller ends any other.

    If the fast path cannot meet the limits, Clarabel takes over for the last rounds of a small
    design. A search that draws no verdict from a miss can save that time with `confirm=False`.
    Without `fast`, Clarabel solves every round. A solution that `is_hopeless` ends the rounds
    before it is searched.
    """
    hz = seed_frequencies(basis.spec, limits)
    samples = [
        Sample(limit, hz, basis.mixing, seeded=_is_likely_to_bind(limit, objective))
        for limit in limits
    ]
    errors = [Sample(error, hz, basis.mixing, seeded=True) for error in objective.errors]
    rounds = _Rounds(basis, samples, errors, objective)
    is_fast = fast and (basis.size > SMALL_UNKNOWNS or basis.spec.minimize != "error")
    confirm = confirm and is_quick_to_confirm(basis)
    with_margins, around, is_confirming = True, start, False
    for number in range(MAX_ROUNDS):
        try:
            found = rounds.solve(around, with_margins=with_margins, is_fast=is_fast)
        except SolverError:
            if (number or start) and not is_confirming:
                return  # the caller has earlier solutions to judge
            raise
        if is_hopeless(found):
            return
        prune = number < _PRUNING_ROUNDS or not objective.is_convex
        # With margins the limits themselves must hold; without, the slack and a hair more.
        allowed_db = 0.0 if with_margins else 1.05 * found.slack_db + CLOSE_ENOUGH_DB
        excess = {
            sample: sample.update(
                found, allowed_db - _early_margin_db(sample, with_margins), prune=prune
            )
            for sample in samples
        }
        worst, excess_db = max(excess.items(), key=lambda each: each[1])
        over_db = [each.update(found, -each.constraint.margin_db, prune=prune) for each in errors]
        is_level = max(over_db, default=0) <= 0
        is_optimal = objective.is_convex and is_level and excess_db <= allowed_db
        score = objective.score(found)
        iterate = Iterate(found, excess_db, score, is_optimal, worst.constraint.name)
        is_ending = is_optimal or (objective.is_convex and number == MAX_ROUNDS - 2)
        is_confirming = confirm and is_fast and is_ending and not iterate.meets_limits
        yield iterate
        if is_confirming:
            is_fast = False
        elif is_optimal:
            return
        with_margins = with_margins and found.slack_db < _NO_SLACK_DB
        around = around and objective.next_around(found)


class _Rounds:
    """Solves one round after another, at whatever points the samples hold by then."""

    def __init__(
        self, basis: Basis, samples: list[Sample], errors: list[Sample], objective: Objective
    ) -> None:
        self._basis, self._errors, self._objective = basis, errors, objective
        self._samples = samples + errors
        self._warm_start: WarmStart | None = None

    def solve(self, around: Solution | None, *, with_margins: bool, is_fast: bool) -> Solution:
        check_time()
        points = {sample: at for sample in self._samples if len(at := sample.points)}
        weights = self._basis.mixing.shape[1]
        heights = {each: weights if each.constraint.needs_all_weights else 2 for each in points}
        rows_hz = np.concatenate([np.repeat(at.hz, heights[each]) for each, at in points.items()])
        if is_fast and not cvxpy_internals.changed.is_set():
            hints = self._hints(is_plain=with_margins and not around)
            program = FastProgram(self._basis, rows_hz, around, hints)
            try:
                found = self._solve(program, points, with_margins)
            except StalledError:
                _log.debug("The fast path stalled, so Clarabel solves this round.")
            else:
                # The next program is like this one unless it is linearised or priced anew.
                is_alike = not around and (found.slack_db < _NO_SLACK_DB or not with_margins)
                self._warm_start = program.warm_start if is_alike else None
                return found
        if self._basis.size > 3 * _QUICK_FOR_CLARABEL and not cvxpy_internals.changed.is_set():
            warn(
                "The fast solver could not settle this spec alone. The general one takes over, "
                f"and with {self._basis.size} unknowns may need minutes or more for each round."
            )
        return self._solve(GeneralProgram(self._basis, rows_hz, around), points, with_margins)

    def _hints(self, *, is_plain: bool) -> Hints:
        """Shortcuts are for designs that someone waits for. A small one keeps its last digits."""
        basis, objective = self._basis, self._objective
        if basis.size <= SMALL_UNKNOWNS:
            return Hints(self._warm_start)
        guess = self._superdirective if is_plain and basis.spec.minimize == "noise" else None
        return Hints(self._warm_start, guess, objective.negligible)

    @cached_property
    def _superdirective(self) -> Floats:
        """Unknowns near the least noise, with a decibel of WNG to spare."""
        spec = self._basis.spec

        def weights(hz: Floats, look: Complexes) -> Complexes:
            return robust_mvdr(look, spec.acoustics.noise(hz), spec.beam.wng_floor_db(hz) + 1)

        return np.asarray(self._basis.to_taps.T @ fitted(spec, weights).taps.ravel())

    def _solve(
        self, program: TapProgram, points: dict[Sample, Points], with_margins: bool
    ) -> Solution:
        cones: list[cp.Constraint] = []
        for sample, at in points.items():
            margin_db = sample.constraint.margin_db if with_margins else 0.0
            slack = NEPERS_PER_DB * (program.slack_db - margin_db)
            allowed = program.level if sample in self._errors else slack
            cones += sample.constraint.cones(program, at, allowed * np.ones(len(at)))
        # A mild price solves faster; once it is paid, only a steep one gives the least slack.
        price = 10 if with_margins else 1000
        cost = self._objective.cost(program) + price * program.slack_db
        return program.solve(cost, cones, self._objective.hessian)


def _early_margin_db(sample: Sample, with_margins: bool) -> float:
    """How long before a peak is too high it already joins the sample."""
    return sample.constraint.margin_db / 2 if with_margins else CLOSE_ENOUGH_DB / 2


def _is_likely_to_bind(limit: Constraint, objective: Objective) -> bool:
    """Least error keeps the ripple low by itself, so that limit then starts with no points."""
    is_ripple = isinstance(limit, PassbandBound)
    return limit.seed_per_lobe > 0 and not (is_ripple and isinstance(objective, LeastError))
