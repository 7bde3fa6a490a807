"""Measure a beamformer as in an anechoic chamber: sound an impulse, and record the output."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firbeam.core.acoustics.propagation import all_angles_deg, towards
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.analysis import regions
from firbeam.core.analysis.peaks import Grid
from firbeam.core.analysis.regions import Region
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.cuts import Cut
from firbeam.core.dsp.fourier import FrequencyResponse
from firbeam.core.errors import InputError
from firbeam.core.spec.tables import Passband, Zone
from firbeam.runtime import Processor
from firbeam.simulations.air import anechoic_impulses, far_away_m, place
from firbeam.simulations.mic_errors import RINGING_FRAMES, MicErrors

# Sampled sound has no phase at Nyquist itself, and ever longer filters on the way there.
TOP_OF_NYQUIST = 0.99
MAX_TERMS = 100_000_000  # frequencies × directions × mics in one grid of sources
_SOURCES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class SourceGrid:
    """Where to measure: some frequencies, from some directions, far away or at one distance."""

    hz: Floats
    azimuth_deg: Floats
    elevation_deg: Floats  # one for each azimuth
    distance_m: float | None = None
    is_talker: bool = False  # a learned model knows the talker better than other sources

    @classmethod
    def over(
        cls, beamformer: Beamformer, where: list[Region], distance_m: float | None, is_talker: bool
    ) -> Self:
        """Regions that share a band, edges included, finely enough to miss no peak by 0.1 dB."""
        dense = [Grid.over(each, beamformer, per_ripple=16, per_lobe=16) for each in where]
        directions = np.vstack([ring for grid in dense for ring in _rings(grid)])
        hz = below_nyquist(beamformer, dense[0].hz)
        return cls(hz, *all_angles_deg(directions), distance_m, is_talker)

    def only(self, which: slice | Indices) -> Self:
        """With some of its directions."""
        angles_deg = self.azimuth_deg[which], self.elevation_deg[which]
        return replace(self, azimuth_deg=angles_deg[0], elevation_deg=angles_deg[1])

    def range_m(self, beamformer: Beamformer) -> float:
        return self.distance_m or far_away_m(beamformer.array.positions_m)

    def positions_m(self, beamformer: Beamformer) -> Floats:
        return place(self.azimuth_deg, self.elevation_deg, self.range_m(beamformer))


@dataclass(frozen=True, eq=False)
class SpecGrids:
    """The sources on which a spec is judged."""

    passband: SourceGrid
    look: SourceGrid
    stopbands: tuple[SourceGrid, ...]
    passbands: tuple[SourceGrid, ...]  # the `[[passband]]` tables; `passband` is the beam's own

    @classmethod
    def of(cls, beamformer: Beamformer) -> Self:
        spec = spec_of(beamformer)

        def over(zone: Zone) -> SourceGrid:
            where, distance_m = regions.zone(spec, zone), spec.zone_distance_m(zone)
            is_talker = isinstance(zone, Passband)
            return SourceGrid.over(beamformer, where, distance_m, is_talker)

        passband, look = (
            SourceGrid.over(beamformer, [region], spec.beam.distance_m, is_talker=True)
            for region in (regions.passband(spec), regions.look(spec))
        )
        stopbands, passbands = tuple(map(over, spec.stopband)), tuple(map(over, spec.passband))
        grids = cls(passband, look, stopbands, passbands)
        points = sum(len(p.hz) * len(p.azimuth_deg) for p in grids.every)
        if points * beamformer.mics > MAX_TERMS:
            raise InputError(
                f"This spec's regions take {points:,} points to measure, too many for "
                f"{beamformer.mics} mics. Narrow its ranges of elevation or frequency."
            )
        return grids

    @property
    def every(self) -> tuple[SourceGrid, ...]:
        return self.passband, self.look, *self.stopbands, *self.passbands


@dataclass(frozen=True, eq=False)
class Impulses:
    """Recordings of impulses, with time on the last axis."""

    samples: Floats
    latency_samples: float  # when the impulse passes the origin
    sample_rate_hz: int

    def response(self, hz: Floats) -> Complexes:
        """The Fourier transform at exactly these frequencies, which become the first axis."""
        *shape, frames = self.samples.shape
        cycles = hz / self.sample_rate_hz
        found = FrequencyResponse(self.samples.reshape(-1, frames)).at(cycles)
        found *= np.exp(2j * np.pi * cycles * self.latency_samples)[:, None]
        return found.reshape(len(hz), *shape)

    def peak_gain(self, hz: Floats) -> float:
        """The largest magnitude of `response`, without holding all of it."""
        groups = np.array_split(self.samples, -(-len(self.samples) // _SOURCES_AT_ONCE))
        return max(float(np.abs(replace(self, samples=each).response(hz)).max()) for each in groups)

    def group_delay_samples(self, hz: Floats) -> Floats:
        lags = np.arange(self.samples.shape[-1]) - self.latency_samples
        plain, lagged = self.response(hz), replace(self, samples=self.samples * lags).response(hz)
        return np.divide(lagged, plain, out=np.zeros_like(plain), where=plain != 0).real


def below_nyquist(beamformer: Beamformer, hz: Floats) -> Floats:
    return np.minimum(hz, TOP_OF_NYQUIST * beamformer.sample_rate_hz / 2)


def turntable(beamformer: Beamformer, hz: Floats) -> SourceGrid:
    """A full turn through the look direction, at the talker's distance."""
    cut, distance_m = Cut.of(beamformer, "azimuth"), spec_of(beamformer).beam.distance_m
    turn_deg = cut.full_turn_deg(181 if hz.max() * beamformer.acoustics.far.radius_s < 2 else 721)
    if cut.is_sideways:
        return SourceGrid(hz, *all_angles_deg(cut.directions(turn_deg)), distance_m)
    return SourceGrid(hz, turn_deg, np.full_like(turn_deg, cut.elevation_deg), distance_m)


