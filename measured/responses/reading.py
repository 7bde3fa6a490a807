"""Read a spec's measured responses, and check that they can answer what it asks."""

import numpy as np

from firbeam.core.acoustics.measured_field import NOISE_DB, MeasuredField
from firbeam.core.acoustics.propagation import SoundField, angles_deg
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.core.analysis import regions
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError, warn
from firbeam.core.mic_array import Array
from firbeam.core.sizes import gaps_m
from firbeam.core.spec import Spec
from firbeam.measured.responses.conditioning import condition
from firbeam.measured.responses.delays import check_directions
from firbeam.measured.responses.formats import read_measurement
from firbeam.measured.responses.measurement import Measurement

FAR_DEG = (10, 30)  # from any measurement: a warning beyond the first, a refusal beyond the second
_NO_SOUND_DB = 2 * NOISE_DB


def with_responses(spec: Spec) -> Spec:
    """The spec with its responses read, and with their file's mic positions if it has none."""
    table = spec.responses
    assert table
    given_m = spec.array.positions_m if spec.array and spec.array.is_placed else None
    found = read_measurement(table, given_m)
    if spec.beam.band_hz is None:  # the default band ends where the measurement does
        band_hz = spec.band_hz[0], min(spec.band_hz[1], round(0.4 * found.sample_rate_hz))
        spec = spec.replace(beam=spec.beam.replace(band_hz=band_hz))
    top_hz = max(high for _, high in spec.bands_hz.values())
    if top_hz > found.sample_rate_hz / 2:
        raise InputError(
            f"band_hz reaches {top_hz:g} Hz, but {found.path} was measured at "
            f"{found.sample_rate_hz:g} Hz and holds nothing above {found.sample_rate_hz / 2:g}. "
            "Lower band_hz."
        )
    responses = condition(found, spec.sample_rate_hz, table.distance_m)
    spec = spec.knowing(measured=responses)
    positions_m = found.positions_m if given_m is None else given_m
    whose = "its ReceiverPosition" if given_m is None else "the positions of [array]"
    heard = found.path, responses.sphere.directions, responses.delays_us
    if positions_m is not None and check_directions(*heard, positions_m, whose) and not spec.array:
        return spec.replace(array=_trusted_array(found, responses))
    return spec


def check_covered(spec: Spec) -> None:
    """Say so if the spec asks about directions or frequencies that were not measured."""
    assert spec.measured
    asked = {"The passband": [regions.passband(spec)]}
    asked |= {name.capitalize(): regions.zone(spec, each) for name, each in spec.zones.items()}
    for name, where in asked.items():
        directions = np.vstack([region.sampled(1) for region in where])
        gaps_deg = spec.measured.sphere.nearest(directions)[0][:, 0]
        azimuth_deg, elevation_deg = angles_deg(directions[gaps_deg.argmax()])
        text = (
            f"{name} includes {azimuth_deg:.0f}°, elevation {elevation_deg:z.0f}°, which is "
            f"{gaps_deg.max():.0f}° from the nearest measurement"
        )
        if gaps_deg.max() > FAR_DEG[1]:
            raise InputError(f"{text}. Keep to the measured directions, or measure more.")
        if gaps_deg.max() > FAR_DEG[0] + 0.01:
            warn(f"{text}, so its figures there are a guess. Measure more directions to be sure.")
    hz = np.linspace(*spec.band_hz, 1001)
    field = MeasuredField(spec.measured, spec.beam.look_direction, spec.band_hz)
    level_db = to_db(field.look_level(hz))
    if (depth_db := level_db.min() - np.quantile(level_db, 0.75)) < _NO_SOUND_DB:
        raise InputError(
            f"At {hz[level_db.argmin()]:.0f} Hz the measurement is {-depth_db:.0f} dB down, and so "
            "only noise. Narrow band_hz to where the loudspeaker played."
        )


def _trusted_array(found: Measurement, responses: ResponseSet) -> Array | None:
    """The file's positions, if they explain its delays. Many files hold only placeholders."""
    stated_m = found.positions_m
    if stated_m is None or not (gaps_m(stated_m) + np.eye(responses.mics) > 1e-4).all():
        return None
    field, delays_us = SoundField(stated_m - stated_m.mean(axis=0), 343), responses.delays_us
    misses_us = delays_us - 1e6 * field.delays_s(responses.sphere.directions)
    # Sound bends round a head or a sphere, which makes delays up to half as long again.
    fits = np.linalg.norm(misses_us) < 0.5 * np.linalg.norm(delays_us)
    return Array(stated_m) if fits and np.abs(stated_m).max() < 0.5 else None
