"""What share of production units will still meet the spec?"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.beamformer import Beamformer, check_has_directions, spec_of
from firbeam.core.brief import brief
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError, UnmetSpecError
from firbeam.core.spec import Spec
from firbeam.core.spec.spec import with_beam
from firbeam.core.spec.tables import Tolerance
from firbeam.core.workers import Progress, pool
from firbeam.simulations.anechoic.acceptance import Acceptance, Gains, passes_talker
from firbeam.simulations.anechoic.production import Rig, UnitFigures
from firbeam.simulations.mic_errors import MicErrors, check_seed

TYPICAL_TOLERANCE = Tolerance(gain_db=0.5, phase_deg=2, position_m=0.0005)
MAX_TRIALS = 1_000_000
MAX_FLOORS = 32
_TRIALS_IN_A_JOB = 50


@dataclass(frozen=True)
class Unit:
    """One array's figures, for the worst stopband and `[[passband]]`, if there are any."""

    ripple_db: float
    attenuation_db: float | None
    min_wng_db: float
    meets_limits: bool
    loss_db: float | None = None


@dataclass(frozen=True)
class Rerun:
    """One trial, beside the same unit simulated from scratch with its mics really moved."""

    trial: int  # counts from 0, as an index into the results
    quick: Unit
    full: Unit


@dataclass(frozen=True, eq=False)
class MismatchResult:
    """Many units built to one design, each with its own errors.

    Attributes
    ----------
    beamformer, tolerance, seed, limits
        What was simulated, and judged by.
    nominal
        The figures of a unit with perfect mics.
    ripple_db, attenuation_db, loss_db, min_wng_db, meets_limits : ndarray, shape (trials,)
        `attenuation_db` is None with no stopband, and `loss_db` with no `[[passband]]`.
    error_power_db : float
        The mean of |B - B₀|² / |B₀|² in the look direction, over band and trials.
    median, worst
        Those two units, simulated again in full.
    dead_mics : tuple
        The figures with each mic dead in turn, and the others perfect.
    hz : ndarray, shape (frequencies,)
    azimuth_deg, elevation_deg : ndarray, shape (azimuths,)
        A full turn through the look direction; over the poles, if the beam points up or down.
    pattern_db, envelope_db : ndarray, shape (frequencies, azimuths)
        The nominal pattern; and a pair, the lowest and highest of all trials.
    missed_level_db : float or None
        The passband's level with perfect mics, if that misses the spec. No unit then counts.

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.simulate_mismatch(beamformer, trials=20, max_ripple_db=0.5, workers=1).yield_share
    0.0
    """

    beamformer: Beamformer
    tolerance: Tolerance
    seed: int
    limits: Acceptance
    nominal: Unit
    ripple_db: Floats
    attenuation_db: Floats | None
    min_wng_db: Floats
    meets_limits: NDArray[np.bool_]
    error_power_db: float
    median: Rerun
    worst: Rerun
    dead_mics: tuple[Unit, ...]
    hz: Floats
    azimuth_deg: Floats
    pattern_db: Floats
    envelope_db: tuple[Floats, Floats]
    loss_db: Floats | None = None
    elevation_deg: Floats | None = None
    missed_level_db: float | None = None

    __repr__ = brief

    @property
    def yield_share(self) -> float:
        """The share of units, from 0 to 1, whose ripple, loss and attenuation are in limits."""
        return float(self.meets_limits.mean())

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {
            "trials": len(self.meets_limits),
            "seed": self.seed,
            "tolerance": self.tolerance.model_dump(),
            "judged_by": asdict(self.limits),
            "yield": self.yield_share,
            "missed_level_db": self.missed_level_db,
            "ripple_db": _percentiles(self.ripple_db),
            "attenuation_db": _percentiles(self.attenuation_db),
            "loss_db": _percentiles(self.loss_db),
            "min_wng_db": _percentiles(self.min_wng_db),
            "error_power_db": self.error_power_db,
            "nominal": asdict(self.nominal),
            "median": asdict(self.median),
            "worst": asdict(self.worst),
            "dead_mics": [asdict(unit) for unit in self.dead_mics],
        }


