"""Find the talker in a recording, and hold that against the spec's look direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from firbeam.core.acoustics.propagation import apart_deg, towards
from firbeam.core.aliases import Complexes, Flags, Floats, Indices, Range
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.covariance import at_unit_power, output_power, robust_mvdr
from firbeam.core.dsp.direction import phase_fits
from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import as_range, unwrap
from firbeam.measured.learning.sources import Source, find_sources

NEAR_LOOK_DEG = 20
_REFINED_DEG = 10
_BAND_HZ = (300, 4000)  # where speech is strong, and few arrays alias
_FREQUENCIES = 48
_EVERYWHERE = towards(np.arange(0, 360, 4.0)[:, None], (-40, 0, 30, 55)).reshape(-1, 3)
_CLEARLY_BETTER = 0.05  # of the range of fits; less than this, a small array cannot resolve
_MUCH_WEAKER = 0.1  # in power
_LEAST_FIT = 0.2  # a talker 2 m away in a live room reaches 0.5


@dataclass(frozen=True, eq=False)
class _Bearings:
    """Directions all round, with one source's `phase_fits`. A direction is an index."""

    spec: Spec
    source: Source
    azimuth_deg: Floats
    elevation_deg: Floats
    fit: Floats
    direct_fit: Floats

    @classmethod
    def of(cls, spec: Spec, hz: Floats, source: Source) -> Self:
        """At the beam's elevation if it is stated or the array cannot tell; else at every one."""
        field, beam = spec.acoustics.talker, spec.beam
        is_stated = "elevation_deg" in beam.model_fields_set
        is_free = not is_stated and np.ptp(field.coverage.elevation_deg)
        elevations_deg = np.arange(-80.0, 81, 10) if is_free else [beam.look_elevation_deg]
        azimuth_deg, elevation_deg = map(np.ravel, np.meshgrid(np.arange(360.0), elevations_deg))
        bins = _direction_bins(hz)
        directions = towards(azimuth_deg, elevation_deg)
        fits = phase_fits(field, hz[bins], source.covariance[bins], directions)
        return cls(spec, source, azimuth_deg, elevation_deg, *fits)

    def direction(self, index: int | None) -> Floats:
        return towards([self.azimuth_deg[index]], self.elevation_deg[index])

    @cached_property
    def refined(self) -> int:
        """Where the direct sound fits best, at about the azimuth where all of it does."""
        turn_deg = (self.azimuth_deg - self.azimuth_deg[self._best()] + 180) % 360 - 180
        scores = self.direct_fit + 1e-12 * (self._preferred - np.abs(turn_deg) / 100)
        return int(np.where(np.abs(turn_deg) <= _REFINED_DEG, scores, -np.inf).argmax())

    @cached_property
    def near_look(self) -> int | None:
        """The best direction near the spec's look direction, unless another is clearly better."""
        beam = self.spec.beam
        if beam.look_deg is None:
            return self.refined
        is_near = self._inside(beam.sector_deg, NEAR_LOOK_DEG) | (self.off_deg <= NEAR_LOOK_DEG)
        nearest = self._best(is_near)
        return nearest if self.misfit(nearest) <= _CLEARLY_BETTER else None

    @property
    def off_deg(self) -> Floats:
        """From the spec's look direction."""
        directions = towards(self.azimuth_deg, self.elevation_deg)
        return apart_deg(directions, self.spec.beam.look_direction)

    def misfit(self, index: int | np.intp) -> float:
        """From 0 for the best direction to 1 for the worst."""
        return float((self.fit.max() - self.fit[index]) / (np.ptp(self.fit) + 1e-12))

    def _best(self, among: Flags | bool = True) -> int:
        return int(np.where(among, self.fit + 1e-9 * self._preferred, -np.inf).argmax())

    @cached_property
    def _preferred(self) -> Floats:
        """Mirror images tie. Take the one in the passband, outside the stopbands, and not below."""
        beam, stopbands = self.spec.beam, self.spec.stopband
        passband = beam.passband_deg or as_range(beam.look_deg or 0)
        stopped = [self._inside(each) for table in stopbands for each in table.angles_deg or ()]
        preferred = (self.elevation_deg >= 0) + 2.0 * (self.azimuth_deg <= 180)
        preferred += 8 * self._inside(passband, 90 * (beam.look_deg is not None))
        return np.asarray(preferred - 4 * np.any(stopped, axis=0))

    def _inside(self, sector: Range, margin_deg: float = 0) -> Flags:
        low, high = unwrap(sector)
        return (self.azimuth_deg - low + margin_deg) % 360 <= high - low + 2 * margin_deg


