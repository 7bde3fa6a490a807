"""A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector.

It minimises ½ yᵀPy + qᵀy while the slack s = h - Gy stays in some cones. It cannot prove that a
program has no answer, and need not: every limit of a design may give way at a price.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.time_limit import check_time
from firbeam.design.solve.cones import Cones, Scaling

_MAX_ITERATIONS = 70
_TOLERANCE = 1e-6  # finer only pushes the free part of a solution out to its limits
_USABLE = 1e-4  # when rounding ends progress early
_TO_BOUNDARY = 0.99
_WARM_START_ERROR = 0.1  # later iterates are too near the boundary to make room for new cones


class StalledError(Exception):
    """The fast path gave no answer, so the general solver should try."""


class ConeProgram(Protocol):
    """A program that knows its own structure."""

    cones: Cones
    slope: Floats  # q
    limits: Floats  # h

    def curvature(self, y: Floats) -> Floats:
        """Py."""

    def rows(self, y: Floats) -> Floats:
        """Gy."""

    def columns(self, z: Floats) -> Floats:
        """Gᵀz."""

    def factor(self, scaling: Scaling) -> Callable[[Floats], Floats]:
        """A function that applies the inverse of P + GᵀW⁻²G."""


@dataclass(frozen=True, eq=False)
class _State:
    """The unknowns, slacks and duals, and how far they are from optimal."""

    y: Floats
    slack: Floats
    dual: Floats
    primal_residual: Floats
    dual_residual: Floats
    error: float


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An iterate on the way to one program's answer, from which a similar program can start."""

    y: Floats
    dual: Floats
    cones: Cones
    fingerprints: Floats
    gap: float


def solve(program: ConeProgram, start: WarmStart | None = None) -> tuple[Floats, WarmStart | None]:
    """The optimal y, and a start for the next program. Raises `StalledError` if it falls short."""
    if start and len(start.y) == len(program.slope):
        with suppress(StalledError):
            return _descend(program, _resumed(program, start))
    return _descend(program, _cold_start(program))


def _descend(program: ConeProgram, state: _State) -> tuple[Floats, WarmStart | None]:
    best, warm_start = state, None
    for _ in range(_MAX_ITERATIONS):
        check_time()
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                state = _advance(program, state)
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        if not warm_start and state.error < _WARM_START_ERROR:
            gap = float(state.slack @ state.dual)
            warm_start = WarmStart(state.y, state.dual, program.cones, _fingerprints(program), gap)
        best = min(best, state, key=lambda each: each.error)
        if best.error < _TOLERANCE or (best.error < _USABLE and state.error > 10 * best.error):
            break
    if not best.error < _USABLE:
        raise StalledError
    return best.y, warm_start


def _cold_start(program: ConeProgram) -> _State:
    """Zero unknowns, slacks shifted into their cones, and equal duals that outweigh every price."""
    cones = program.cones
    shift = np.maximum(1 - cones.depth(program.limits), 0)
    slack = program.limits + cones.identity * cones.each(shift)
    dual = cones.identity * 20 * _steepest(program) / cones.count
    return _state(program, np.zeros(len(program.slope)), slack, dual)


def _resumed(program: ConeProgram, start: WarmStart) -> _State:
    """Cones that the last program had too keep their duals. New ones join on the central path."""
    cones, fingerprints = program.cones, _fingerprints(program)
    order = np.argsort(start.fingerprints)
    match = order[np.searchsorted(start.fingerprints[order], fingerprints) % len(order)]
    slack = program.limits - program.rows(start.y)
    depth, centre = cones.depth(slack), start.gap / cones.count
    is_old = (start.fingerprints[match] == fingerprints) & (start.cones.sizes[match] == cones.sizes)
    is_old &= depth > 0
    shift = np.where(is_old, 0, np.maximum(np.abs(depth), np.sqrt(centre)) - depth)
    slack += cones.identity * cones.each(shift)
    dual = centre * cones.signs * slack / cones.each(cones.norm(slack) ** 2)
    rows = np.flatnonzero(is_old[cones.owner])
    dual[rows] = start.dual[rows + (start.cones.heads[match] - cones.heads)[cones.owner[rows]]]
    return _state(program, start.y, slack, dual)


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
    cost = float(y @ (py / 2 + program.slope))
    error = max(
        float(slack @ dual) / max(abs(cost), 1),
        np.abs(primal_residual).max(),
        np.abs(dual_residual).max() / _steepest(program),
    )
    return _State(y, slack, dual, primal_residual, dual_residual, float(error))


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
    return _state(program, state.y + step * dy, state.slack + step * ds, dual)
