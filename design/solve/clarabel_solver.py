"""The one call to Clarabel."""

import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from operator import call
from threading import Thread
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from firbeam.core.errors import FirbeamError
from firbeam.core.time_limit import check_time, seconds_left
from firbeam.design.solve import cvxpy_internals

_USUAL = {
    # Finer tolerances only push the free part of a solution out to its limits, which costs rounds.
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
    "tol_feas": 1e-7,
    "equilibrate_enable": False,  # the problems are well scaled already
    "max_threads": 1,
}
_CAUTIOUS = _USUAL | {
    "equilibrate_enable": True,
    "static_regularization_constant": 1e-6,
    "max_step_fraction": 0.9,
}
_USABLE = 1e-3  # residuals and gap
_ROUGH_TOLERANCES = "reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"
_RESULT_FIELDS = "x", "z", "s", "obj_val", "solve_time", "iterations"


class SolverError(FirbeamError):
    """The solver gave no usable answer, which says nothing about whether there is one."""

    def __init__(self, cause: str = "The solver failed") -> None:
        super().__init__(
            f"{cause}; the spec may still be possible. "
            "Try a finite max_gain_db, a higher min_wng_db, or fewer taps."
        )


def minimize(
    cost: cp.Expression, constraints: list[cp.Constraint], *, is_large: bool = False
) -> None:
    """Leave the answer in the variables, even a rough one.

    Clarabel often stops with a complaint close to a good point, so its status is not consulted:
    callers judge the answer itself. A problem that `is_large` is factored in dense blocks.
    """
    check_time()
    problem = cp.Problem(cp.Minimize(cost), constraints)
    factoring = {"direct_solve_method": "faer" if is_large else "qdldl"}
    run = _interruptibly if is_large else call
    for settings in (_USUAL, _CAUTIOUS):
        options = settings | factoring | {"time_limit": max(seconds_left(), 0)}
        if not cvxpy_internals.changed.is_set():
            with cvxpy_internals.watched():
                is_solved = run(partial(_solve_directly, problem, options))
        if cvxpy_internals.changed.is_set():
            with warnings.catch_warnings(action="ignore"):  # that the answer may be rough
                is_solved = run(partial(_solve_publicly, problem, options))
        check_time()  # an answer that was cut short is never used
        if is_solved:
            return
    raise SolverError


def _solve_directly(problem: cp.Problem, options: dict[str, Any]) -> bool:
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    raw = chain.solve_via_data(problem, data, solver_opts=options)
    gap = abs(raw.obj_val - raw.obj_val_dual) / max(1, abs(raw.obj_val))
    if is_usable := bool(np.max([raw.r_prim, raw.r_dual, gap]) < _USABLE):
        fields = {name: getattr(raw, name) for name in _RESULT_FIELDS}
        problem.unpack_results(SimpleNamespace(status="Solved", **fields), chain, inverse)
    return is_usable


def _solve_publicly(problem: cp.Problem, options: dict[str, Any]) -> bool:
    """Only the status shows here, so Clarabel is told what counts as almost solved."""
    rough = dict.fromkeys(_ROUGH_TOLERANCES, _USABLE)
    try:
        problem.solve(solver=cp.CLARABEL, warm_start=False, **options, **rough)
    except cp.SolverError:
        return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _interruptibly(work: Callable[[], Any]) -> Any:
    """Clarabel ignores signals, so it works on a thread that Ctrl-C can leave behind."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    while not wait([outcome], 0.2).done:  # on Windows, Ctrl-C cannot end a wait with no timeout
        check_time()
    return outcome.result()
