"""Does the beam do in air what the design says?"""

import math
from dataclasses import asdict, dataclass, fields, replace
from itertools import takewhile
from typing import Any

import numpy as np

from firbeam.core.acoustics.propagation import all_angles_deg
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis import regions
from firbeam.core.analysis.peaks import Grid
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.brief import brief
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError
from firbeam.core.mic_array import principal_axes
from firbeam.core.workers import Progress
from firbeam.simulations.air import far_away_m
from firbeam.simulations.anechoic import chamber
from firbeam.simulations.anechoic.acceptance import (
    ALLOWANCE_DB,
    Acceptance,
    Gains,
    level_of,
    passes_talker,
    wng_of,
)
from firbeam.simulations.anechoic.chamber import SourceGrid, SpecGrids, beam_response, record_beam
from firbeam.simulations.bare_mics import on_bare_mics
from firbeam.simulations.mic_errors import check_seed

_RANDOM_DIRECTIONS = 64
_DISTANCES = 16
_BAND_POINTS = 401
_MAX_SPHERE_RESPONSES = 150_000  # directions × mics; about half a minute


@dataclass(frozen=True)
class ChamberFigures:
    """The figures of `firbeam.core.Figures` that a chamber can measure.

    Directivity and peak gain are None for an array with too many lobes to measure them all.
    """

    ripple_db: float
    passband_level_db: float
    attenuation_db: tuple[float, ...]
    min_wng_db: float
    delay_samples: float
    delay_deviation_samples: float
    directivity_db: float | None
    peak_gain_db: float | None
    peak_noise_gain_db: float
    loss_db: tuple[float, ...] = ()


@dataclass(frozen=True)
class NearSource:
    """The figures when every source is at one distance."""

    distance_m: float
    ripple_db: float
    attenuation_db: tuple[float, ...]
    ripple_holds: bool
    stopbands_hold: bool
    loss_db: tuple[float, ...] = ()
    passbands_hold: bool = True


@dataclass(frozen=True, eq=False)
class FarFieldResult:
    """A beamformer as simulated in free air, beside what its design predicts.

    Attributes
    ----------
    beamformer : Beamformer
    simulated, predicted
        The ripple, loss, attenuation, WNG and delay of each.
    max_error_db : float
        Between the two magnitudes, relative to unity gain.
    meets_limits : bool
    distances : tuple
        The figures for near sources, from far to near.
    hz : ndarray, shape (frequencies,)
    azimuth_deg, elevation_deg : ndarray, shape (azimuths,)
        A full turn through the look direction; over the poles, if the beam points up or down.
    pattern_db : ndarray, shape (frequencies, azimuths)
        As simulated.
    group_delay_samples : ndarray, shape (frequencies,)
        As simulated, in the look direction.
    has_talker_limit : bool
        Whether there is a limit on ripple or loss, which a near talker could miss.

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.simulations.simulate_far_field(beamformer).max_error_db < -30
    True
    """

    beamformer: Beamformer
    simulated: ChamberFigures
    predicted: ChamberFigures
    max_error_db: float
    meets_limits: bool
    distances: tuple[NearSource, ...]
    hz: Floats
    azimuth_deg: Floats
    pattern_db: Floats
    group_delay_samples: Floats
    elevation_deg: Floats | None = None
    has_talker_limit: bool = True

    __repr__ = brief

    @property
    def nearest_talker_m(self) -> float | None:
        """How near a talker can come within the limits on ripple and loss, of those tried."""
        held = takewhile(lambda near: near.ripple_holds and near.passbands_hold, self.distances)
        return min((near.distance_m for near in held), default=None)

    @property
    def nearest_interferer_m(self) -> float | None:
        """The same for an interferer and the stopbands."""
        held = takewhile(lambda near: near.stopbands_hold, self.distances)
        return min((near.distance_m for near in held), default=None)

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return asdict(self.simulated) | {
            "max_error_db": self.max_error_db,
            "meets_limits": self.meets_limits,
            "predicted": asdict(self.predicted),
            "distances": [asdict(near) for near in self.distances],
            "nearest_talker_m": self.nearest_talker_m,
            "nearest_interferer_m": self.nearest_interferer_m,
        }


