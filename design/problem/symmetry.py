"""The symmetries that an array and a spec share (the paper's section III-A, for any geometry)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats, Indices, Range
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import as_range, unwrap
from firbeam.core.spec.tables import Passband


@dataclass(frozen=True, eq=False)
class Mode:
    """A pattern across the mics that shares one filter. Its length is 1."""

    pattern: Floats
    parity: int  # the filter is symmetric in time (1), antisymmetric (-1) or free (0)


def modes(spec: Spec, *, linear_phase: bool) -> list[Mode]:
    """Orthonormal modes that span all taps with the spec's symmetries.

    A mirror gives mirrored mics the same filter. Linear phase gives opposite mics time-reversed
    filters, so their sum is symmetric in time and their difference antisymmetric.
    """
    identity = np.eye(spec.mics)
    projector = identity
    for image in _mirrors(spec):
        projector = projector @ (identity + identity[image]) / 2
    opposite = opposite_mics(spec) if linear_phase else None
    if opposite is None:
        return [Mode(pattern, 0) for pattern in _tied_patterns(projector)]
    return [
        Mode(pattern, parity)
        for parity in (1, -1)
        for pattern in _tied_patterns(projector @ (identity + parity * identity[opposite]))
    ]


def opposite_mics(spec: Spec) -> Indices | None:
    """For each mic at p, the one at -p; None unless a far-field spec has them all."""
    if spec.beam.distance_m or any(each.distance_m for each in spec.zones.values()):
        return None
    return _images(spec, -np.eye(3))


def mic_order(source: Spec, target: Spec) -> Indices | None:
    """For each mic, whose filter it takes if a design for `source` is to serve `target`.

    None unless a turn or a mirror maps the array onto itself, and the one spec onto the other.
    """
    old_deg, new_deg = source.beam.look_azimuth_deg, target.beam.look_azimuth_deg
    turn = np.array([towards(old_deg - new_deg), towards(old_deg - new_deg + 90), (0, 0, 1)])
    normal = towards((old_deg + new_deg) / 2 + 90)
    for side, transform in ((1, turn), (-1, np.eye(3) - 2 * np.outer(normal, normal))):
        # Published positions are rounded, so the caller measures the result.
        images = _images(source, transform, within_m=1e-4)
        if images is not None and _limit_boxes(source, side, 1) == _limit_boxes(target, 1, 1):
            return images
    return None


def _mirrors(spec: Spec) -> Iterator[Indices]:
    """Each mic's image in the upright plane through the look direction, and in the horizon."""
    if spec.is_blind:
        return
    sideways, upward = towards(spec.beam.look_azimuth_deg + 90), towards(0, 90)
    for normal, side, up in ((sideways, -1, 1), (upward, 1, -1)):
        images = _images(spec, np.eye(3) - 2 * np.outer(normal, normal))
        if images is not None and _limit_boxes(spec, side, up) == _limit_boxes(spec, 1, 1):
            yield images


def _limit_boxes(spec: Spec, side: int, up: int) -> set[tuple[float, ...]]:
    """The spec's regions as comparable numbers; -1 flips them sideways or upside down."""

    def box(sector: Range, elevation_deg: Range, *demand: float) -> tuple[float, ...]:
        low, high = unwrap(sector)
        middle = round(side * ((low + high) / 2 - spec.beam.look_azimuth_deg), 6) % 360
        elevations = sorted(up * elevation for elevation in elevation_deg)
        return tuple(np.round([middle, high - low, *elevations, *demand], 6))

    boxes = {box(spec.beam.sector_deg, as_range(spec.beam.elevation_deg))}
    for zone in spec.zones.values():  # a cone has every symmetry that the look direction has
        level = (zone.max_loss_db,) if isinstance(zone, Passband) else (zone.floor_db, zone.is_max)
        demand = *level, zone.distance_m or 0, *spec.zone_band_hz(zone)
        elevation_deg = spec.zone_elevation_deg(zone)
        boxes |= {box(each, elevation_deg, *demand) for each in zone.angles_deg or ()}
    return boxes


def _images(spec: Spec, transform: Floats, within_m: float = 1e-9) -> Indices | None:
    """The mic that each mic lands on under a transform, if that is a symmetry to build in."""
    if spec.symmetry == "none" or (positions_m := spec.acoustics.ideal_positions_m) is None:
        return None
    gaps_m = np.linalg.norm((positions_m @ transform)[:, None] - positions_m, axis=2)
    return gaps_m.argmin(axis=1) if gaps_m.min(axis=1).max() < within_m else None


def _tied_patterns(projector: Floats) -> Iterator[Floats]:
    """One unit row for each set of mics that a projector ties together."""
    for mic, row in enumerate(projector):
        if row[mic] and not row[:mic].any():
            yield row / np.linalg.norm(row)
