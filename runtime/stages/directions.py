"""Where a beam's talker may be."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import regions
from firbeam.core.bank import sector_deg
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.spec.ranges import as_range, unwrap

_LEVEL_DEG = 30  # a beam that is aimed higher than this was made for its talker's height
_STEP_DEG, _MOST_STEPS = 15, 6


def talker_directions(beam: Beamformer, bank: Sequence[Beamformer], reach_deg: float) -> Floats:
    """All over its passband and its sector of a `bank`, and at least `reach_deg` to each side."""
    if (spec := spec_of(beam)).is_blind:
        return spec.look_direction
    wanted = spec.beam
    sectors_deg = unwrap(wanted.sector_deg), sector_deg(beam, bank)
    azimuth_deg = _across(wanted.look_azimuth_deg, reach_deg, *sectors_deg)
    elevation_deg = _across(wanted.look_elevation_deg, reach_deg, as_range(wanted.elevation_deg))
    return towards(azimuth_deg[:, None], elevation_deg).reshape(-1, 3)


def directions_above(beam: Beamformer, elevations_deg: ArrayLike, reach_deg: float = 0) -> Floats:
    """Those over a level beam that are in no stopband. Mouths are mostly above the array."""
    if (spec := spec_of(beam)).is_blind:
        return np.empty((0, 3))
    azimuth_deg = spec.beam.look_azimuth_deg + np.unique([-reach_deg, 0, reach_deg])
    above = towards(azimuth_deg[:, None], elevations_deg).reshape(-1, 3)
    for region in (each for table in spec.stopband for each in regions.zone(spec, table)):
        above = above[~region.contains(above)]
    return above if abs(spec.beam.look_elevation_deg) <= _LEVEL_DEG else above[:0]


def _across(look_deg: float, least_deg: float, *ranges_deg: Range) -> Floats:
    """The look angle, and even steps to each side of it as far as any of the ranges reach."""
    below = [(look_deg - low + 1e-6) % 360 for low, _ in ranges_deg]
    above = [high - low - each for (low, high), each in zip(ranges_deg, below, strict=True)]
    sides = []
    for sign, reaches_deg in ((-1, below), (1, above)):
        reach_deg = max(*reaches_deg, least_deg)
        steps = min(math.ceil(reach_deg / _STEP_DEG - 1e-3), _MOST_STEPS)
        sides.append(sign * np.linspace(0, reach_deg, steps + 1))
    return np.asarray(look_deg + np.union1d(*sides))
