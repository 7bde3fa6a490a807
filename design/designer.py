"""Spec in, checked taps out. `_Attempt` takes these steps, which `docs/method.md` explains:

1. Choose the taps, and a depth for any "max" stopband ("The bound", "The objectives").
2. Solve in rounds, with a plain delay in the passband ("The solving loop").
3. If that misses a limit, look for a proof, loosen defaults, and try other phases ("Refusals").
4. Measure the taps afresh, as a report would. Only that decides whether they pass.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import UnmetSpecError, warn
from firbeam.core.spec import Spec
from firbeam.core.threads import one_blas_thread
from firbeam.core.time_limit import time_limit
from firbeam.design import phase_search
from firbeam.design.defaults import loosened, warn_of_loosening
from firbeam.design.depths import at_depth, deepened, deepest, warn_if_shallow
from firbeam.design.diagnose import explain
from firbeam.design.diagnose.bounds import Conflict
from firbeam.design.drafts import drafts, warn_of_stop
from firbeam.design.lengths import Trial, fewest_taps
from firbeam.design.preparation import Prepared, prepare
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import gain_range, limits
from firbeam.design.problem.least_noise import objective_for
from firbeam.design.problem.objectives import LeastError
from firbeam.design.rivals.self_check import self_checked
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.exchange import Iterate, best_of, is_quick_to_confirm, iterates
from firbeam.design.solve.flat_delay import flatten
from firbeam.design.solve.workload import sized_basis, status

Progress: TypeAlias = Callable[[str], None]

_PAPER_LAMBDA = 0.01
_POOR_RIPPLE_DB = 4
_HOPELESS_SLACK_DB = 0.1  # more points can only add to it


def silent(line: str) -> None:
    """The `Progress` of work that nobody watches."""


def design(
    spec: Spec, *, progress: Progress | None = None, max_seconds: float | None = None
) -> Beamformer:
    """The best filters that meet every limit of a spec, checked on a dense grid.

    Parameters
    ----------
    spec : Spec
        With recordings, the beam is learned from them.
    progress : callable, optional
        Called with a line of text after each round.
    max_seconds : float, optional
        Stop after so long by the clock, as Ctrl-C would. The final check comes on top.

    Returns
    -------
    Beamformer
        Its spec states whatever was chosen, such as the taps and the depth of a "max" stopband.
        After Ctrl-C it is the best so far, with a warning, if that meets the limits.

    Raises
    ------
    UnmetSpecError
        With the cause, if no design can meet the limits or none was found.
    TimeoutError
        If no design had met them within `max_seconds`. It is a `FirbeamError` too.

    Examples
    --------
    >>> firbeam.design(firbeam.preset("speech"))
    <Beamformer: 7 mics x 32 taps at 8000 Hz, looking at 90 deg>
    """
    with time_limit(max_seconds):
        return design_prepared(prepare(spec), progress or silent)


def design_prepared(prepared: Prepared, progress: Progress = silent) -> Beamformer:
    """As `design`, once the spec's files have been read."""
    spec, held_back = prepared

    def rival(plain: Spec) -> Beamformer:
        """The depth that a learned beam made of "max" may be out of its reach."""
        progress("a beam without the recordings, to check against")
        return design_to_the_end(at_depth(plain, "max", spec.max_stopbands))

    beamformer = _best_until_stopped(spec, progress)
    return self_checked(beamformer, held_back, rival) if held_back else beamformer


def design_to_the_end(spec: Spec, *, search: bool = True) -> Beamformer:
    """As `design`, for batches, where Ctrl-C should end the whole batch.

    Without the `search` of step 3 it gives up much sooner, and its refusal says nothing.
    """
    with one_blas_thread():
        attempt = _Attempt(prepare(spec).spec, search=search)
        for _ in attempt.rounds():
            pass
        return attempt.checked()


def chosen_taps(spec: Spec, progress: Progress, *, search: bool = True) -> int:
    """How many taps the design of a prepared spec would have."""
    return _Attempt(spec, progress, search=search).spec.length