class Found(NamedTuple):
    spec: Spec  # with `look_deg` filled in or checked, or else with the talker's delays
    talker: Floats  # its direction, shape (1, 3)
    others: Callable[[Floats], Complexes]  # from hz to their steering: (bins, sources, mics)
    is_others: Flags  # the frames that the other sources rule


def found_look(spec: Spec, hz: Floats, spectra: Complexes, is_onset: Flags) -> Found:
    """The source at the spec's look direction, or without one the strongest."""
    bins, model = voice_bins(hz), spec.acoustics.talker
    sources = find_sources(model, _EVERYWHERE, hz[bins], spectra[:, bins], is_onset[:, bins])
    bearings = [_Bearings.of(spec, hz[bins], source) for source in sources]
    talker = bearings[0] if spec.beam.look_deg is None else _nearest_look(bearings)
    if spec.mics > 1 and (talker or bearings[0]).fit.max() < _LEAST_FIT:
        warn(
            "The talker's sound fits no direction well, so the channels may be out of order or the "
            "talker too far away. Run `firbeam check` on the recording."
        )
    places = " and ".join(f"{each.azimuth_deg[each.refined]:.0f}°" for each in bearings)
    if talker is None:
        whose = "talker is" if len(bearings) == 1 else "sources are"
        raise InputError(
            f"The recorded {whose} at {places}, but look_deg is {spec.beam.look_deg:g}. Correct "
            "look_deg or leave it out; if it is right, run `firbeam check` on the order of the "
            "channels."
        )
    others = [each for each in bearings if each is not talker]
    if spec.beam.look_deg is None:
        spec = _looking_at(spec, talker)
        if others:
            warn(
                f"The talker recording holds sources at {places}. The strongest, at "
                f"{spec.beam.look_deg:g}°, is taken as the talker. To learn another, give look_deg."
            )
    directions = np.reshape([each.direction(each.refined) for each in others], (-1, 3))
    is_others = np.any([np.zeros(len(spectra)), *(each.source.frames for each in others)], axis=0)
    steering = partial(model.steering, directions=directions)
    return Found(spec, talker.direction(talker.near_look), steering, np.asarray(is_others))


def _nearest_look(bearings: list[_Bearings]) -> _Bearings | None:
    """Of those near the look direction, and not much weaker than the strongest of them."""
    near = [each for each in bearings if each.near_look is not None]
    strong = [each for each in near if each.source.power >= _MUCH_WEAKER * near[0].source.power]
    return min(strong, key=lambda each: each.misfit(each.off_deg.argmin()), default=None)


def talker_share(spec: Spec, hz: Floats, covariance: Complexes) -> float:
    """Roughly the share of a sound that comes straight from the look direction.

    It is what a robust beam cannot remove, beyond what it cannot remove of diffuse or white noise.
    """
    bins, field = _direction_bins(hz), spec.acoustics.talker
    look = field.steering(hz[bins], spec.look_direction)[:, 0]
    floor_db = np.full(len(bins), 10 * np.log10(spec.mics) - 2)
    left, diffuse = (
        output_power(robust_mvdr(look, each, floor_db), each)
        for each in (at_unit_power(covariance[bins]), field.diffuse_coherence(hz[bins]))
    )
    usual = np.maximum(diffuse, 1 / spec.mics)
    return float(np.mean((left - usual).clip(0) / (1 - usual).clip(0.2)))


def voice_bins(hz: Floats) -> slice:
    return bins_in(hz, _BAND_HZ, (hz[1], hz[-1]), least=8)


def _direction_bins(hz: Floats) -> Indices:
    """A few dozen frequencies at which to judge a voice's direction."""
    inside = np.arange(len(hz))[voice_bins(hz)]
    return inside[:: -(-len(inside) // _FREQUENCIES)]


def _looking_at(spec: Spec, found: _Bearings) -> Spec:
    best = found.refined
    look = {"look_deg": float(found.azimuth_deg[best])}
    if np.ptp(found.elevation_deg):
        look["elevation_deg"] = float(found.elevation_deg[best])
    try:
        return spec.replace(beam=spec.beam.replace(**look))
    except InputError as error:
        raise InputError(
            f"The recorded talker is at {look['look_deg']:.0f}°, but then {error}"
        ) from None
