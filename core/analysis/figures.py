"""Measure a beamformer, and set each figure beside its limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.analysis import regions, response, sweep
from firbeam.core.analysis.extremes import Extremum as Extremum
from firbeam.core.analysis.extremes import Gains, Search
from firbeam.core.analysis.limit import SLACK_DB as SLACK_DB
from firbeam.core.analysis.limit import Limit as Limit
from firbeam.core.analysis.peaks import Grid, highest
from firbeam.core.analysis.response import Filters, worst_gain
from firbeam.core.brief import brief
from firbeam.core.dsp.bands import within
from firbeam.core.dsp.decibels import to_db
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import DEFAULT_LIMITS, Stopband, is_stated

DELAY_SLACK_SAMPLES = 0.1
MIN_GAIN_DB = -20.0  # in a passband with no ripple limit
_BEAM_KEYS = {"ripple": "max_ripple_db", "wng": "min_wng_db", "cap": "max_gain_db"}  # by kind
_OCTAVES_HZ = 1000 * 2.0 ** np.arange(-6, 9)


@dataclass(frozen=True)
class Figures:
    """What a beamformer achieves over the regions of a spec.

    Attributes
    ----------
    ripple_db, passband_level_db : float
        The highest over the lowest passband gain, and the level midway between them.
    loss_db, attenuation_db : tuple of float
        How far each `[[passband]]`'s lowest gain, and each stopband's highest, is below unity.
    min_wng_db : float
        The lowest white noise gain in the band.
    delay_samples, delay_deviation_samples : float
        The middle and the spread of the passband's group delay.
    nominal_delay_samples : float
        The delay that the spec asks for, by which the output is aligned.
    directivity_db, directivity_over : float, str
        The mean over the band in linear frequency, and where its noise comes from: "sphere",
        "ring" or "measured directions". None without positions or responses, as `peak_gain_db` is.
    octaves_hz, octave_directivity_db : tuple of float
        The octaves of 1 kHz that lie in the band, and the directivity at each.
    peak_gain_db, peak_noise_gain_db : float
        The highest gain in any direction, and the highest summed filter power, up to Nyquist.
    passband_error : float
        The largest distance from a pure delay.
    guaranteed_ripple_db, guaranteed_attenuation_db : float, tuple of float, or None
        For the worst mics within the spec's tolerance.
    limits : tuple of Limit

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> round(beamformer.figures.directivity_db, 1), beamformer.figures.missed
    (4.6, ())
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
    passband_error: float
    guaranteed_ripple_db: float | None
    guaranteed_attenuation_db: tuple[float, ...] | None
    limits: tuple[Limit, ...]
    directivity_over: str | None = "sphere"
    loss_db: tuple[float, ...] = ()
    nominal_delay_samples: float | None = None
    octaves_hz: tuple[float, ...] = ()
    octave_directivity_db: tuple[float, ...] = ()

    __repr__ = brief

    @property
    def missed(self) -> tuple[Limit, ...]:
        """The limits that are not met, worst first."""
        missed = (limit for limit in self.limits if not limit.met)
        return tuple(sorted(missed, key=lambda limit: -limit.shortfall))

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        limits = [asdict(limit) | {"met": limit.met} for limit in self.limits]
        return asdict(self) | {"limits": limits}


def figures_of(beamformer: Filters, spec: Spec) -> Figures:
    """Measure filters against a spec that shares their acoustic model."""
    search = Search(beamformer, spec)
    nominal = search.gains(None)
    worst = search.gains(spec.tolerance) if spec.tolerance else nominal
    earliest, latest = search.delays()
    wng, wng_margin = search.wng()
    noise, noise_margin = search.noise_gain()
    peak = None if spec.is_blind else peak_gain(beamformer)
    error = search.most(partial(passband_error, beamformer, spec), regions.passband(spec))

    limits = [*_gain_limits(spec, nominal, worst)]
    talker, far = spec.acoustics.talker.name, spec.acoustics.far.name
    floor_db = float(spec.beam.wng_floor_db(wng_margin.point.hz)[0])
    limits.append(
        wng_margin.shifted(floor_db).at_least("wng", "white noise gain", floor_db, talker)
    )
    if math.isfinite(cap_db := spec.beam.max_gain_db):
        floor_db = float(spec.beam.wng_floor_db(noise_margin.point.hz)[0])
        limits += [peak.at_most("cap", "peak gain", cap_db, far)] if peak else []
        tightest = noise_margin.shifted(-floor_db)
        limit = tightest.at_most("cap", "peak noise gain", cap_db - floor_db, "taps alone")
        limits.append(replace(limit, azimuth_deg=None, elevation_deg=None))
    early, late = spec.delay_samples - latest.value, earliest.value - spec.delay_samples
    offset = Extremum(max(early, late, 0.0), (latest if early > late else earliest).point)
    limit = offset.at_most("delay", "delay offset", DELAY_SLACK_SAMPLES, talker)
    limits.append(replace(limit, unit="samples"))

    return Figures(
        ripple_db=nominal.ripple_db,
        passband_level_db=nominal.level_db,
        attenuation_db=nominal.attenuation_db,
        min_wng_db=wng.value,
        delay_samples=(earliest.value + latest.value) / 2,
        delay_deviation_samples=latest.value - earliest.value,
        peak_gain_db=peak.value if peak else None,
        peak_noise_gain_db=noise.value,
        passband_error=error.value,
        guaranteed_ripple_db=worst.ripple_db if spec.tolerance else None,
        guaranteed_attenuation_db=worst.attenuation_db if spec.tolerance else None,
        limits=tuple(replace(each, whose=_whose(spec, each.kind)) for each in limits),
        loss_db=tuple(found.value for found in nominal.loss),
        nominal_delay_samples=spec.delay_samples,
        **_directivities(beamformer, spec),
    )


