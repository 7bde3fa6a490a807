"""Turn a spec to look another way."""

from typing import TypeVar

from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.aliases import Range
from firbeam.core.errors import InputError, warn, without_warnings
from firbeam.core.mic_array import principal_axes
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import unwrap
from firbeam.core.spec.tables import Passband, Stopband

_Zone = TypeVar("_Zone", Passband, Stopband)


def turned(spec: Spec, look_deg: float) -> Spec:
    """The spec with its look direction, passbands and stopbands turned about the vertical."""
    beam, zones = spec.beam, spec.zones.values()
    if beam.look_deg is None and (beam.passband_deg or any(each.angles_deg for each in zones)):
        raise InputError("beam.look_deg is missing, so its angles cannot be turned. Add it.")

    def turn(sector: Range) -> Range:
        low, high = unwrap(sector)
        behind = (beam.look_azimuth_deg - (low + high) / 2 + 180) % 360 - 180 + (high - low) / 2
        start = look_deg - behind
        start += 360 * (start < -360) - 360 * (start + high - low > 720)
        return round(start, 9), round(start + high - low, 9)

    def turn_zone(zone: _Zone) -> _Zone:
        return zone.replace(angles_deg=zone.angles_deg and [turn(each) for each in zone.angles_deg])

    stopbands = [turn_zone(each) for each in spec.stopband]
    if (axis_deg := line_azimuth_deg(spec)) is not None:
        stopbands = _short_of_the_axis(stopbands, look_deg, axis_deg)
    passbands = [turn_zone(each) for each in spec.passband]
    sector_deg = beam.passband_deg and turn(beam.passband_deg)
    turned_beam = beam.replace(look_deg=look_deg, passband_deg=sector_deg)
    return spec.replace(beam=turned_beam, passband=passbands, stopband=stopbands)


def kept_stopbands(spec: Spec, look_deg: float) -> list[int]:
    """The indices of those that `turned` keeps: a line loses any that turn past its axis."""
    alone = (spec.replace(stopband=[each]) for each in spec.stopband)
    with without_warnings():
        return [index for index, each in enumerate(alone) if turned(each, look_deg).stopband]


def line_azimuth_deg(spec: Spec) -> float | None:
    """The direction of a level line of bare mics, which hears both of its sides alike."""
    if spec.array is None or spec.responses:
        return None
    axes, dimensions = principal_axes(spec.array.positions_m)
    return angles_deg(axes[0])[0] if dimensions == 1 and abs(axes[0, 2]) < 1e-6 else None


def _short_of_the_axis(
    stopbands: list[Stopband], look_deg: float, axis_deg: float
) -> list[Stopband]:
    """Cut off what has turned past a line's axis: its mirror image would come back at the beam."""
    side_deg = axis_deg + 180 * ((look_deg - axis_deg) // 180)  # where the beam's side begins
    if look_deg == side_deg:  # at endfire, a mirror image is no nearer to the beam
        return stopbands

    def cut(low: float, high: float) -> list[Range]:
        starts = (side_deg + 360 * turns for turns in range(-3, 4))
        return [(max(low, a), min(high, a + 180)) for a in starts if low < a + 180 and a < high]

    kept = []
    for zone in stopbands:
        if zone.angles_deg is None:
            kept.append(zone)
        elif sectors := [part for each in zone.angles_deg for part in cut(*each)]:
            kept.append(zone.replace(angles_deg=sectors))
    if [each.angles_deg for each in kept] != [each.angles_deg for each in stopbands]:
        warn(
            "A line hears both of its sides alike, so stopbands that turn past its axis end there."
            + " A beam that loses a whole one numbers the rest anew." * (len(stopbands) > 1)
        )
    return kept