def simulate_far_field(
    beamformer: Beamformer,
    *,
    distance_m: float | None = None,
    max_ripple_db: float | None = None,
    min_attenuation_db: float | None = None,
    max_loss_db: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> FarFieldResult:
    """Measure a beamformer with anechoic sources at all angles.

    Parameters
    ----------
    beamformer : Beamformer
        A near-field design's talker stands at its spec's distance.
    distance_m : float, optional
        Also bring the sources this near, step by step.
    max_ripple_db, min_attenuation_db, max_loss_db : float, optional
        Judge by these, and not by the spec's.
    seed : int
        Picks the directions off the talker's plane at which the patterns are compared too.
    progress : callable, optional
        Called with a line of text as the work goes on.

    Returns
    -------
    FarFieldResult

    Examples
    --------
    >>> beamformer = firbeam.Beamformer.load("speech.json")
    >>> firbeam.simulations.simulate_far_field(beamformer).meets_limits
    True
    """
    beamformer = on_bare_mics(beamformer)
    spec, grids = spec_of(beamformer), SpecGrids.of(beamformer)
    limits = Acceptance.of(spec, max_ripple_db, min_attenuation_db, max_loss_db)
    check_seed(seed)
    steps_m = _near_distances_m(beamformer, distance_m)
    report = progress or (lambda done, total: None)

    report(0, len(steps_m) + 2)
    hz = chamber.below_nyquist(beamformer, np.linspace(*spec.band_hz, _BAND_POINTS))
    circle = chamber.turntable(beamformer, hz)
    pattern, circle_error = _pattern(beamformer, circle)
    _, sphere_error = _pattern(beamformer, _scattered(circle, seed))
    report(1, len(steps_m) + 2)
    simulated, exact = _measure(beamformer, grids, hz), beamformer.figures
    gains = Gains(simulated.ripple_db, simulated.attenuation_db, simulated.loss_db)
    limits = limits.eased(ALLOWANCE_DB, gains, exact)
    is_heard = passes_talker(spec, simulated.passband_level_db, simulated.ripple_db)
    distances = []
    for done, step_m in enumerate(steps_m, 2):
        report(done, len(steps_m) + 2)
        distances.append(_near_source(beamformer, grids, limits, step_m))

    return FarFieldResult(
        beamformer=beamformer,
        simulated=simulated,
        predicted=ChamberFigures(*(getattr(exact, each.name) for each in fields(ChamberFigures))),
        max_error_db=float(to_db(max(circle_error, sphere_error))),
        meets_limits=is_heard and bool(limits.holds(*gains).all()),
        distances=tuple(distances),
        hz=hz,
        azimuth_deg=circle.azimuth_deg,
        elevation_deg=circle.elevation_deg,
        pattern_db=to_db(pattern),
        has_talker_limit=math.isfinite(limits.max_ripple_db) or bool(limits.max_loss_db),
        group_delay_samples=record_beam(beamformer, grids.look).group_delay_samples(hz)[:, 0],
    )


def _pattern(beamformer: Beamformer, sources: SourceGrid) -> tuple[Floats, float]:
    """The simulated magnitude, and its largest difference from the predicted one."""
    simulated = np.abs(beam_response(beamformer, sources))
    predicted = beamformer.response(
        sources.hz, sources.azimuth_deg, sources.elevation_deg, distance_m=sources.distance_m
    )
    return simulated, float(np.abs(simulated - np.abs(predicted)).max())


def _scattered(sources: SourceGrid, seed: int) -> SourceGrid:
    turn, height = np.random.default_rng(seed).uniform(-1, 1, (2, _RANDOM_DIRECTIONS))
    return replace(sources, azimuth_deg=180 * turn, elevation_deg=np.degrees(np.arcsin(height)))


def _measure(beamformer: Beamformer, grids: SpecGrids, band_hz: Floats) -> ChamberFigures:
    passband = record_beam(beamformer, grids.passband)
    gain = passband.response(grids.passband.hz)
    delay = passband.group_delay_samples(grids.passband.hz)

    def beam(sources: SourceGrid) -> Complexes:
        return gain if sources is grids.passband else beam_response(beamformer, sources)

    look = record_beam(beamformer, grids.look)
    gains = Gains.measure(grids, beam)
    look_filters = chamber.filter_responses(beamformer, grids.look.hz)
    sphere, share = _sphere(beamformer)
    directivity_db = peak_gain_db = None
    if len(share) * beamformer.mics <= _MAX_SPHERE_RESPONSES:
        everywhere = record_beam(beamformer, sphere)
        diffuse = np.sqrt(np.abs(everywhere.response(band_hz)) ** 2 @ share)
        directivity_db = float(np.mean(to_db(look.response(band_hz)[:, 0]) - to_db(diffuse)))
        peak_gain_db = float(to_db(everywhere.peak_gain(sphere.hz)))
    noise_gain = np.linalg.norm(chamber.filter_responses(beamformer, sphere.hz), axis=1)
    return ChamberFigures(
        **gains._asdict(),
        passband_level_db=level_of(gain),
        min_wng_db=wng_of(look.response(grids.look.hz), look_filters),
        delay_samples=float(delay.max() + delay.min()) / 2,
        delay_deviation_samples=float(np.ptp(delay)),
        directivity_db=directivity_db,
        peak_gain_db=peak_gain_db,
        peak_noise_gain_db=float(to_db(noise_gain.max())),
    )


def _sphere(beamformer: Beamformer) -> tuple[SourceGrid, Floats]:
    """Every direction that the array can tell apart, and the share of the sphere each one has."""
    region = regions.everywhere(beamformer.acoustics.far, beamformer.sample_rate_hz)
    is_line = principal_axes(beamformer.array.positions_m)[1] == 1
    grid = Grid.over(region, beamformer, per_ripple=12, per_lobe=16 if is_line else 6)
    # A direction in a line's plane stands for the whole cone about the line.
    ring = np.sin(np.radians(grid.azimuth_deg)) if is_line else np.ones(len(grid.azimuth_deg))
    area = np.outer(_trapezoid(ring), _trapezoid(np.cos(np.radians(grid.elevation_deg))))
    sources = SourceGrid(
        chamber.below_nyquist(beamformer, grid.hz), *all_angles_deg(grid.directions)
    )
    return sources, area.ravel() / area.sum()


def _trapezoid(weights: Floats) -> Floats:
    halved = weights.copy()
    halved[[0, -1]] /= 2
    return halved


def _near_distances_m(beamformer: Beamformer, nearest_m: float | None) -> list[float]:
    """Round distances in even ratios, from where the design expects its talker to `nearest_m`."""
    if nearest_m is None:
        return []
    least_m, most_m = 1.1 * beamformer.array.radius_m, far_away_m(beamformer.array.positions_m)
    if not least_m < nearest_m <= most_m:
        raise InputError(
            f"A distance of {nearest_m:g} m is out of range: nearer than {least_m:.3g} m is among "
            f"the mics, and beyond {most_m:.0f} m is the far field. Give one in between."
        )
    start_m = spec_of(beamformer).beam.distance_m or most_m / 20
    steps_m = np.geomspace(start_m, nearest_m, _DISTANCES)[1:-1]
    rounded_m = {round(float(step), 1 - math.floor(math.log10(step))) for step in steps_m}
    ladder_m = {step for step in (start_m, *rounded_m) if nearest_m < step <= start_m}
    return [*sorted(ladder_m, reverse=True), nearest_m]


def _near_source(
    beamformer: Beamformer, grids: SpecGrids, limits: Acceptance, distance_m: float
) -> NearSource:
    def near(sources: SourceGrid) -> Complexes:
        return beam_response(beamformer, replace(sources, distance_m=distance_m))

    ripple_db, attenuation_db, loss_db = gains = Gains.measure(grids, near)
    ripple, stopbands, passbands = limits.holds(*gains).tolist()
    return NearSource(distance_m, ripple_db, attenuation_db, ripple, stopbands, loss_db, passbands)
