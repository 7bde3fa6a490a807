"""A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector.

It minimises ½ yᵀPy + qᵀy while the slack s = h - Gy stays in some cones. It cannot prove that a
program has no answer, and need not: every limit of a design may give way at a price.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from firbeam.core.aliases import Flags, Floats
from firbeam.core.time_limit import check_time
from firbeam.design.solve.cones import Cones, Scaling

_MAX_ITERATIONS = 70
_TOLERANCE = 1e-6  # finer only pushes the free part of a solution out to its limits
_USABLE = 1e-4  # when rounding ends progress early
_FEASIBLE, _NEAR = 1e-5, 1e-3  # for an early end
_ROUNDING = 0.1  # of the error, that a step in single precision may put back
_TO_BOUNDARY = 0.99
_WARM_START_ERROR = 0.1  # earlier iterates are no better than a cold start

_Negligible: TypeAlias = Callable[[Floats], float]


class StalledError(Exception):
    """The fast path gave no answer, so the general solver should try."""


class ConeProgram(Protocol):
    """A program that knows its own structure."""

    cones: Cones
    slope: Floats  # q
    limits: Floats  # h
    is_rough: bool  # whether it factors in single precision

    def curvature(self, y: Floats) -> Floats:
        """Py."""

    def rows(self, y: Floats) -> Floats:
        """Gy."""

    def columns(self, z: Floats) -> Floats:
        """Gᵀz."""

    def factor(self, scaling: Scaling) -> Callable[[Floats], Floats]:
        """A function that applies the inverse of P + GᵀW⁻²G."""

    def sharpen(self) -> bool:
        """Go on in double precision. False if it already did."""


@dataclass(frozen=True, eq=False)
class _State:
    """The unknowns, slacks and duals, and how far they are from optimal."""

    y: Floats
    slack: Floats
    dual: Floats
    primal_residual: Floats
    dual_residual: Floats
    gap: float  # the most by which the cost is above the least
    infeasibility: float
    error: float


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Iterates on the way to one program's answer, from which a similar program can start."""

    path: list[_State]
    cones: Cones
    fingerprints: Floats


def solve(
    program: ConeProgram,
    start: WarmStart | None = None,
    guess: Floats | None = None,
    negligible: _Negligible = lambda _: 0,
) -> tuple[Floats, WarmStart]:
    """The optimal y, and a start for the next program. Raises `StalledError` if it falls short.

    A `guess` at the first entries of y is next best to a `start`. It ends sooner if all that is
    left to gain is `negligible` at some y.
    """
    with suppress(StalledError):
        if start and start.path and len(start.path[0].y) == len(program.slope):
            return _descend(program, _resumed(program, start), negligible)
        if guess is not None:
            return _descend(program, _guessed(program, guess), negligible)
    return _descend(program, _cold_start(program), negligible)


def _descend(
    program: ConeProgram, state: _State, negligible: _Negligible
) -> tuple[Floats, WarmStart]:
    best, start = state, WarmStart([], program.cones, _fingerprints(program))
    for _ in range(_MAX_ITERATIONS):
        check_time()
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                state = _advance(program, state)
        except (np.linalg.LinAlgError, FloatingPointError):
            if program.sharpen():
                continue
            break
        if state.error < (start.path[-1].error / 2 if start.path else _WARM_START_ERROR):
            start.path.append(state)
        is_near = state.infeasibility < _FEASIBLE and state.error < _NEAR
        if is_near and state.gap < negligible(state.y):
            return state.y, start
        best = min(best, state, key=lambda each: each.error)
        if best.error < _TOLERANCE or (best.error < _USABLE and state.error > 10 * best.error):
            break
    if not best.error < _USABLE:
        raise StalledError
    return best.y, start


def _cold_start(program: ConeProgram) -> _State:
    """Zero unknowns, slacks shifted into their cones, and equal duals that outweigh every price."""
    cones = program.cones
    shift = np.maximum(1 - cones.depth(program.limits), 0)
    slack = program.limits + cones.identity * cones.each(shift)
    dual = cones.identity * 20 * _steepest(program) / cones.count
    return _state(program, np.zeros(len(program.slope)), slack, dual)


