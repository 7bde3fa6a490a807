"""Where a spec's delay and distances count from, when its array lies far from the origin."""

import numpy as np

from firbeam.core.acoustics.propagation import SoundField
from firbeam.core.errors import notes
from firbeam.core.sizes import may_be_metres
from firbeam.core.spec.spec import Spec
from firbeam.core.spec.wanted import fits_version_1


def settled(spec: Spec, *, may_keep: bool = True) -> Spec:
    """About the array's own centre, with a note, unless the spec keeps its origin."""
    if not _is_far(spec):
        return spec
    centre = ", ".join(f"{each:.4g}" for each in spec.mic_array.centre_m.round(9) + 0.0)
    if may_keep and _keeps_origin(spec):
        if spec.beam.distance_m:
            notes.info("Note: distance_m counts from the origin. The array is at [%s] m.", centre)
        return spec
    notes.warning(
        "Note: the array lies far from the origin, so delay and distance are taken from its own "
        "centre, [%s] m. The design holds the positions about that centre.",
        centre,
    )
    return spec.replace(array=spec.mic_array.near_origin())


def would_move(spec: Spec) -> bool:
    """Whether the designer would take the array's centre as the origin."""
    return _is_far(spec) and not _keeps_origin(spec)


def _is_far(spec: Spec) -> bool:
    array = None if spec.is_blind or spec.responses else spec.array
    return array is not None and array.near_origin() is not array


def _keeps_origin(spec: Spec) -> bool:
    """A spec of version 1 always counts from its origin, wherever its filters can reach that."""
    array, beam = spec.mic_array, spec.beam
    is_whole = spec.taps and beam.look_deg is not None and "sample_rate_hz" in spec.model_fields_set
    if not (is_whole and fits_version_1(spec) and may_be_metres(array.positions_m)):
        return False
    if beam.distance_m and beam.distance_m <= 1.1 * array.radius_m:
        return False
    field = SoundField(array.positions_m, spec.speed_of_sound_m_s).at(beam.distance_m)
    lags = spec.delay_samples - field.delays_s(beam.look_direction) * spec.sample_rate_hz
    return bool(np.any((lags > -1) & (lags < spec.length)))