@dataclass(frozen=True, eq=False)
class FloorResult:
    """One step of a sweep.

    Attributes
    ----------
    floor_db : float
    mismatch : MismatchResult or None
        None where the spec cannot be met.

    Examples
    --------
    >>> from firbeam.simulations import sweep_wng_floor
    >>> sweep_wng_floor(firbeam.preset("speech"), [0], trials=20, workers=1)
    [FloorResult(floor_db=0, mismatch=<MismatchResult>)]
    """

    floor_db: float
    mismatch: MismatchResult | None

    __repr__ = brief

    @property
    def directivity_db(self) -> float | None:
        return self.mismatch.beamformer.figures.directivity_db if self.mismatch else None

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        figures = self.mismatch.as_dict() if self.mismatch else {"yield": None}
        return {"floor_db": self.floor_db, "directivity_db": self.directivity_db} | figures


def simulate_mismatch(
    beamformer: Beamformer,
    *,
    tolerance: Tolerance | None = None,
    trials: int = 1000,
    max_ripple_db: float | None = None,
    min_attenuation_db: float | None = None,
    max_loss_db: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> MismatchResult:
    """Monte Carlo over each mic's gain, phase and position, uniform within a tolerance.

    Parameters
    ----------
    beamformer : Beamformer
    tolerance : Tolerance, optional
        The default is the spec's, or else ±0.5 dB, ±2° and, for bare mics, ±0.5 mm.
    trials : int
        How many units to build.
    max_ripple_db, min_attenuation_db, max_loss_db : float, optional
        Judge by these, and not by the spec's.
    seed : int
        The results depend on this, and not on who does the work.
    workers, scheduler : int, str, optional
        The number of cores, or the address of a Dask cluster.
    progress : callable, optional
        Called with a line of text as the work goes on.

    Returns
    -------
    MismatchResult

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.simulate_mismatch(beamformer, trials=20, workers=1).ripple_db.shape
    (20,)
    """
    spec = spec_of(beamformer)
    check_has_directions(beamformer, "A simulation")
    limits = Acceptance.of(spec, max_ripple_db, min_attenuation_db, max_loss_db)
    _check_trials(trials, seed)
    tolerance = Tolerance(**tolerance) if isinstance(tolerance, dict) else tolerance
    is_bare = spec.acoustics.is_free_field
    if tolerance and tolerance.position_m and not is_bare:
        raise InputError(
            "A position error needs the positions of bare mics, and this design was made on the "
            f"{spec.acoustics.talker.name} of a real array. Leave it out, and widen the phase "
            "error."
        )
    tolerance = tolerance or spec.tolerance or TYPICAL_TOLERANCE
    tolerance = tolerance if is_bare else tolerance.replace(position_m=0)
    jobs = [range(n, min(n + _TRIALS_IN_A_JOB, trials)) for n in range(0, trials, _TRIALS_IN_A_JOB)]

    with pool(workers, scheduler) as cores:
        rig = Rig(beamformer)
        figures = np.empty((trials, 3 + len(spec.stopband) + len(spec.passband)))
        lowest, highest = np.array(np.inf), np.array(0.0)
        batches = cores.map(partial(rig.run, tolerance, seed), jobs)
        for job, batch in zip(jobs, batches, strict=True):
            figures[job] = batch.figures
            lowest, highest = np.minimum(lowest, batch.lowest), np.maximum(highest, batch.highest)
            if progress:
                progress(job.stop, trials)
    ripple_db, wng_db, error_power = figures[:, :3].T
    attenuation_db, loss_db = np.hsplit(figures[:, 3:], [len(spec.stopband)])

    perfect = MicErrors.none(beamformer.mics)
    dead = [replace(perfect, gains=1 - one) for one in np.eye(beamformer.mics, dtype=complex)]
    nominal, *without_one = rig.figures([perfect, *dead])
    eased = limits.eased(SLACK_DB, nominal.gains, beamformer.figures)
    level_db = rig.passband_level_db(perfect)
    is_heard = passes_talker(spec, level_db, nominal.gains.ripple_db)

    def judge(unit: UnitFigures) -> Unit:
        ripple_db, stops_db, losses_db = unit.gains
        least_db, most_db = min(stops_db, default=None), max(losses_db, default=None)
        meets_limits = is_heard and bool(eased.holds(*unit.gains).all())
        return Unit(ripple_db, least_db, unit.min_wng_db, meets_limits, most_db)

    def rerun(trial: int) -> Rerun:
        errors = MicErrors.draw(beamformer.mics, tolerance, seed, trial)
        zones_db = (tuple(each[trial].tolist()) for each in (attenuation_db, loss_db))
        quick = UnitFigures(Gains(float(ripple_db[trial]), *zones_db), float(wng_db[trial]))
        return Rerun(trial, judge(quick), judge(rig.figures_in_full(errors)))

    ideal = nominal.gains
    leaks_db, dips_db = ideal.attenuation_db - attenuation_db, loss_db - ideal.loss_db
    lost_db = np.column_stack([ripple_db - ideal.ripple_db, leaks_db, dips_db])
    ranking = np.argsort(lost_db.max(axis=1), kind="stable")
    return MismatchResult(
        beamformer=beamformer,
        tolerance=tolerance,
        seed=seed,
        limits=limits,
        nominal=judge(nominal),
        ripple_db=ripple_db,
        attenuation_db=attenuation_db.min(axis=1) if spec.stopband else None,
        min_wng_db=wng_db,
        meets_limits=np.asarray(is_heard & eased.holds(ripple_db, attenuation_db, loss_db).all(0)),
        error_power_db=float(to_db(np.sqrt(error_power.mean()))),
        median=rerun(int(ranking[trials // 2])),
        worst=rerun(int(ranking[-1])),
        dead_mics=tuple(map(judge, without_one)),
        hz=rig.circle.hz,
        azimuth_deg=rig.circle.azimuth_deg,
        elevation_deg=rig.circle.elevation_deg,
        pattern_db=to_db(rig.pattern(perfect)),
        envelope_db=(to_db(lowest), to_db(highest)),
        loss_db=loss_db.max(axis=1) if spec.passband else None,
        missed_level_db=None if is_heard else level_db,
    )


def sweep_wng_floor(
    spec: Spec,
    floors_db: Iterable[float],
    *,
    tolerance: Tolerance | None = None,
    trials: int = 1000,
    max_ripple_db: float | None = None,
    min_attenuation_db: float | None = None,
    max_loss_db: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[FloorResult]:
    """Design the spec at each WNG floor, and try the same units on each design.

    Parameters
    ----------
    spec : Spec
    floors_db : iterable of float
    tolerance, trials, max_ripple_db, min_attenuation_db, max_loss_db
        As for `simulate_mismatch`.
    seed, workers, scheduler, progress
        As for `simulate_mismatch`.

    Returns
    -------
    list of FloorResult

    Examples
    --------
    >>> from firbeam.simulations import sweep_wng_floor
    >>> low, high = sweep_wng_floor(firbeam.preset("speech"), [-10, 0], trials=20, workers=1)
    >>> low.directivity_db > high.directivity_db
    True
    """
    from firbeam.design.designer import design_to_the_end
    from firbeam.design.preparation import prepare

    spec = prepare(spec).spec
    specs = {float(floor): with_beam(spec, min_wng_db=floor) for floor in sorted(floors_db)}
    if not 1 <= len(specs) <= MAX_FLOORS:
        raise InputError(f"Cannot sweep {len(specs)} floors. Give 1 to {MAX_FLOORS}.")
    Acceptance.of(spec, max_ripple_db, min_attenuation_db, max_loss_db)
    _check_trials(trials, seed)
    steps: list[FloorResult] = []
    for floor_db, variant in specs.items():
        if progress:
            progress(len(steps), len(specs))
        try:
            beamformer = design_to_the_end(variant)
        except UnmetSpecError:
            steps.append(FloorResult(floor_db, None))
            continue
        mismatch = simulate_mismatch(
            beamformer,
            tolerance=tolerance,
            trials=trials,
            max_ripple_db=max_ripple_db,
            min_attenuation_db=min_attenuation_db,
            max_loss_db=max_loss_db,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
        steps.append(FloorResult(floor_db, mismatch))
    return steps


def _check_trials(trials: int, seed: int) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"Cannot run {trials:,} trials. Give 1 to {MAX_TRIALS:,}.")
    check_seed(seed)


def _percentiles(values: Floats | None) -> dict[str, float] | None:
    if values is None:
        return None
    return {f"p{rank}": float(np.percentile(values, rank)) for rank in (5, 50, 95)}
