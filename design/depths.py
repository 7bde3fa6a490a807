"""Turn `min_attenuation_db = "max"` into a number: a little short of the deepest that taps reach.

The spec is then an ordinary one, and its own objective spends what was left over.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import InputError, warn, without_warnings
from firbeam.core.spec import Spec
from firbeam.core.spec.spec import with_chosen
from firbeam.core.threads import one_blas_thread
from firbeam.design import phase_search
from firbeam.design.diagnose.bounds import conflict, frequencies, least_slack
from firbeam.design.diagnose.explain import binding_limits, listing, mirror_ambiguity
from firbeam.design.diagnose.proof import relaxations
from firbeam.design.lengths import Trial, default_taps, first_close, lengths
from firbeam.design.problem.constraints import Constraint, gain_range
from firbeam.design.problem.least_leak import LeastLeak, depth_db, other_limits
from firbeam.design.problem.program import Solution
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.exchange import Iterate, best_of, iterates
from firbeam.design.solve.workload import is_quick_to_search, sized_basis
from firbeam.design.turning import turned

CLOSE_DB = 0.3  # to the bound, for the choice of taps
_WORTH_DB = 0.05  # what a longer filter must gain, when none comes close
_GIVEN_UP_DB = 0.15  # for less noise, and up to 0.1 dB more for a round number
_SHALLOW_DB = 1  # below the passband: no rejection to speak of
_FREQUENCIES = 16  # across each stopband, beside those of every bound
_NEARBY = 0.025  # of the band, each side of the worst frequency: a ring has narrow weak spots
_DETAIL = 3  # times the usual directions, at the frequency that sets the bound


@dataclass(frozen=True)
class Depth:
    """What a design made of the stopbands that asked for "max".

    Attributes
    ----------
    stopbands : tuple of int
        Which they are, counting from 1.
    attenuation_db : float
        The least among them, for the worst mics within any tolerance.
    bound_db, bound_hz : float
        The most with any number of taps, up to 60 dB, and where it is set.
    any_phase : bool
        The bound is for a plain delay in the passband, unless the design gets past that with
        another phase. This one then holds for any, and may be out of reach.

    Examples
    --------
    >>> from firbeam.design import depth
    >>> spec = firbeam.preset("cardioid")
    >>> spec = spec.replace(stopband=spec.stopband[0].replace(min_attenuation_db="max"))
    >>> depth(firbeam.design(spec), spec).stopbands
    (1,)
    """

    stopbands: tuple[int, ...]
    attenuation_db: float
    bound_db: float
    bound_hz: float
    any_phase: bool


def depth(beamformer: Beamformer, spec: Spec) -> Depth:
    """The depth of a design's "max" stopbands, beside the most that its array allows.

    Parameters
    ----------
    beamformer : Beamformer
        A design, or one beam of a bank.
    spec : Spec
        What it was designed from. Its own spec has a number in place of "max".

    Returns
    -------
    Depth

    Examples
    --------
    >>> from firbeam.design import depth
    >>> spec = firbeam.preset("cardioid")
    >>> spec = spec.replace(stopband=spec.stopband[0].replace(min_attenuation_db="max"))
    >>> found = depth(firbeam.design(spec), spec)
    >>> found.bound_db - found.attenuation_db < 1
    True
    """
    own = spec_of(beamformer)
    if len(spec.stopband) > len(own.stopband):  # a line's bank drops those that turn past its axis
        with without_warnings():
            spec = turned(spec, own.beam.look_azimuth_deg)
    if not spec.max_stopbands or len(spec.stopband) != len(own.stopband):
        raise InputError('Give the spec that this design was made from, with its "max" stopbands.')
    asked, reached_db = at_depth(own, "max", spec.max_stopbands), _reached_db(spec, beamformer)
    with one_blas_thread():
        bound = depth_bound(asked)
        if any_phase := bound[0] < reached_db - SLACK_DB:
            bound = _bound_for_any_phase(asked, gain_range(beamformer.figures)[0], bound[1])
    return Depth(tuple(index + 1 for index in spec.max_stopbands), reached_db, *bound, any_phase)


def deepest(spec: Spec, progress: Callable[[str], None] = lambda _: None) -> Spec:
    """A prepared spec with a number for "max", and with taps that reach it.

    The number is 0 where the other limits fail with a plain delay. Designing it then finds another
    phase, or says why not.
    """
    chosen = _tried(spec, progress) if spec.taps else _fewest_taps(spec, progress)
    if not chosen.settled and math.isfinite(chosen.gap_db):
        chosen = _tried(chosen.spec, progress)
    return _short_of(chosen.spec, chosen.settled) if chosen.settled else at_depth(chosen.spec, 0)


def deepened(spec: Spec, start: Beamformer) -> tuple[Spec, Iterate] | None:
    """As `deepest`, and with its design, from one whose passband is not a plain delay."""
    if not (rounds := phase_search.descent(spec, start)):
        return None
    deep = best_of(rounds)
    stated = _short_of(spec, deep)
    rounds = phase_search.descent(stated, deep.solution.beamformer)
    return (stated, best_of(rounds)) if rounds else None


def _short_of(spec: Spec, deep: Iterate) -> Spec:
    return at_depth(spec, max(math.floor(10 * (depth_db(deep.score) - _GIVEN_UP_DB)) / 10, 0))


def at_depth(spec: Spec, db: float | str, indices: list[int] | None = None) -> Spec:
    """With this attenuation in some stopbands: by default, in those that ask for "max"."""
    if not (indices := indices or spec.max_stopbands):
        return spec
    stopbands = [
        each.replace(min_attenuation_db=db) if index in indices else each
        for index, each in enumerate(spec.stopband)
    ]
    changed = spec.replace(stopband=stopbands)
    if spec.max_ripple_db and not changed.max_ripple_db:  # "max" brought it, and it must stay
        return with_chosen(changed, max_ripple_db=spec.max_ripple_db)
    return changed


def stand_in(spec: Spec) -> Spec:
    """For the bound to judge, before taps and depths are chosen: ample taps, and 0 dB for "max"."""
    return at_depth(spec, 0).replace(taps=spec.taps or default_taps(spec))


def stated_db(asked: Spec, beamformer: Beamformer) -> float:
    """The number that a design has in place of "max", or 0 if there was none."""
    stopbands = spec_of(beamformer).stopband
    return min((stopbands[index].floor_db for index in asked.max_stopbands), default=0)


def warn_if_shallow(asked: Spec, beamformer: Beamformer) -> None:
    """Where "max" came to next to nothing."""
    least_db = _reached_db(asked, beamformer)
    if least_db + beamformer.figures.passband_level_db < _SHALLOW_DB:
        cause = mirror_ambiguity(at_depth(asked, 60)) or _obstacle(asked, beamformer, least_db)
        warn(f'The stopbands that ask for "max" are only {least_db:z.1f} dB down. {cause}')


def _obstacle(asked: Spec, beamformer: Beamformer, reached_db: float) -> str:
    """What stands in the way of a little more."""
    greedy = at_depth(spec_of(beamformer), max(reached_db, 0) + _SHALLOW_DB, asked.max_stopbands)
    own = [f"stopband {index + 1}" for index in asked.max_stopbands]
    found = conflict(greedy, hz=np.ravel([greedy.bands_hz[name] for name in own]))
    if found.slack_db.max() <= SLACK_DB:
        return "Try more taps, or a narrower band for them."
    names = dict.fromkeys(x.name for x in binding_limits(found) if x.name not in own)
    others = [*names, *["the tolerance"] * bool(asked.tolerance)]
    relax = f", or relax {listing(others)}" if others else ""
    hz = found.hz[found.slack_db.argmax()]
    return f"Keep their band away from {hz:.0f} Hz, keep them further from the talker{relax}."


def _reached_db(asked: Spec, beamformer: Beamformer) -> float:
    each_db = beamformer.figures.guaranteed_attenuation_db or beamformer.figures.attenuation_db
    return min((each_db[index] for index in asked.max_stopbands), default=math.inf)


def depth_bound(spec: Spec, among: list[Constraint] | None = None) -> tuple[float, float]:
    """The most attenuation, and where it is set. It is -inf if the other limits cannot hold."""
    bands_hz = [spec.zone_band_hz(spec.stopband[index]) for index in spec.max_stopbands]
    hz = frequencies(spec, np.ravel([np.linspace(*x, _FREQUENCIES).round() for x in bands_hz]))
    rough = _bound_at(hz, spec, among)
    nearby_hz = rough[1] + np.ptp(spec.band_hz) * np.linspace(-_NEARBY, _NEARBY, 9)
    finer = _bound_at([rough[1], *nearby_hz.round()], spec, among)
    return min(finer, _bound_at({rough[1], finer[1]}, spec, among, _DETAIL))


def _bound_at(
    hz: Iterable[float], spec: Spec, among: list[Constraint] | None, detail: float = 1
) -> tuple[float, float]:
    leaks = LeastLeak(spec).errors
    bands_hz = [region.hz for leak in leaks for region in leak.regions()]
    stopped = np.array([f for f in hz if any(low <= f <= high for low, high in bands_hz)])
    stopped, levels = least_slack(spec, leaks, other_limits(spec, among), stopped, detail)
    return depth_db(levels.max()), float(stopped[levels.argmax()])


def _bound_for_any_phase(spec: Spec, lowest: float, suspect_hz: float) -> tuple[float, float]:
    """For a passband whose gain goes down to `lowest`, or as far as its ripple limit allows."""
    window = spec.passband_gain
    assert window
    lower = min(lowest / window[0], 1)
    on_axis, *corners = relaxations(spec, (lower * window[0], lower * window[1]), window[1])
    bound = depth_bound(on_axis[0].spec, on_axis)
    hz = suspect_hz, bound[1]
    return min([bound, *(_bound_at(hz, limits[0].spec, limits) for limits in corners)])


def _fewest_taps(spec: Spec, progress: Callable[[str], None]) -> Trial:
    ample = spec.replace(taps=default_taps(spec))
    progress("finding the most attenuation")
    if conflict(ample, other_limits(ample)).slack_db.max() > SLACK_DB:
        # Three searches over phases lie ahead, so the filters are kept short.
        shorter = [spec.replace(taps=taps) for taps in lengths(spec) if taps <= ample.length]
        return Trial([shorter[0], *filter(is_quick_to_search, shorter)][-1])
    if (bound_db := depth_bound(ample)[0]) < 0:
        return Trial(ample)
    trials = (_tried(spec.replace(taps=taps), progress, bound_db) for taps in lengths(spec))
    # Filters that are much too short all give next to nothing, which is no sign of the end.
    return first_close(trials, CLOSE_DB, _WORTH_DB, patience_taps=2 * ample.length)


def _tried(spec: Spec, progress: Callable[[str], None], bound_db: float = 0) -> Trial:
    """It ends once the depth is too far from a bound, since later rounds only take from it."""
    progress(trying := f"deepening with {spec.length} taps")
    outcome = Trial(spec)

    def is_hopeless(found: Solution) -> bool:
        nonlocal outcome
        if found.slack_db > SLACK_DB:
            return True
        if is_short := (gap_db := bound_db - depth_db(found.level)) > CLOSE_DB:
            outcome = Trial(spec, gap_db)
        return is_short

    problem = sized_basis(spec), other_limits(spec), LeastLeak(spec)
    with suppress(SolverError):
        for number, found in enumerate(iterates(*problem, confirm=False, is_hopeless=is_hopeless)):
            if found.meets_limits:
                outcome = Trial(spec, bound_db - depth_db(found.score), found)
            progress(f"{trying}, round {number + 2}, from {depth_db(found.score):.1f} dB")
    return outcome
