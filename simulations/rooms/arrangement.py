"""Fill a scene's gaps from a design, and turn it into rooms that can be simulated."""

import math
from pathlib import Path

import numpy as np

from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import regions
from firbeam.core.beamformer import Beamformer, check_has_directions, has_directions
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec
from firbeam.simulations.air import Point, Shoebox, walls_for
from firbeam.simulations.rooms.scene import MAX_ORDER, Scene, Source

DEFAULT_DISTANCE_M = 1.5
_LOUDSPEAKER_M, _LOUDSPEAKER_DEG = 0.15, -30  # behind the array and under it
_CLEARANCE_M = 0.01  # between a source and a mic or wall
_STEEP_DEG = 30
_CLIPS = Path(__file__).parents[1] / "clips"


def arranged(scene: Scene, beamformer: Beamformer) -> Scene:
    """The scene with its gaps filled: the target in the beam, and interferers in a stopband."""
    if not scene.is_measured:
        check_has_directions(beamformer, "A simulated room")
    spec = beamformer.spec if has_directions(beamformer) else None
    if spec:
        look_deg = spec.beam.look_azimuth_deg, spec.beam.look_elevation_deg
        rejected_deg = _rejected_direction_deg(spec)
    elif scene.is_measured or all(each.azimuth_deg is not None for each in scene.sources):
        look_deg = rejected_deg = 0.0, 0.0
    else:
        raise InputError(
            "This design holds no spec to say where it looks. Give each source its azimuth."
        )
    # Off centre, because a symmetric room sends reflections to all mics at the same moment. An
    # array that looks up lies on a table, and one that looks down hangs from the ceiling.
    up_deg = look_deg[1]
    height = 0.4 if abs(up_deg) <= _STEEP_DEG else 0.25 if up_deg > 0 else 0.9
    array_m = scene.array_m or np.multiply(scene.size_m, (0.48, 0.44, height)).round(3)
    scene = scene.replace(array_m=array_m)

    def placed(source: Source, clip: str, at_deg: Range, distance_m: float | None) -> Source:
        reach_m = _reach_m(scene, at_deg[1] if source.elevation_deg is None else 0)
        angles = {"azimuth_deg": at_deg[0], "elevation_deg": at_deg[1]}
        return source.with_defaults(_CLIPS / clip, **angles, distance_m=distance_m or reach_m)

    near_m = spec.stopband[0].distance_m if spec and spec.stopband else None
    target = placed(scene.target, "talker.flac", look_deg, spec.beam.distance_m if spec else None)
    others = [placed(each, "interferer.flac", rejected_deg, near_m) for each in scene.interferer]
    behind = {"azimuth_deg": (look_deg[0] + 180) % 360, "elevation_deg": _LOUDSPEAKER_DEG}
    own = scene.loudspeaker and scene.loudspeaker.with_defaults(
        _CLIPS / "interferer.flac", **behind, distance_m=_LOUDSPEAKER_M
    )
    return scene.replace(target=target, interferer=others, loudspeaker=own)


def _rejected_direction_deg(spec: Spec) -> Range:
    """The azimuth and elevation of a sound that the beam should reject."""
    azimuth_deg, elevation_deg = spec.beam.look_azimuth_deg, spec.beam.look_elevation_deg
    is_steep = abs(elevation_deg) > _STEEP_DEG  # a turn of azimuth then hardly leaves the beam
    if not spec.stopband:
        level_deg = math.copysign(15, elevation_deg) if is_steep else elevation_deg
        return (azimuth_deg + 90) % 360, level_deg
    [region, *_], cone_deg = regions.zone(spec, spec.stopband[0]), spec.stopband[0].cone_deg
    around_deg = np.average(region.azimuth_deg, weights=(3, 1) if cone_deg else None)
    if cone_deg and is_steep and cone_deg[0] < 90:  # stay on the room's side of the array
        return angles_deg(region.directions(around_deg, (90 - cone_deg[0]) / 2))
    return angles_deg(region.directions(around_deg, np.mean(region.elevation_deg)))


