"""Do the tables of a spec agree with each other?"""

import re
from collections.abc import Iterator

import numpy as np

from firbeam.core.sizes import check_size, gaps_m
from firbeam.core.spec.ranges import as_range, ranges_meet, sectors_meet, show
from firbeam.core.spec.tables import (
    Beam,
    Zone,
)
from firbeam.core.spec.wanted import Wanted


def check_agreement(spec: Wanted) -> None:
    """Raise `ValueError` for the first table that contradicts another."""
    _check_mics_are_known(spec)
    _check_bands(spec)
    _check_stopbands(spec)
    _check_geometry(spec)
    _check_delay(spec)


def _check_mics_are_known(spec: Wanted) -> None:
    is_heard = spec.is_blind and spec.recordings and spec.recordings.talker
    if spec.array and not (spec.array.is_placed or is_heard):
        raise ValueError(
            "array: give exactly one of: mics with spacing_m; positions_m; preset; file. mics "
            "alone will do only with a talker recording"
        )
    if spec.is_blind and not is_heard:
        raise ValueError(
            "array is missing. Add it, or give measured [responses] or a recording of the talker"
        )
    if spec.is_blind and spec.array and spec.array.mics == 1:
        raise ValueError(
            "One mic makes no beam. Give a recording of two or more, or one file for each"
        )
    if spec.is_blind and (key := next(_keys_of_places(spec), None)):
        raise ValueError(
            f"{key} needs the mics' positions, and there are none. Give an array, or leave it out"
        )
    if spec.responses and _distances_m(spec):
        raise ValueError(
            "distance_m needs a free field, and [responses] fix the distance. Remove it, or move "
            "it under [responses] to pick one of a SOFA file's distances"
        )
    if spec.responses and spec.tolerance and spec.tolerance.position_m:
        raise ValueError(
            "tolerance.position_m needs the positions of bare mics, and measured [responses] "
            "cannot be moved. Remove it, and widen phase_deg"
        )


def _keys_of_places(spec: Wanted) -> Iterator[str]:
    beam = spec.beam
    for key in ("look_deg", "passband_deg", "distance_m"):
        if getattr(beam, key) is not None:
            yield f"beam.{key}"
    if beam.elevation_deg:
        yield "beam.elevation_deg"
    yield from map(_key, spec.zones)
    if spec.tolerance and spec.tolerance.position_m:
        yield "tolerance.position_m"


def _check_bands(spec: Wanted) -> None:
    for name, band in spec.bands_hz.items():
        if band[1] > spec.sample_rate_hz / 2:
            raise ValueError(
                f"{_key(name)}.band_hz reaches {band[1]:g} Hz, above the Nyquist frequency of "
                f"{spec.sample_rate_hz / 2:g} Hz. Lower it, or raise sample_rate_hz"
            )


def _check_stopbands(spec: Wanted) -> None:
    beam = spec.beam
    if beam.look_deg is None:
        return  # until a recording has shown it
    for number, stopband in enumerate(spec.stopband, 1):
        is_elsewhere = stopband.distance_m not in (None, beam.distance_m)
        if is_elsewhere or not ranges_meet(spec.zone_band_hz(stopband), spec.band_hz):
            continue
        if stopband.beyond_deg and stopband.beyond_deg <= (reach_deg := beam.reach_deg):
            raise ValueError(
                f"stopband[{number}] overlaps the passband, which reaches {reach_deg:.0f} "
                "degrees from the look direction. Raise beyond_deg"
            )
        is_level = ranges_meet(spec.zone_elevation_deg(stopband), as_range(beam.elevation_deg))
        for sector in stopband.angles_deg or ():
            if is_level and sectors_meet(sector, beam.sector_deg):
                raise ValueError(
                    f"stopband[{number}] at {show(sector)} degrees overlaps the passband "
                    f"{show(beam.sector_deg)}; ranges run counter-clockwise. "
                    "Leave a gap between them"
                )


def _check_geometry(spec: Wanted) -> None:
    if spec.array is None or spec.is_blind:
        return
    first, second = np.nonzero(np.triu(gaps_m(spec.array.positions_m) < 1e-6, k=1))
    if first.size:
        raise ValueError(
            f"mics {first[0] + 1} and {second[0] + 1} are at the same place. Correct the positions"
        )
    check_size(spec.array.positions_m, spec.wavelength_m)
    play_m = spec.tolerance.position_m if spec.tolerance else 0
    reach_m = spec.array.near_origin().radius_m + 2 * play_m
    for name, distance_m in _distances_m(spec).items():
        if distance_m <= 1.1 * reach_m:
            raise ValueError(
                f"{name}.distance_m {distance_m:g} puts the source among the mics. "
                f"Give more than {1.1 * reach_m:.3g} m"
            )


def _check_delay(spec: Wanted) -> None:
    if spec.taps and spec.delay_samples > spec.taps - 1:
        raise ValueError(
            f"beam.delay_samples {spec.delay_samples:g} is beyond the last tap. "
            f"Give at most {spec.taps - 1}, or raise taps"
        )


def _distances_m(spec: Wanted) -> dict[str, float]:
    tables: dict[str, Beam | Zone] = {"beam": spec.beam, **spec.zones}
    return {_key(name): each.distance_m for name, each in tables.items() if each.distance_m}


def _key(name: str) -> str:
    """A table as errors name it: "stopband 1" is stopband[1]."""
    return re.sub(r" (\d+)", r"[\1]", name)