def _directivities(beamformer: Filters, spec: Spec) -> dict[str, Any]:
    """Those fields of `Figures`."""
    if spec.is_blind:
        return {"directivity_db": None, "directivity_over": None}
    at = partial(response.directivity_db, beamformer, spec.acoustics.talker)
    look, octaves_hz = spec.look_direction, _OCTAVES_HZ[within(_OCTAVES_HZ, spec.band_hz)]
    return {
        "directivity_db": float(at(band_samples_hz(spec), look).mean()),
        "directivity_over": spec.acoustics.far.diffuse_over,
        "octaves_hz": tuple(octaves_hz.tolist()),
        "octave_directivity_db": tuple(at(hz, look).item() for hz in octaves_hz[:, None]),
    }


def _gain_limits(spec: Spec, nominal: Gains, worst: Gains) -> Iterator[Limit]:
    """Those of the passbands and stopbands, for the worst mics within any tolerance."""
    guaranteed = "guaranteed " if spec.tolerance else ""
    talker, far = spec.acoustics.talker.name, spec.acoustics.far.name
    if spec.max_ripple_db is not None:
        ripple = Extremum(worst.ripple_db, worst.lowest.point)
        level = Extremum(abs(nominal.level_db), nominal.lowest.point)
        yield ripple.at_most("ripple", f"{guaranteed}ripple", spec.max_ripple_db, talker)
        yield level.at_most("offset", "passband offset", spec.max_offset_db, talker)
    else:
        lowest = Extremum(float(to_db(max(worst.lowest.value, 0))), worst.lowest.point)
        yield lowest.at_least("gain", f"{guaranteed}passband gain", MIN_GAIN_DB, talker)
    for number, (zone, found) in enumerate(zip(spec.passband, worst.loss, strict=True), 1):
        yield found.at_most("loss", f"{guaranteed}passband {number} loss", zone.max_loss_db, talker)
    for number, (table, found) in enumerate(zip(spec.stopband, worst.attenuation, strict=True), 1):
        name = f"{guaranteed}stopband {number} attenuation"
        yield found.at_least("attenuation", name, table.floor_db, far)


def _whose(spec: Spec, kind: str) -> str:
    if (key := _BEAM_KEYS.get(kind)) is None:
        return "spec" if kind in ("loss", "attenuation") else "default"
    if is_stated(spec.beam, key):
        return "spec"
    return "default" if getattr(spec.beam, key) in (None, DEFAULT_LIMITS[key]) else "loosened"


def delay_range_samples(middle: float, deviation: float) -> Range:
    """The passband's lowest and highest group delay.

    Tables show these, since the middle follows one peak at a band's edge, and is no latency.
    """
    return middle - deviation / 2, middle + deviation / 2


def peak_gain(beamformer: Filters) -> Extremum:
    """The highest gain in dB for a distant source, from any direction at any frequency."""
    far = beamformer.acoustics.far
    everywhere = regions.everywhere(far, beamformer.sample_rate_hz)
    grid = Grid.over(everywhere, beamformer, per_ripple=12, per_lobe=6)
    return highest_gain(far, partial(response.filters, beamformer), [grid])


def depth_below_talker(beamformer: Filters, spec: Spec, table: Stopband) -> Extremum:
    """A stopband's least attenuation in dB, counted from the talker's gain at each frequency.

    Outside the beam's band, that is the gain at the band's nearer end.
    """
    talker, field = spec.acoustics.talker, spec.zone_field(table)

    def ratio(hz: Floats, directions: Floats) -> Floats:
        passed = response.response(beamformer, talker, hz.clip(*spec.band_hz), spec.look_direction)
        leak = worst_gain(beamformer, field, hz, directions, spec.tolerance, side=1)
        return np.asarray(leak / np.abs(passed).clip(1e-12))

    return Search(beamformer, spec).most(ratio, *regions.zone(spec, table)).below_unity_db()


def highest_gain(
    field: Propagation, filters_at: Callable[[Floats], Complexes], grids: Iterable[Grid]
) -> Extremum:
    """In dB, over some grids. `filters_at` gives H, shape (frequencies, mics)."""

    def gain(hz: Floats, directions: Floats) -> Floats:
        return np.abs(sweep.beam(field, filters_at(hz), hz, directions))

    peak, point = highest(gain, grids)
    return Extremum(float(to_db(peak)), point)


def wanted_response(spec: Spec, hz: Floats) -> Complexes:
    """exp(-jωτ), the pure delay that a passband should be."""
    return np.asarray(np.exp(-2j * np.pi * hz * spec.delay_samples / spec.sample_rate_hz))


def look_steering(spec: Spec, hz: Floats) -> Complexes:
    """Each mic's response to the talker, shape (frequencies, mics)."""
    return spec.acoustics.talker.steering(hz, spec.look_direction)[:, 0]


def passband_error(beamformer: Filters, spec: Spec, hz: Floats, directions: Floats) -> Floats:
    """|B - exp(-jωτ)|, the distance from a pure delay."""
    beam = response.response(beamformer, spec.acoustics.talker, hz, directions)
    return np.asarray(np.abs(beam - wanted_response(spec, hz)[:, None]))


def band_samples_hz(spec: Spec) -> Floats:
    """Even steps across the band, fine enough to average or draw a response."""
    low, high = spec.band_hz
    step_hz = min(5.0, spec.sample_rate_hz / spec.length / 60)
    return np.linspace(low, high, min(math.ceil((high - low) / step_hz), 2000) + 1)