def record_beam(
    beamformer: Beamformer, sources: SourceGrid, errors: MicErrors | None = None
) -> Impulses:
    """The processor's output for each direction, shape (directions, frames)."""
    outputs = []
    for impulses, latency in _impulses(beamformer, sources, errors):  # noqa: B007
        outputs.append(_through_processor(beamformer, impulses))
    return Impulses(np.vstack(outputs), latency, beamformer.sample_rate_hz)


def beam_response(
    beamformer: Beamformer, sources: SourceGrid, errors: MicErrors | None = None
) -> Complexes:
    """Of the processor's output, shape (frequencies, directions)."""
    return record_beam(beamformer, sources, errors).response(sources.hz)


def mic_responses(beamformer: Beamformer, sources: SourceGrid) -> Iterator[Complexes]:
    """What reaches each mic, (frequencies, directions, mics), a few directions at a time."""
    for impulses, latency in _impulses(beamformer, sources, None):
        by_mic = Impulses(impulses.swapaxes(1, 2), latency, beamformer.sample_rate_hz)
        yield by_mic.response(sources.hz)


def filter_responses(beamformer: Beamformer, hz: Floats) -> Complexes:
    """What the processor does to each channel, shape (frequencies, mics)."""
    outputs = _through_processor(beamformer, np.eye(beamformer.mics)[:, None, :])
    return Impulses(outputs, 0, beamformer.sample_rate_hz).response(hz)


def _rings(grid: Grid) -> Iterator[Floats]:
    """A grid's directions at each elevation, fewer near a pole, where its azimuths crowd."""
    for elevation_deg in grid.elevation_deg:
        steps = math.ceil((len(grid.azimuth_deg) - 1) * math.cos(math.radians(elevation_deg)))
        azimuth_deg = np.linspace(*grid.region.azimuth_deg, steps + 1)
        yield grid.region.directions(azimuth_deg, elevation_deg)


def _impulses(
    beamformer: Beamformer, sources: SourceGrid, errors: MicErrors | None
) -> Iterator[tuple[Floats, float]]:
    for first in range(0, len(sources.azimuth_deg), _SOURCES_AT_ONCE):
        part = sources.only(slice(first, first + _SOURCES_AT_ONCE))
        if beamformer.acoustics.is_free_field:
            impulses, latency = anechoic_impulses(
                beamformer.array.positions_m + (errors.shifts_m if errors else 0),
                part.positions_m(beamformer),
                part.range_m(beamformer),
                sample_rate_hz=beamformer.sample_rate_hz,
                speed_of_sound_m_s=beamformer.speed_of_sound_m_s,
                top_hz=sources.hz.max(),
            )
        else:
            impulses, latency = _modelled_impulses(beamformer, part)
        if errors:
            impulses, latency = errors.apply_gains(impulses), latency + RINGING_FRAMES
        yield impulses, latency


def _modelled_impulses(beamformer: Beamformer, sources: SourceGrid) -> tuple[Floats, float]:
    """For a real array, which no simulator knows: its own model's (sources, frames, mics)."""
    model, rate_hz, top_hz = beamformer.acoustics, beamformer.sample_rate_hz, sources.hz.max()
    field = (model.talker if sources.is_talker else model.far).at(sources.distance_m)
    half = max(512, round(8 * model.duration_s * rate_hz))
    hz = np.linspace(0, rate_hz / 2, half + 1)
    fade = np.cos(np.pi / 2 * (hz - top_hz).clip(0) / (hz[-1] - top_hz)) ** 2
    directions = towards(sources.azimuth_deg, sources.elevation_deg)
    spectra = field.steering(hz, directions) * fade[:, None, None]
    return np.roll(np.fft.irfft(spectra, axis=0), half, axis=0).swapaxes(0, 1), half


def _through_processor(beamformer: Beamformer, takes: Floats) -> Floats:
    """Send (takes, frames, mics) through one processor, with a pause after each take."""
    spaced = np.pad(takes, ((0, 0), (0, beamformer.length - 1), (0, 0)))
    output = Processor(beamformer).process(spaced.reshape(-1, beamformer.mics))
    return np.asarray(output, dtype=float).reshape(len(takes), -1)
