"""Choose the number of taps: the fewest that come close to what endless filters could do."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.beamformer import Beamformer
from firbeam.core.spec import Spec
from firbeam.design.diagnose.bounds import LeastNoise, least_ripple_db
from firbeam.design.diagnose.explain import array_conflict
from firbeam.design.problem.constraints import limits
from firbeam.design.problem.least_noise import objective_for
from firbeam.design.problem.program import Solution
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.exchange import Iterate, iterates
from firbeam.design.solve.workload import MAX_TAPS_IN_ALL, sized_basis, status

CLOSE_DB = 0.1
_LENGTHS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_IN_ALL = 2048  # more is slow, and is left for users to ask for
_WORTH_DB = 0.02  # what a longer filter must gain, when none comes close
_LEARNED_S = 0.016
_DEFAULT_S = 0.004


class Trial(NamedTuple):
    """A spec at one length, and what trying it has shown."""

    spec: Spec
    gap_db: float = math.inf  # from the bound; infinite if the limits failed, or were not tried
    settled: Iterate | None = None  # its last round, if it ran to the end


def lengths(spec: Spec) -> list[int]:
    """Those worth trying: long enough to span the array, and to hold a stated delay."""
    span = 2 * spec.acoustics.far.radius_s * spec.sample_rate_hz
    least = max(span, (spec.beam.delay_samples or 0) + 1)
    most = min(max(_MOST_IN_ALL, 32 * spec.mics), MAX_TAPS_IN_ALL) // spec.mics
    # Only a whole number of samples of delay can reach Nyquist.
    is_odd = spec.band_hz[1] > 0.48 * spec.sample_rate_hz and spec.beam.delay_samples is None
    fitting = [taps for taps in _LENGTHS if least <= taps <= most] or [max(most, math.ceil(least))]
    return [taps - is_odd for taps in fitting]


def default_taps(spec: Spec) -> int:
    """For work with no bound to aim at."""
    least = (_DEFAULT_S + 4 * spec.acoustics.far.radius_s) * spec.sample_rate_hz
    choices = lengths(spec)
    return next((taps for taps in choices if taps >= least), choices[-1])


def taps_to_learn(spec: Spec) -> int:
    """Longer filters can follow more of a recording, so there is no one bound to come close to."""
    taps = min(round(_LEARNED_S * spec.sample_rate_hz), _MOST_IN_ALL // spec.mics)
    return max(2 * (taps // 2), math.ceil(spec.beam.delay_samples or 0) + 1)


def fewest_taps(spec: Spec, progress: Callable[[str], None], at_least: int = 0) -> Trial:
    """The first of `lengths` within `CLOSE_DB` of the bound, or else where more stop helping."""
    ample = spec.replace(taps=at_least or default_taps(spec))
    gap_db = _gap_from_bound(ample)
    if gap_db is None:
        return Trial(ample)
    specs = (spec.replace(taps=taps) for taps in lengths(spec) if taps >= at_least)
    return first_close(_tried(each, gap_db, progress) for each in specs)


def first_close(
    growing: Iterable[Trial],
    close_db: float = CLOSE_DB,
    worth_db: float = _WORTH_DB,
    patience_taps: int = 0,
) -> Trial:
    """Of ever longer trials. Under `patience_taps`, a lack of progress does not end them."""
    trials: list[Trial] = []
    for last in growing:
        trials.append(last)
        if last.gap_db <= close_db:
            return last
        spec = last.spec
        if spec.length == default_taps(spec) and math.isinf(last.gap_db) and array_conflict(spec):
            return last
        is_stuck = len(trials) >= 3 and trials[-3].gap_db - last.gap_db < worth_db
        if is_stuck and spec.length >= patience_taps:
            break
    least_db = min(each.gap_db for each in trials)
    return next((each for each in trials if each.gap_db < least_db + worth_db), trials[-1])


def _gap_from_bound(spec: Spec) -> Callable[[Beamformer], float] | None:
    """None if not even endless filters meet the limits with a plain delay."""
    bound = LeastNoise.of(spec, limits(spec))
    if bound.slack_db > SLACK_DB:
        return None
    if spec.minimize == "noise":
        return bound.gap_db
    least_db = least_ripple_db(spec)[0]
    return lambda found: (found.figures.guaranteed_ripple_db or found.figures.ripple_db) - least_db


def _tried(
    spec: Spec, gap_db: Callable[[Beamformer], float], progress: Callable[[str], None]
) -> Trial:
    """It ends once the noise is too far from the bound, since later rounds can only add to it."""
    progress(trying := f"trying {spec.length} taps")
    basis, is_noise = sized_basis(spec), spec.minimize == "noise"
    objective, outcome = objective_for(basis), Trial(spec)

    def is_hopeless(found: Solution) -> bool:
        nonlocal outcome
        if found.slack_db > SLACK_DB:
            return True
        if is_noise and (found_db := gap_db(found.beamformer)) > CLOSE_DB:
            outcome = Trial(spec, found_db)
        return math.isfinite(outcome.gap_db)

    rounds = iterates(basis, limits(spec), objective, confirm=False, is_hopeless=is_hopeless)
    with suppress(SolverError):
        for number, found in enumerate(rounds, 1):
            if found.is_optimal:
                return Trial(spec, gap_db(found.solution.beamformer), found)
            progress(f"{trying}, {status(spec, number, found)}")
    return outcome