def _guessed(program: ConeProgram, guess: Floats) -> _State:
    """With a gap of 1, the size of a cost. A priced helper starts where its price is its dual."""
    cones, y = program.cones, np.zeros(len(program.slope))
    is_priced = program.slope > 0
    y[is_priced] = 1 / cones.count / program.slope[is_priced]
    y[: len(guess)] = guess
    slack = program.limits - program.rows(y)
    is_helper = np.isin(cones.depth(slack), y[len(guess) :][is_priced[len(guess) :]])
    return _state(program, y, *_centred(cones, slack, 1 / cones.count, is_helper))


def _resumed(program: ConeProgram, start: WarmStart) -> _State:
    """From the last iterate that is inside the new cones too, or else from the first.

    Cones that the last program had keep their duals. New ones join on the central path.
    """
    cones, fingerprints = program.cones, _fingerprints(program)
    order = np.argsort(start.fingerprints)
    match = order[np.searchsorted(start.fingerprints[order], fingerprints) % len(order)]
    for last in reversed(start.path):
        slack = program.limits - program.rows(last.y)
        if (is_inside := cones.depth(slack) > 0).all():
            break
    is_old = (start.fingerprints[match] == fingerprints) & (start.cones.sizes[match] == cones.sizes)
    is_old &= is_inside
    slack, dual = _centred(cones, slack, last.gap / cones.count, is_old)
    rows = np.flatnonzero(is_old[cones.owner])
    dual[rows] = last.dual[rows + (start.cones.heads[match] - cones.heads)[cones.owner[rows]]]
    return _state(program, last.y, slack, dual)


def _centred(cones: Cones, slack: Floats, centre: float, is_kept: Flags) -> tuple[Floats, Floats]:
    """Slacks shifted well into their cones unless kept, and duals that give each this gap."""
    depth = cones.depth(slack)
    shift = np.where(is_kept, 0, np.maximum(np.abs(depth), np.sqrt(centre)) - depth)
    slack = slack + cones.identity * cones.each(shift)
    return slack, centre * cones.signs * slack / cones.each(cones.norm(slack) ** 2)


def _fingerprints(program: ConeProgram) -> Floats:
    """A number that tells each cone from the others, wherever a program puts it."""
    probe = np.random.default_rng(0).normal(size=len(program.slope))
    return np.asarray(program.cones.sums @ (np.abs(program.rows(probe)) + program.limits)).round(8)


def _steepest(program: ConeProgram) -> float:
    return float(np.abs(program.slope).max(initial=1))


def _state(program: ConeProgram, y: Floats, slack: Floats, dual: Floats) -> _State:
    py = program.curvature(y)
    primal_residual = program.rows(y) + slack - program.limits
    dual_residual = py + program.slope + program.columns(dual)
    cost, gap = float(y @ (py / 2 + program.slope)), float(slack @ dual)
    worst = max(np.abs(primal_residual).max(), np.abs(dual_residual).max() / _steepest(program))
    error = max(gap / max(abs(cost), 1), worst)
    return _State(y, slack, dual, primal_residual, dual_residual, gap, float(worst), float(error))


def _advance(program: ConeProgram, state: _State) -> _State:
    """One predictor and one corrector, which share a factorisation."""
    cones = program.cones
    scaling = Scaling.between(cones, state.slack, state.dual)
    inverse, point = program.factor(scaling), scaling.point
    scaled_residual = scaling.inverse(state.primal_residual)

    def newton(total: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The steps of y and s, and the scaled steps of s and z, which add up to `total`."""
        right_side = program.columns(scaling.inverse(total + scaled_residual))
        dy = -inverse(state.dual_residual + right_side)
        ds = -state.primal_residual - program.rows(dy)
        scaled_ds = scaling.inverse(ds)
        return dy, ds, scaled_ds, total - scaled_ds

    _, _, scaled_ds, scaled_dz = newton(-point)
    reach = min(scaling.longest_step(scaled_ds, scaled_dz), 1)
    centre = (1 - reach) ** 3 * (point @ point) / cones.count * cones.identity
    total = scaling.divide(centre - cones.product(scaled_ds, scaled_dz)) - point
    dy, ds, scaled_ds, scaled_dz = newton(total)
    step = min(_TO_BOUNDARY * scaling.longest_step(scaled_ds, scaled_dz), 1)
    dual = state.dual + step * scaling.inverse(scaled_dz)
    found = _state(program, state.y + step * dy, state.slack + step * ds, dual)
    if program.is_rough:
        # An exact step takes its own share off the residual.
        rounding = np.abs(found.dual_residual - (1 - step) * state.dual_residual).max()
        if rounding > _ROUNDING * step * max(state.error, _TOLERANCE) * _steepest(program):
            program.sharpen()
    return found