def _best_until_stopped(spec: Spec, progress: Progress) -> Beamformer:
    """Ctrl-C, or the end of a time limit, keeps a round that passes, or else a draft."""

    def drafted(specs: list[Spec]) -> list[Beamformer]:
        progress(f"a draft with {specs[0].length} taps")
        return [design_to_the_end(specs[0], search=False)]

    attempt, in_hand = None, []
    try:
        with one_blas_thread():
            in_hand = drafts([spec], drafted)
            attempt = _Attempt(spec, progress)
            for number, iterate in enumerate(attempt.rounds(), 1):
                progress(status(attempt.spec, number, iterate))
    except KeyboardInterrupt as stop:
        attempt = attempt if attempt and attempt.has_passed else None
        if not (attempt or in_hand):
            raise
        warn_of_stop(stop, is_draft=not attempt)
    return attempt.checked() if attempt else in_hand[0]


def _sized(spec: Spec, progress: Progress) -> Trial:
    """Step 1. The depth comes first, and the objective may then want more taps than it did."""
    if not spec.max_stopbands:
        return Trial(spec) if spec.taps else fewest_taps(spec, progress)
    deep = deepest(spec, progress)
    return Trial(deep) if spec.taps else fewest_taps(deep.replace(taps=None), progress, deep.length)