def _reach_m(scene: Scene, elevation_deg: float) -> float:
    """The usual distance, or less where the floor or the ceiling is in the way."""
    assert scene.array_m
    rise = math.sin(math.radians(elevation_deg))
    room_m = scene.size_m[2] - scene.array_m[2] if rise > 0 else scene.array_m[2]
    if not scene.rt60_s or room_m <= 0.1 or abs(rise) * DEFAULT_DISTANCE_M < room_m - _CLEARANCE_M:
        return DEFAULT_DISTANCE_M
    return round(0.85 * room_m / abs(rise), 3)


def shoeboxes(scene: Scene, beamformer: Beamformer, shifts_m: Floats) -> list[Shoebox]:
    """One for each source of an arranged scene, with the mics displaced by `shifts_m`."""
    absorption, order = _walls(scene, beamformer.speed_of_sound_m_s)
    origin_m = np.array(scene.array_m)
    mics_m = origin_m + beamformer.array.positions_m + shifts_m
    sources_m = [origin_m + source.offset_m for source in scene.sources]
    names = ["The target", *(f"Interferer {n}" for n in range(1, len(scene.interferer) + 1))]
    names += ["The loudspeaker"] * bool(scene.loudspeaker)
    for number, mic_m in enumerate(mics_m, 1):
        _check_inside(scene, f"Mic {number}", mic_m, "Move the array")
    for name, source_m in zip(names, sources_m, strict=True):
        _check_inside(scene, name, source_m, "Bring it nearer")
        if np.linalg.norm(mics_m - source_m, axis=1).min() < _CLEARANCE_M:
            raise InputError(f"{name} touches a mic. Move it farther away.")
    mics = tuple(map(_point, mics_m))
    rate_hz, speed_m_s = beamformer.sample_rate_hz, beamformer.speed_of_sound_m_s
    return [
        Shoebox(scene.size_m, absorption, order, _point(source_m), mics, rate_hz, speed_m_s)
        for source_m in sources_m
    ]


def _walls(scene: Scene, speed_of_sound_m_s: float) -> tuple[float, int]:
    """The absorption and the reflection order."""
    if scene.rt60_s == 0:
        return 1.0, 0
    absorption, order = walls_for(scene.rt60_s, scene.size_m, speed_of_sound_m_s)
    if absorption > 1:
        shortest_s = np.ceil(100 * walls_for(1.0, scene.size_m, speed_of_sound_m_s)[0]) / 100
        raise InputError(
            f"A {_size(scene)} room cannot have an RT60 of {scene.rt60_s:g} s, even if its walls "
            f"absorb everything. Give at least {shortest_s:g} s, or 0 for no walls."
        )
    if scene.max_order is None and order > MAX_ORDER:
        raise InputError(
            f"An RT60 of {scene.rt60_s:g} s in a {_size(scene)} room takes reflections of order "
            f"{order}, over the limit of {MAX_ORDER}. Shorten it, or set a maximum order to cut "
            "off its tail."
        )
    return absorption, order if scene.max_order is None else scene.max_order


def _check_inside(scene: Scene, name: str, point_m: Floats, fix: str) -> None:
    clearance_m = np.minimum(point_m, np.subtract(scene.size_m, point_m)).min()
    if scene.rt60_s and clearance_m < _CLEARANCE_M:
        x, y, z = point_m
        raise InputError(
            f"{name} is at ({x:.2f}, {y:.2f}, {z:.2f}) m, outside the {_size(scene)} room. "
            f"{fix}, or enlarge the room."
        )


def _size(scene: Scene) -> str:
    return " × ".join(f"{side:g}" for side in scene.size_m) + " m"


def _point(coordinates: Floats) -> Point:
    x, y, z = coordinates.tolist()
    return x, y, z
