"""The paper's variant 2: flatten the group delay by solving one linearisation after another."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import cvxpy as cp
import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.response import group_delay_samples, tap_phasors
from firbeam.core.beamformer import Beamformer
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import Constraint
from firbeam.design.problem.objectives import Error, Objective
from firbeam.design.problem.program import Program, Solution
from firbeam.design.problem.tap_program import TapProgram
from firbeam.design.solve.exchange import Iterate, best_of, iterates

FLAT_SAMPLES = 1e-5  # an error this small is not worth another round
_PATIENCE = 3  # rounds without progress; the paper's L_o
_PROGRESS = 0.92


def flatten(basis: Basis, limits: list[Constraint], starts: list[Iterate]) -> Iterator[Iterate]:
    """Each start and each step from it, until the delay is flat or progress ends."""
    error = DelayError(basis.spec)
    starts = [replace(s, score=error.largest(s.solution), is_optimal=False) for s in starts]
    yield from starts
    best = best_of(starts)
    for start in starts:
        if is_flat(best):
            return
        objective, predicted, idle = FlatDelay(basis), np.inf, 0
        for step in iterates(basis, limits, objective, start.solution):
            yield step
            best = best_of([best, step])
            # The linearisation is optimistic, so if it predicts no gain there is none.
            before, predicted = predicted, step.solution.level
            idle = 0 if predicted < _PROGRESS * max(best.score, before) else idle + 1
            if idle == _PATIENCE or is_flat(best):
                break
            objective.damping *= 0.25 if step.meets_limits and step is best else 2


def is_flat(iterate: Iterate) -> bool:
    return iterate.meets_limits and iterate.score <= FLAT_SAMPLES


def delay_gradient(beamformer: Beamformer, points: Points, distance_m: float | None) -> Floats:
    """∂τ/∂taps for a talker at a distance, shape (points, mics × length).

    With B = Σ x g and B₁ = Σ x k g, where k is each term's delay, τ = Re(B₁ / B) has the gradient
    Re((k - B₁ / B) g / B).
    """
    field, rate = beamformer.acoustics.talker.at(distance_m), beamformer.sample_rate_hz
    phasors = tap_phasors(points.hz, beamformer.length, rate)[:, None]
    late = rate * field.steering_times_delay_s(points.hz, points.directions[:, None])[:, 0]
    terms = points.steering(field)[:, :, None] * phasors
    delayed = late[:, :, None] * phasors + terms * np.arange(beamformer.length)
    terms, delayed = terms.reshape(len(points), -1), delayed.reshape(len(points), -1)
    taps = beamformer.taps.ravel()
    beam, weighted = (terms @ taps)[:, None], (delayed @ taps)[:, None]
    return np.asarray(((delayed - weighted / beam * terms) / beam).real)


class DelayError(Error):
    """|τ - τ_d|, which its cones linearise around the round's starting point."""

    margin_db = 0.0

    def signed(self, beamformer: Beamformer, hz: Floats, directions: Floats) -> Floats:
        delay = group_delay_samples(beamformer, self.field, hz, directions)
        return delay - self.spec.delay_samples

    def size(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        return np.abs(self.signed(found.beamformer, hz, directions))

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        """Not truly dB: scaled so that points within an eighth of the level are kept."""
        return 8 * (self.size(found, hz, directions) / max(found.level, 1e-7) - 1.05)

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        assert isinstance(program, TapProgram)
        assert program.around
        before = program.around.beamformer
        now = self.signed(before, points.hz, points.directions[:, None])[:, 0]
        slopes = delay_gradient(before, points, self.spec.beam.distance_m) @ program.basis.to_taps
        # As a cone, and not two inequalities, each dense row of slopes appears only once.
        return [cp.SOC(slack, cp.vstack([program.linear(slopes, now)]))]


class FlatDelay(Objective):
    """The delay error relative to the last one, plus a price on the step.

    The price does the job of the paper's limit on ‖δ‖.
    """

    is_convex = False

    def __init__(self, basis: Basis) -> None:
        self.errors = [DelayError(basis.spec)]
        self.damping = 0.01
        self._basis = basis
        self._last: Solution | None = None
        self._largest = lru_cache(2)(self.errors[0].largest)  # each round asks three times

    def cost(self, program: TapProgram) -> cp.Expression:
        assert program.around
        last_error = max(self.score(program.around), FLAT_SAMPLES)
        return program.level / last_error + self.damping * cp.sum_squares(program.step)

    def score(self, found: Solution) -> float:
        return self._largest(found)

    def next_around(self, found: Solution) -> Solution:
        """A step further on, while accurate linearisations make slow, steady gains.

        Tight limits let the passband's phase turn only a little from where it is linearised, so
        without this momentum a long turn takes dozens of rounds.
        """
        last, self._last = self._last, found
        if last is None or not 0.5 * last.level < found.level < last.level:
            return found
        if self.score(found) > 1.25 * found.level:  # the linearisation was off
            return found
        ahead = 2 * found.unknowns - last.unknowns
        return replace(found, unknowns=ahead, beamformer=self._basis.beamformer(ahead))
