"""Find the talker in a recording, and hold that against the spec's look direction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import apart_deg, towards
from firbeam.core.aliases import Complexes, Floats, Indices, Range
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.covariance import at_unit_power, output_power, robust_mvdr
from firbeam.core.dsp.direction import phase_fits
from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import as_range, unwrap

NEAR_LOOK_DEG = 20
_REFINED_DEG = 10
_BAND_HZ = (300, 4000)  # where speech is strong, and few arrays alias
_FREQUENCIES = 48
_CLEARLY_BETTER = 0.05  # of the range of fits; less than this, a small array cannot resolve
_LEAST_FIT = 0.2  # a talker 2 m away in a live room reaches 0.5


@dataclass(frozen=True, eq=False)
class _Bearings:
    """Directions all round, with their `phase_fits`."""

    azimuth_deg: Floats
    elevation_deg: Floats
    fit: Floats
    direct_fit: Floats

    def best(self, among: NDArray[np.bool_] | bool = True, *, prefer: Floats | float = 0.0) -> int:
        """The index of the best fit. `prefer` decides between mirror images, which tie."""
        return int(np.where(among, self.fit + 1e-9 * prefer, -np.inf).argmax())

    def refined(self, index: int, *, prefer: Floats) -> int:
        """Where the direct sound fits best, at about the same azimuth."""
        turn_deg = (self.azimuth_deg - self.azimuth_deg[index] + 180) % 360 - 180
        scores = self.direct_fit + 1e-12 * (prefer - np.abs(turn_deg) / 100)
        return int(np.where(np.abs(turn_deg) <= _REFINED_DEG, scores, -np.inf).argmax())


def found_look(
    spec: Spec, hz: Floats, speech: Complexes, pauses: Complexes | None
) -> tuple[Spec, Floats]:
    """The spec with `look_deg` filled in or checked, and the talker's direction, shape (1, 3)."""
    beam = spec.beam
    if pauses is not None:  # what they share with the speech would pull the search to the noise
        speech = speech - pauses * (1 - np.eye(spec.mics))
    found = _bearings(spec, hz, speech)
    # Of two mirror images, the one in the passband, outside the stopbands, and not below.
    prefer = (found.elevation_deg >= 0) + 2.0 * (found.azimuth_deg <= 180)
    passband = beam.passband_deg or as_range(beam.look_deg or 0)
    stopped = [_inside(found, each) for table in spec.stopband for each in table.angles_deg or ()]
    prefer += 8 * _inside(found, passband, 90 * (beam.look_deg is not None))
    prefer -= 4 * np.any(stopped, axis=0)
    best = found.best(prefer=prefer)
    if spec.mics > 1 and found.fit[best] < _LEAST_FIT:
        warn(
            "The talker's sound fits no direction well, so the channels may be out of order or the "
            "talker too far away. Run `firbeam check` on the recording."
        )
    if beam.look_deg is None:
        return _looking_at(spec, found, found.refined(best, prefer=prefer))
    off_deg = apart_deg(towards(found.azimuth_deg, found.elevation_deg), beam.look_direction)
    near = _inside(found, beam.sector_deg, NEAR_LOOK_DEG) | (off_deg <= NEAR_LOOK_DEG)
    nearest = found.best(near, prefer=prefer)
    if found.fit[best] - found.fit[nearest] > _CLEARLY_BETTER * np.ptp(found.fit):
        raise InputError(
            f"The recorded talker is at {found.azimuth_deg[best]:.0f}°, but look_deg is "
            f"{beam.look_deg:g}. Correct look_deg or leave it out; if it is right, run `firbeam "
            "check` on the order of the channels."
        )
    return spec, towards([found.azimuth_deg[nearest]], found.elevation_deg[nearest])


def talker_share(spec: Spec, hz: Floats, covariance: Complexes) -> float:
    """Roughly the share of a sound that comes straight from the look direction.

    It is what a robust beam cannot remove, beyond what it cannot remove of diffuse or white noise.
    """
    bins, field = _direction_bins(hz), spec.acoustics.talker
    look = field.steering(hz[bins], spec.beam.look_direction)[:, 0]
    floor_db = np.full(len(bins), 10 * np.log10(spec.mics) - 2)
    left, diffuse = (
        output_power(robust_mvdr(look, each, floor_db), each)
        for each in (at_unit_power(covariance[bins]), field.diffuse_coherence(hz[bins]))
    )
    usual = np.maximum(diffuse, 1 / spec.mics)
    return float(np.mean((left - usual).clip(0) / (1 - usual).clip(0.2)))


def _bearings(spec: Spec, hz: Floats, speech: Complexes) -> _Bearings:
    """At the beam's elevation if it is stated or the array cannot tell; else at every one."""
    field, beam = spec.acoustics.talker, spec.beam
    is_free = "elevation_deg" not in beam.model_fields_set and np.ptp(field.coverage.elevation_deg)
    elevations_deg = np.arange(-80.0, 81, 10) if is_free else np.array([beam.look_elevation_deg])
    azimuth_deg, elevation_deg = map(np.ravel, np.meshgrid(np.arange(360.0), elevations_deg))
    bins = _direction_bins(hz)
    fits = phase_fits(field, hz[bins], speech[bins], towards(azimuth_deg, elevation_deg))
    return _Bearings(azimuth_deg, elevation_deg, *fits)


def _direction_bins(hz: Floats) -> Indices:
    """A few dozen frequencies at which to judge a voice's direction."""
    inside = np.arange(len(hz))[bins_in(hz, _BAND_HZ, (hz[1], hz[-1]), least=8)]
    return inside[:: -(-len(inside) // _FREQUENCIES)]


def _looking_at(spec: Spec, found: _Bearings, best: int) -> tuple[Spec, Floats]:
    look = {"look_deg": float(found.azimuth_deg[best])}
    if np.ptp(found.elevation_deg):
        look["elevation_deg"] = float(found.elevation_deg[best])
    try:
        spec = spec.replace(beam=spec.beam.replace(**look))
    except InputError as error:
        raise InputError(
            f"The recorded talker is at {look['look_deg']:.0f}°, but then {error}"
        ) from None
    return spec, spec.beam.look_direction


def _inside(found: _Bearings, sector: Range, margin_deg: float = 0) -> NDArray[np.bool_]:
    low, high = unwrap(sector)
    return (found.azimuth_deg - low + margin_deg) % 360 <= high - low + 2 * margin_deg
