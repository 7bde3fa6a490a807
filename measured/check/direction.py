"""The talker's direction from its delays, and whether the beam passes it."""

import math
from collections.abc import Sequence

import numpy as np

from firbeam.core.acoustics.measured_field import MeasuredField
from firbeam.core.acoustics.propagation import (
    Propagation,
    all_angles_deg,
    angles_deg,
    apart_deg,
    towards,
)
from firbeam.core.acoustics.sphere import even_directions
from firbeam.core.aliases import Floats
from firbeam.core.analysis import regions
from firbeam.core.dsp.direction import matched_filters, steered_powers
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.mic_array import principal_axes
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import sectors_meet
from firbeam.measured.check.talker_grid import measured_delays_s

_TOP_HZ, _FREQUENCIES = 4000, 8  # lower for a large array, whose lobes the first grid would miss
_ON_AXIS_DEG = 10  # counts as in a passband that is the look direction alone, or overhead
_ELEVATION_SLACK_DEG = 45  # floor and ceiling blur the elevation

_STEP_DEG = 2.0  # of the search on measured responses
_DELAY_ERROR_S, _RISE_DEG = 10e-6, 25  # the usual error of a delay, and of the elevation
_OTHER_SIDE_DEG = 40
_AS_GOOD = 4  # in squared usual errors


def locate(times_s: Floats, models: Sequence[Propagation]) -> Floats:
    """The direction from which any of the models best fits these times."""
    hz = np.linspace(0, min(_TOP_HZ, 1 / models[0].radius_s), _FREQUENCIES + 1)[1:]
    heard = unit_phasors(-2 * np.pi * np.outer(hz, times_s))

    def best(directions: Floats) -> Floats:
        powers = (steered_powers(matched_filters(each, hz, directions), heard) for each in models)
        return np.asarray(directions[np.max([p.sum(axis=0) for p in powers], axis=0).argmax()])

    found = best(even_directions(2000))
    for reach in (0.15, 0.05, 0.015, 0.005):
        nearby = found + reach * np.vstack(
            [[0, 0, 0], even_directions(100), even_directions(50) / 2]
        )
        found = best(nearby / np.linalg.norm(nearby, axis=1, keepdims=True))
    return found


def locate_on_responses(
    times_s: Floats, field: MeasuredField, mics: Sequence[int], likely: Floats
) -> list[Floats]:
    """The direction that fits these mics' times, and any far from it that fits about as well.

    Two ears fit a whole cone. Of that, the elevation nearest `likely` is taken, and then its side.
    """
    likely_deg = angles_deg(likely)[1]
    elevations_deg = np.arange(-90, 91, _STEP_DEG)[:, None]
    directions = towards(np.arange(0, 360, _STEP_DEG), elevations_deg).reshape(-1, 3)
    errors_s = measured_delays_s(field, directions)[:, list(mics)] - times_s
    rise_deg = all_angles_deg(directions)[1] - likely_deg
    costs = len(mics) * errors_s.var(axis=1) / _DELAY_ERROR_S**2 + (rise_deg / _RISE_DEG) ** 2
    found = [costs.argmin()]
    others = np.where(apart_deg(directions, directions[found[0]]) > _OTHER_SIDE_DEG, costs, np.inf)
    if others.min() < costs.min() + _AS_GOOD:
        found.append(others.argmin())
    return sorted(directions[found], key=lambda direction: -direction @ likely)


def mirror_images(found: Floats, positions_m: Floats, likely: Floats) -> list[Floats]:
    """A direction and the one that a line or a plane confuses with it, nearest `likely` first."""
    axes, dimensions = principal_axes(positions_m)
    if dimensions == 3:
        return [found]
    seen = found @ axes[:dimensions].T @ axes[:dimensions]
    leaning = np.add(likely, (0, 1e-6, 1e-7 * (dimensions > 1)))  # a tie goes to +y, or upwards
    unseen = leaning @ axes[dimensions:].T @ axes[dimensions:]
    unseen = unseen if np.linalg.norm(unseen) > 1e-9 else axes[dimensions]
    unseen *= np.sqrt(np.clip(1 - seen @ seen, 0, 1)) / np.linalg.norm(unseen)
    return [seen + unseen, seen - unseen]


def is_in_passband(direction: Floats, spec: Spec) -> bool:
    """By the angle on the sphere, since near a pole the azimuth says little."""
    beam, region = spec.beam, regions.passband(spec)
    azimuth_deg, elevation_deg = angles_deg(direction)
    nearest_deg = float(np.clip(elevation_deg, *region.elevation_deg))
    if beam.passband_deg and sectors_meet(beam.sector_deg, (azimuth_deg, azimuth_deg)):
        return abs(elevation_deg - nearest_deg) <= _ELEVATION_SLACK_DEG
    is_steep = abs(nearest_deg) > 60
    edge = towards(np.linspace(*region.azimuth_deg, 91), nearest_deg if is_steep else elevation_deg)
    margin_deg = _ON_AXIS_DEG * (is_steep or beam.passband_deg is None)
    is_near = (edge @ direction).max() > math.cos(math.radians(margin_deg))
    return bool(is_near and abs(elevation_deg - nearest_deg) <= _ELEVATION_SLACK_DEG)
