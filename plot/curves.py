"""A design's figures frequency by frequency, for drawing.

Pairs are the lowest and the highest value over some directions.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis import regions, response
from firbeam.core.analysis.peaks import Grid, Surface
from firbeam.core.analysis.phase_errors import guaranteed_gain
from firbeam.core.analysis.regions import Region
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.decibels import to_db
from firbeam.core.spec.tables import Stopband, Zone

_DEEPEST = 1e-3


def passband_db(beamformer: Beamformer, hz: Floats, *, guaranteed: bool) -> tuple[Floats, Floats]:
    """For mics as modelled, or `guaranteed` for all within the spec's tolerance."""
    spec = spec_of(beamformer)
    judged = spec if guaranteed else spec.replace(tolerance=None)
    gain = partial(guaranteed_gain, beamformer, judged, spec.acoustics.talker)
    lowest, highest = (
        _over(beamformer, regions.passband(spec), partial(gain, side=side), hz) for side in (-1, 1)
    )
    return to_db(lowest.min(axis=1).clip(_DEEPEST)), to_db(highest.max(axis=1))


def zone_db(beamformer: Beamformer, zone: Zone, hz: Floats) -> Floats:
    """A passband's lowest gain or a stopband's highest, within the spec's tolerance."""
    spec = spec_of(beamformer)
    field, side = spec.zone_field(zone), 1 if isinstance(zone, Stopband) else -1
    gain: Surface = partial(guaranteed_gain, beamformer, spec, field, side=side)
    if isinstance(zone, Stopband):
        gain = partial(response.worst_gain, beamformer, field, tolerance=spec.tolerance, side=side)
    gains = np.hstack([_over(beamformer, each, gain, hz, 8) for each in regions.zone(spec, zone)])
    return to_db((side * (side * gains).max(axis=1)).clip(_DEEPEST))


def peak_db(beamformer: Beamformer, hz: Floats) -> Floats:
    """The highest gain in any direction."""
    far = beamformer.acoustics.far
    gain = partial(response.worst_gain, beamformer, far, tolerance=None, side=1)
    everywhere = regions.everywhere(far, beamformer.sample_rate_hz)
    return to_db(_over(beamformer, everywhere, gain, hz, 8).max(axis=1).clip(_DEEPEST))


def delay_samples(beamformer: Beamformer, hz: Floats) -> tuple[Floats, Floats]:
    """The passband's group delay."""
    delay = partial(response.group_delay_samples, beamformer, beamformer.acoustics.talker)
    delays = _over(beamformer, regions.passband(spec_of(beamformer)), delay, hz)
    return delays.min(axis=1), delays.max(axis=1)


def _over(
    beamformer: Beamformer, region: Region, surface: Surface, hz: Floats, per_lobe: float = 16
) -> Floats:
    """Shape (frequencies, directions)."""
    grid = Grid.over(region, beamformer, per_ripple=1, per_lobe=per_lobe)
    return replace(grid, hz=hz).evaluate(surface).reshape(len(hz), -1)
