"""Look for a design whose passband is not one plain delay.

A spec limits only the passband's magnitude. Each round here takes its phase from the last solution,
which can only improve on it. Where that leads depends on the start, so several are tried: the
closest design so far, and the phase of single mics, with crossovers between them if need be.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.sparse.linalg import lsqr

from firbeam.core.aliases import Complexes, Floats, Indices, Range
from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.analysis.phase_errors import is_mostly_phase
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.decibels import from_db
from firbeam.core.spec import Spec
from firbeam.design.diagnose.bounds import conflict
from firbeam.design.diagnose.proof import lowest_gains
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import Constraint, GainCap, Loss, PassbandBound, limits
from firbeam.design.problem.fitting import fitted
from firbeam.design.problem.least_leak import LeastLeak, other_limits
from firbeam.design.problem.least_noise import objective_for
from firbeam.design.problem.program import Solution
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.exchange import Iterate, iterates

_MICS_RANKED = 8
_MICS_TRIED = 3
_FAR_OUT_DB = 6
_PATIENCE = 3  # rounds in which the slack must fall by `_PROGRESS`
_PROGRESS = 0.9
_LEVEL_MARGIN_DB = 0.04
# Once the limits hold: the share of the score that a round must gain, and the most rounds.
_POLISHING = 0.01, 4
_DEEPENING = 0.001, 8  # depth is what was asked for, and it comes a little at a time


def descents(spec: Spec, closest: Solution) -> Iterator[Iterator[Iterate]]:
    """The rounds from each start in turn, for the caller to follow until one passes."""
    basis = Basis(spec.replace(symmetry="none"))
    constraints = _limits(basis.spec)
    seen: list[Iterate] = []
    for start in _starts(basis.spec, closest):
        yield _descend(basis, constraints, start, seen)
    if not (seen and spec.max_ripple_db):
        return
    # A lower passband helps the stopbands. In the lowest window, its offset holds only if the
    # ripple fills the window; in the next, it always does.
    for lowest in (lowest_gains(spec)[0], float(from_db(-spec.max_offset_db))):
        nearest = min(seen, key=lambda each: each.excess_db).solution.beamformer
        window = lowest * from_db([_LEVEL_MARGIN_DB, _LEVEL_MARGIN_DB + spec.max_ripple_db])
        yield _descend(basis, _in_window(constraints, (window[0], window[1])), nearest, seen)
        if not any(each.meets_limits for each in seen):
            return


def descent(spec: Spec, start: Beamformer) -> list[Iterate]:
    """The rounds that meet the limits, from one start. Any "max" stopbands are the objective."""
    basis = Basis(spec.replace(symmetry="none"))
    rounds = _descend(basis, _limits(basis.spec), start, [])
    return [each for each in rounds if each.meets_limits]


def _limits(spec: Spec) -> list[Constraint]:
    if not is_mostly_phase(spec):
        return other_limits(spec)
    return [
        replace(each, by_phase_errors=True) if isinstance(each, PassbandBound) else each
        for each in other_limits(spec)
    ]


def _in_window(constraints: list[Constraint], gain: Range) -> list[Constraint]:
    """With another range of gain for the ripple limit."""
    return [
        replace(each, gain=gain)
        if isinstance(each, PassbandBound) and not isinstance(each, Loss)
        else each
        for each in constraints
    ]


def _starts(spec: Spec, closest: Solution) -> Iterator[Beamformer]:
    """A design that is far out has nulls in its passband, and their phase leads nowhere."""
    starts = [closest.beamformer], _from_single_mics(spec)
    return chain(*(reversed(starts) if closest.slack_db > _FAR_OUT_DB else starts))


def _from_single_mics(spec: Spec) -> Iterator[Beamformer]:
    mics, hz, slack_db = _ranked_mics(spec)
    if slack_db.min(axis=0).max() < 0.8 * slack_db[0].max():
        yield _single_mics(spec, hz, np.take(mics, _fewest_crossovers(slack_db)))
    for mic in mics[:_MICS_TRIED]:
        yield _single_mics(spec, hz, np.full(len(hz), mic))


def _ranked_mics(spec: Spec) -> tuple[list[int], Floats, Floats]:
    """Mics, best first, frequencies, and the slack that endless filters need with each phase."""
    delays_s = spec.acoustics.talker.delays_s(regions.passband(spec).sampled(5))
    swings_s = np.ptp(delays_s - delays_s.mean(axis=1, keepdims=True), axis=0)
    from_middle = swings_s.argsort(kind="stable")
    some = np.unique(np.geomspace(1, spec.mics, _MICS_RANKED).round().astype(int) - 1)
    mics = from_middle if spec.mics <= _MICS_RANKED else from_middle[some]
    nominal = spec.replace(tolerance=None)
    uncapped = [each for each in limits(nominal) if not isinstance(each, GainCap)]
    found = [conflict(nominal, uncapped, centre_mic=mic) for mic in mics]
    slack_db = np.array([each.slack_db for each in found]).clip(1e-3).round(3)
    order = (slack_db.max(axis=1) + slack_db.mean(axis=1)).argsort(kind="stable")
    return mics[order].tolist(), found[0].hz, slack_db[order]


def _fewest_crossovers(slack_db: Floats) -> list[int]:
    """A row for each frequency. It changes only where staying would raise the worst slack."""
    is_good = slack_db <= 1.1 * slack_db.min(axis=0).max()
    rows: list[int] = []
    while len(rows) < is_good.shape[1]:
        runs = np.cumprod(is_good[:, len(rows) :], axis=1).sum(axis=1)
        rows += [int(runs.argmax())] * runs.max()
    return rows


def _single_mics(spec: Spec, hz: Floats, mics: Indices) -> Beamformer:
    """Taps that pass one mic at each frequency, delayed so that the look direction is on time."""

    def weights(at_hz: Floats, look: Complexes) -> Complexes:
        shares = np.column_stack([np.interp(at_hz, hz, mics == n) for n in range(spec.mics)])
        return np.asarray((shares + 1e-3) * look)

    return fitted(spec, weights)


def _descend(
    basis: Basis, constraints: list[Constraint], start: Beamformer, seen: list[Iterate]
) -> Iterator[Iterate]:
    """Rounds from one start, while they lead somewhere. They are added to `seen`."""
    objective = LeastLeak(basis.spec) if basis.spec.max_stopbands else objective_for(basis)
    objective.is_convex = False
    least_gain, most_rounds = _DEEPENING if basis.spec.max_stopbands else _POLISHING
    around = Solution(lsqr(basis.to_taps, start.taps.ravel())[0], start, 0, 0)
    found: list[Iterate] = []
    with suppress(SolverError):
        for iterate in iterates(basis, constraints, objective, around, confirm=False):
            yield iterate
            found.append(iterate)
            slacks_db = [each.solution.slack_db for each in found]
            earlier_db = slacks_db[-1 - _PATIENCE] if len(found) > _PATIENCE else np.inf
            is_stuck = slacks_db[-1] > max(_PROGRESS * earlier_db, SLACK_DB)
            met = [each.score for each in found if each.meets_limits]
            is_settled = len(met) > 1 and abs(met[-1] - met[-2]) < least_gain * abs(met[-1])
            if is_stuck or is_settled or len(met) == most_rounds:
                break
    seen += found