class _Attempt:
    """The way to one spec's design. It keeps the best round, so it can be stopped after any."""

    def __init__(self, asked: Spec, progress: Progress = silent, *, search: bool = True) -> None:
        trial = _sized(asked, progress)
        self.spec = trial.spec  # as `asked`, with all that has been chosen
        self._asked, self._may_search = asked, search
        self._settled = trial.settled  # the choice of taps may have solved it already
        self._has_every_length_failed = not asked.taps and math.isinf(trial.gap_db)
        if self._has_every_length_failed and not search:
            raise UnmetSpecError("")
        self._best: Iterate | None = None
        self._is_diagnosed = self._gave_up_early = False
        self._conflict: Conflict | None = None  # between the limits, given a plain delay

    @property
    def has_passed(self) -> bool:
        """Whether the best round so far would pass step 4."""
        best = self._best
        return best is not None and not best.solution.beamformer.figures.missed

    def rounds(self) -> Iterator[Iterate]:
        """Steps 2 and 3."""
        is_flat = self.spec.minimize == "group-delay"
        if self._settled and not is_flat:
            yield from self._kept([self._settled])
            if self._is_solved:
                return
        if self._has_every_length_failed:  # a proof is quicker than a round
            self._diagnose()
        # The last digits of delay need weak directions.
        basis = sized_basis(self.spec, gram_floor=1e-8 if is_flat else 1e-4)
        yield from self._with_plain_delay(basis, fast=True)
        if self._is_solved or not self._may_search:
            return
        self._diagnose()
        yield from self._with_looser_defaults()
        if not (self._is_solved or explain.is_origin_too_far(self.spec)):
            yield from self._with_other_phases()
        # The bound allows it, so only the fast path says no. Ask Clarabel, if that is quick.
        is_open = self._gave_up_early and not (self._conflict or self._is_solved)
        if is_open and is_quick_to_confirm(basis):
            yield from self._with_plain_delay(basis, fast=False)

    def checked(self) -> Beamformer:
        """Step 4."""
        assert self._best
        beamformer = self._best.solution.beamformer
        if missed := beamformer.figures.missed:
            needs_slack = self._best.solution.slack_db > SLACK_DB / 2
            if not (self._conflict or self._best.meets_limits or needs_slack):
                raise SolverError(f"The solver did not settle: {missed[0]}")
            if not self._may_search:
                raise UnmetSpecError("")
            raise UnmetSpecError(explain.why_no_design(beamformer, self._conflict))
        if self.spec.max_ripple_db is None and beamformer.figures.ripple_db > _POOR_RIPPLE_DB:
            warn(
                f"The limits leave a poor passband, with {beamformer.figures.ripple_db:.1f} dB of "
                "ripple. Set max_ripple_db to learn what stands in the way."
            )
        warn_if_shallow(self._asked, beamformer)
        return beamformer if beamformer.spec is self.spec else replace(beamformer, spec=self.spec)

    @property
    def _is_solved(self) -> bool:
        """Whether the best round meets the limits by its own search for peaks, and by step 4's."""
        return bool(self._best and self._best.meets_limits and self.has_passed)

    def _kept(self, found: Iterable[Iterate]) -> Iterator[Iterate]:
        for iterate in found:
            self._best = best_of([self._best, iterate] if self._best else [iterate])
            yield iterate

    def _with_plain_delay(self, basis: Basis, *, fast: bool) -> Iterator[Iterate]:
        """The convex problem: the paper's variant 1, or least noise. Its variant 2 starts there."""
        spec = self.spec
        found = iterates(basis, limits(spec), objective_for(basis), fast=fast)
        yield from self._kept(self._until_conflict(found, is_quick_to_confirm(basis)))
        if spec.minimize == "group-delay" and self._best and self._best.meets_limits:
            plain, self._best = self._best, None
            yield from self._kept(_flattened(basis, plain))

    def _until_conflict(self, found: Iterable[Iterate], is_quick: bool) -> Iterator[Iterate]:
        """Stop at the first sign of trouble, if no number of taps would get past it."""
        hopeless_db = _HOPELESS_SLACK_DB
        for iterate in found:
            yield iterate
            if iterate.solution.slack_db > 2 * SLACK_DB:
                self._diagnose()
                self._gave_up_early = iterate.solution.slack_db > hopeless_db
                if self._conflict or self._gave_up_early:
                    return
                if not is_quick:  # the next round has no margins, so its slack is a true miss
                    hopeless_db = 0

    def _diagnose(self) -> None:
        """Ask the bound, once, which limits conflict. Refuse here if there is a proof."""
        if self._may_search and not self._is_diagnosed:
            self._is_diagnosed, self._conflict = True, explain.array_conflict(self.spec)
            if self._conflict:
                explain.refuse_if_impossible(self.spec, self._conflict)

    def _with_looser_defaults(self) -> Iterator[Iterate]:
        if not self._best or self.has_passed:
            return
        asked = self._asked.replace(taps=self.spec.taps)
        for looser in loosened(asked, self._best.solution.slack_db):
            with suppress(SolverError):
                yield from (attempt := _Attempt(looser, search=False)).rounds()
                if attempt._is_solved:
                    warn_of_loosening(asked, looser)
                    self.spec, self._best = attempt.spec, attempt._best
                    return

    def _with_other_phases(self) -> Iterator[Iterate]:
        closest = self._best
        assert closest
        for found in phase_search.descents(self.spec, closest.solution):
            self._best = None
            yield from self._kept(found)
            if self._is_solved:
                self._deepen()
                return
            # One that meets its limits here has met easier ones than the spec's.
            if self._best and not self._best.meets_limits:
                closest = min(closest, self._best, key=lambda each: each.excess_db)
        self._best = closest

    def _deepen(self) -> None:
        """With another phase, "max" stopbands have yet to be pushed down."""
        if not (self._best and self._asked.max_stopbands):
            return
        found = deepened(self._asked.replace(taps=self.spec.taps), self._best.solution.beamformer)
        if found and not found[1].solution.beamformer.figures.missed:
            self.spec, self._best = found


def _flattened(basis: Basis, plain: Iterate) -> Iterator[Iterate]:
    """The paper's steps A to C: flatten from a regularised and from a plain variant 1."""
    held = limits(basis.spec, gain=gain_range(plain.solution.beamformer.figures))
    starts = [plain]
    with suppress(SolverError):
        starts.insert(0, best_of(iterates(basis, held, LeastError(basis, _PAPER_LAMBDA))))
    return flatten(basis, held, starts)
