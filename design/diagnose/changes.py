"""The changes that could be made to a spec, each in growing sizes, with what it gives up.

A change's `loss` is roughly the share of the user's wish that goes with it. Giving up half of a
stopband's octaves, dB or angles is a loss of 0.5, and so is 25 dB more hiss. No change leaves only
a sliver of a band or of a sector, which would meet the letter of a spec and serve nobody.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from firbeam.core.aliases import Range
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.mic_array import Array
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import show, unwrap
from firbeam.core.spec.spec import with_beam, with_chosen
from firbeam.core.spec.tables import Stopband, Zone, is_stated
from firbeam.design.defaults import with_room_for_tolerance
from firbeam.design.diagnose.bounds import Conflict
from firbeam.design.diagnose.explain import is_off_centre, is_too_near_nyquist, listing

_RIPPLES_DB = 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6
_LOWEST_WNG_DB = -30  # no real mics match well enough for less
_SLIVER = 0.25  # of what was asked
_SLIVER_OCTAVES = 1 / 3
_SLIVER_DEG = 10
_LEAST_DEPTH_DB = 0.5


class Change(NamedTuple):
    text: str
    loss: float
    apply: Callable[[Spec], Spec]


GrowingChanges: TypeAlias = Iterator[Change]


def narrow_zone_band(spec: Spec, name: str, found: Conflict) -> GrowingChanges:
    """Trim the end at which the limits conflict, or both ends."""
    low, high = spec.zone_band_hz(spec.zones[name])
    for text, band in _narrower((low, high), name, found):
        yield Change(text, 1 - _octaves(band) / _octaves((low, high)), _zone(name, band_hz=band))


def narrow_band(spec: Spec, found: Conflict) -> GrowingChanges:
    for text, band in _narrower(spec.band_hz, "the band", found):
        loss = 2 * (1 - _octaves(band) / _octaves(spec.band_hz))  # of the talker, which is worse
        yield Change(text, 0.3 + loss, _beam(band_hz=band))


def settle_for(spec: Spec, indices: list[int], most_db: float) -> GrowingChanges:
    """One depth for several stopbands, from the most that they can have together."""
    names = [f"stopband {index + 1}" for index in indices]
    asked_db = max(spec.stopband[index].floor_db for index in indices)
    for tenths in range(math.floor(10 * most_db + 1e-9), round(10 * _LEAST_DEPTH_DB) - 1, -5):

        def lower(spec: Spec, db: float = tenths / 10) -> Spec:
            for name in names:
                spec = _zone(name, min_attenuation_db=db)(spec)
            return spec

        text = f"This much is possible in {listing(names)}: min_attenuation_db = {tenths / 10:g}"
        yield Change(text, 1 - tenths / 10 / asked_db, lower)


def ask_less(spec: Spec, name: str) -> GrowingChanges:
    if isinstance(zone := spec.zones[name], Stopband):
        for halves in range(math.ceil(2 * zone.floor_db) - 1, 1, -1):
            text = f"Ask less of {name}: min_attenuation_db = {halves / 2:g}"
            loss = 1 - halves / 2 / zone.floor_db
            yield Change(text, loss, _zone(name, min_attenuation_db=halves / 2))
    else:
        for db in range(math.floor(zone.max_loss_db) + 1, 13):
            text = f"Allow {name} more loss: max_loss_db = {db}"
            yield Change(text, (db - zone.max_loss_db) / 12, _zone(name, max_loss_db=db))


def shrink_zone(spec: Spec, name: str) -> GrowingChanges:
    zone = spec.zones[name]
    if isinstance(zone, Stopband) and zone.angles_deg:
        yield from _widen_transition(spec, name, zone.angles_deg)
        return
    for part in (0.9, 0.75, 0.5, 0.33):
        keys: dict[str, Any]
        if isinstance(zone, Stopband):  # a part of its solid angle
            cosine = part * (1 + math.cos(math.radians(zone.beyond_deg or 0))) - 1
            keys = {"beyond_deg": round(math.degrees(math.acos(cosine)))}
            width_deg = 2 * (180 - keys["beyond_deg"])
        elif zone.within_deg:
            keys = {"within_deg": round(part * zone.within_deg, 1)}
            width_deg = 2 * keys["within_deg"]
        else:
            sectors = map(unwrap, zone.angles_deg or ())
            keys = {"angles_deg": [_shrunk(each, sum(each) / 2, part) for each in sectors]}
            width_deg = np.ptp(keys["angles_deg"], axis=1).max()
        if width_deg < _SLIVER_DEG:
            return
        [(key, value)] = keys.items()
        shown = f"[{', '.join(map(show, value))}]" if isinstance(value, list) else f"{value:g}"
        yield Change(f"Narrow {name}: {key} = {shown}", 1 - part, _zone(name, **keys))


def narrow_passband(spec: Spec) -> GrowingChanges:
    if (sector := spec.beam.passband_deg) is None or sector[0] == sector[1]:
        return
    for part in (0.75, 0.5, 0.33):
        narrower = _shrunk(sector, spec.beam.look_azimuth_deg, part)
        if narrower[1] - narrower[0] < _SLIVER_DEG:
            break
        text = f"Narrow the beam: passband_deg = {show(narrower)}"
        yield Change(text, 0.6 * (1 - part), _beam(passband_deg=narrower))
    yield Change("Be flat on the axis alone: remove passband_deg", 0.6, _beam(passband_deg=None))


def raise_ripple(spec: Spec) -> GrowingChanges:
    now_db = spec.max_ripple_db or math.inf
    for db in (db for db in _RIPPLES_DB if db > now_db):
        text = f"Allow more ripple: max_ripple_db = {db:g}"
        yield Change(text, (db - now_db) / 5, _beam(max_ripple_db=db))


def lower_wng(spec: Spec) -> GrowingChanges:
    floor = spec.beam.min_wng_db
    for drop_db in range(1, 150):
        if isinstance(floor, tuple):
            lower: Any = [[hz, db - drop_db] for hz, db in floor]
            lowest_db, text = min(db for _, db in lower), f"[{', '.join(map(show, lower))}]"
        else:
            lowest_db = lower = math.ceil(floor) - drop_db
            text = str(lower)
        if lowest_db < _LOWEST_WNG_DB:
            return
        text = f"Lower the WNG floor: min_wng_db = {text}{_describe_wng_cost(spec, lowest_db)}"
        yield Change(text, drop_db / 50, _beam(min_wng_db=lower))


def raise_cap(spec: Spec) -> GrowingChanges:
    for db in (db for db in (3, 6, 10, 15, 20) if db > spec.beam.max_gain_db):
        text = f"Allow more gain outside the beam: max_gain_db = {db}"
        yield Change(text, (db - spec.beam.max_gain_db) / 20, _beam(max_gain_db=db))


def ask_less_tolerance(spec: Spec) -> GrowingChanges:
    if not spec.tolerance:
        return
    for part in (0.75, 0.5, 0.25):
        errors = {key: round(part * size, 6) for key, size in spec.tolerance if size}
        text = ", ".join(f"{key} = {size:g}" for key, size in errors.items())
        yield Change(f"Use better-matched mics: {text}", 0.5 * (1 - part), _tolerance(errors))
    text = "Give up the guarantee: remove [tolerance]. `firbeam simulate mismatch` shows the risk"
    yield Change(text, 0.5, _tolerance(None))


def centre_array(spec: Spec) -> GrowingChanges:
    if spec.array and is_off_centre(spec):
        middle_m = spec.array.positions_m.mean(axis=0).round(4)
        centred = Array(spec.array.positions_m - middle_m, stream=spec.array.stream)
        text = f"Centre the array on the origin: subtract {middle_m.tolist()} from each position"
        yield Change(text, 0, lambda spec: spec.replace(array=centred))


def centre_delay(spec: Spec) -> GrowingChanges:
    if spec.delay_samples != (middle := (spec.length - 1) / 2):
        text = f"Centre the delay: delay_samples = {middle:g}"
        yield Change(text, 0.005, _beam(delay_samples=middle))


def add_taps(spec: Spec) -> GrowingChanges:
    is_odd = is_too_near_nyquist(spec)  # for a whole number of samples of delay
    delay = "" if spec.beam.delay_samples is None else ", with no delay_samples"
    for factor in (1, 1.5, 2, 3, 4, 6, 8, 12, 16)[not is_odd :]:
        taps = 2 * math.ceil(factor * spec.length / 2) + is_odd

        def lengthen(spec: Spec, taps: int = taps) -> Spec:
            return spec.replace(taps=taps, beam=spec.beam.replace(delay_samples=None))

        yield Change(f"Use longer filters: taps = {taps}{delay}", 0.01 * factor, lengthen)


def _describe_wng_cost(spec: Spec, floor_db: float) -> str:
    """Errors of size ε in each mic leak ε / √WNG, which should stay under the deepest stopband."""
    if floor_db >= 0:
        return ""
    depth_db = max((table.floor_db for table in spec.stopband), default=0) or 15
    error = float(from_db(floor_db - depth_db))
    return (
        f". The hiss can then be {-floor_db:g} dB above one mic's, and the mics must match far "
        f"better than {to_db(1 + error):.2g} dB and {np.degrees(error):.2g}°"
    )


def _narrower(band_hz: Range, name: str, found: Conflict) -> Iterator[tuple[str, Range]]:
    low, high = band_hz
    step = 50 if high - low > 500 else 10
    inside = (found.hz >= low) & (found.hz <= high)
    is_fine = found.slack_db[inside] <= SLACK_DB
    if is_fine.all() or not is_fine.any():
        return
    edges = range(step * (int(low) // step + 1), math.ceil(high), step)
    bands: list[tuple[str, Range]]
    if is_fine[-1]:
        bands = [(f"Start {name} at {edge} Hz", (edge, high)) for edge in edges]
    elif is_fine[0]:
        bands = [(f"End {name} at {edge} Hz", (low, edge)) for edge in reversed(edges)]
    else:
        fine_hz = found.hz[inside][is_fine]
        fine = [edge for edge in edges if fine_hz[0] <= edge <= fine_hz[-1]]
        bands = [(f"Narrow {name}", (fine[n], fine[-1 - n])) for n in range(len(fine) // 2)]
    for text, band in bands:
        if _octaves(band) >= max(_SLIVER * _octaves(band_hz), _SLIVER_OCTAVES):
            yield f"{text}: band_hz = {show(band)}", band


def _widen_transition(spec: Spec, name: str, given: tuple[Range, ...]) -> GrowingChanges:
    start, end = unwrap(spec.beam.sector_deg)
    whole = list(map(unwrap, given))
    for gap in range(5, 180, 5):
        sectors: list[Range] = []
        for low, high in whole:
            after, before = (low - end) % 360, (start - high) % 360
            left = low + max(0, gap - after), high - max(0, gap - before)
            sectors += [left] if left[1] - left[0] >= min(_SLIVER_DEG, high - low) else []
        if not sectors or sectors == whole:
            continue
        kept = float((np.ptp(sectors, axis=1) + 1).sum() / (np.ptp(whole, axis=1) + 1).sum())
        if kept >= _SLIVER:
            angles = ", ".join(map(show, sectors))
            text = f"Keep {name} {gap}° from the passband: angles_deg = [{angles}]"
            yield Change(text, 1 - kept, _zone(name, angles_deg=sectors))


def _shrunk(sector: Range, middle: float, part: float) -> Range:
    before, after = (middle - sector[0]) % 360, (sector[1] - middle) % 360
    return middle - round(part * before), middle + round(part * after)


def _octaves(band_hz: Range) -> float:
    """With an offset, as on a scale of pitch, so that a band may start at 0 Hz."""
    return math.log2((band_hz[1] + 50) / (band_hz[0] + 50))


def _beam(**keys: Any) -> Callable[[Spec], Spec]:
    return lambda spec: with_beam(spec, **keys)


def _tolerance(errors: dict[str, float] | None) -> Callable[[Spec], Spec]:
    """The room that the default ripple made for the old one goes with it."""

    def apply(spec: Spec) -> Spec:
        if not is_stated(spec.beam, "max_ripple_db"):
            spec = with_chosen(spec, max_ripple_db=None)
        return with_room_for_tolerance(spec.replace(tolerance=errors))

    return apply


def _zone(name: str, **keys: Any) -> Callable[[Spec], Spec]:
    kind, number = name.split()

    def apply(spec: Spec) -> Spec:
        zones: list[Zone] = list(getattr(spec, kind))
        zones[int(number) - 1] = spec.zones[name].replace(**keys)
        return spec.replace(**{kind: zones})

    return apply
