"""From the arguments of a command to specs and designs."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from firbeam.core import Array, Beamformer, InputError
from firbeam.core.acoustics.propagation import angles_deg
from firbeam.core.bank import read_bank
from firbeam.core.files.text import read_toml
from firbeam.core.mic_array import array_presets, principal_axes
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import show
from firbeam.core.spec.spec import geometry_file, with_beam
from firbeam.core.spec.tables import Recordings

_IN_PLANE = 0.05  # the sine of 3°
_LEVEL = 0.7  # the cosine of the tilt up to which an array lies rather than stands


def read_designs(paths: Sequence[Path]) -> tuple[list[Path], list[Beamformer]]:
    """The files and their designs. A folder stands for all of its own, by look direction."""
    found: list[tuple[Path, Beamformer]] = []
    for path in paths:
        found += read_bank(path).items() if path.is_dir() else [(path, Beamformer.load(path))]
    return [path for path, _ in found], [beam for _, beam in found]


def load_spec(source: str, recordings: dict[str, Any] | None = None) -> Spec:
    """A spec file, or else the preset of that name."""
    if _is_a_file_name(source):
        return Spec.load(source, recordings=recordings)
    from firbeam.design import preset

    try:
        return preset(source)
    except InputError as error:
        if source.lower() in array_presets():
            raise InputError(f"'{source}' is an array. Give it as --array {source}.") from None
        raise InputError(f"There is no file '{source}'. {error}") from None


def load_array(source: str) -> Array:
    """A file of positions, or else the preset of that name."""
    return Array.load(source) if _is_a_file_name(source) else Array.preset(source)


def spec_from(
    source: str | None, array: str | None, aim: dict[str, float | None], **options: Any
) -> Spec:
    """A spec, or the defaults for an array or for a talker recording alone.

    Each angle of the `aim` that was given replaces its key in `[beam]`, and each other option its
    key in `[recordings]`.
    """
    recordings = {key: value for key, value in options.items() if value}
    talker = {"talker": recordings["talker"]} if "talker" in recordings else None
    if source is not None and array is None:
        spec = load_spec(source, talker)
    elif source is None and array is not None:
        spec = Spec(array=load_array(array))
    elif source is None and talker:
        spec = Spec(recordings=Recordings(**talker))
    else:
        raise InputError("Give either a spec, or --array with --look-deg, or --talker alone.")
    if angles := {key: angle for key, angle in aim.items() if angle is not None}:
        spec = with_beam(spec, **angles)
    return _with_recordings(spec, recordings) if recordings else spec


def _with_recordings(spec: Spec, given: dict[str, Any]) -> Spec:
    spec = spec.replace(recordings=dict(spec.recordings or {}) | given)
    if not (spec.recordings and spec.recordings.files):
        raise InputError("--channels and --raw describe a recording. Give --talker or --noise too.")
    return spec


def spec_files(source: str, spec: Spec) -> list[Path]:
    """The files that a spec was loaded from, and those that it names."""
    path = Path(source)
    files = [path, *spec.files]
    if spec.responses:
        from firbeam.measured.responses.formats import files_of

        files += files_of(spec.responses)
    with suppress(InputError):  # a preset's name, or itself a geometry file
        files += filter(None, [geometry_file(path, read_toml(path))])
    return files


def choices(given: Spec, used: Spec) -> list[str]:
    """What the designer filled in, as sentences."""
    beam = used.beam
    stated = given.model_fields_set | {key for key, value in given.beam if value is not None}
    chosen: dict[str, Any] = {
        "sample_rate_hz": "sample_rate_hz" not in stated and used.sample_rate_hz,
        "band_hz": "band_hz" not in stated and show(used.band_hz),
        "taps": not given.taps and used.taps,
        "max_gain_db": beam.max_gain_db != given.beam.max_gain_db and f"{beam.max_gain_db:g}",
    }
    if given.max_stopbands and not used.max_stopbands:
        chosen["min_attenuation_db"] = f"{used.stopband[given.max_stopbands[0]].floor_db:g}"
        if "max_ripple_db" not in stated and beam.max_ripple_db:
            chosen["max_ripple_db"] = f"{beam.max_ripple_db:g}"
    keys = ", ".join(f"{key} = {value}" for key, value in chosen.items() if value)
    sentences = [f"Chose {keys}."] if keys else []
    if used.is_blind:
        sentences.append(
            f"Learned the talker on {used.mics} mics with no positions, so the design knows no "
            "directions."
        )
    elif given.beam.look_deg is None:
        height = f", elevation {beam.look_elevation_deg:g}°" if beam.look_elevation_deg else ""
        sentences.append(f"Found the talker at {beam.look_deg:g}°{height}.")
    return sentences


def doubts_of_aim(given: Spec, used: Sequence[Spec]) -> list[str]:
    """A note if a flat array's beams all lie in its plane, and no elevation was stated or heard."""
    is_heard = given.recordings and given.recordings.talker
    if "elevation_deg" in given.beam.model_fields_set or is_heard or not given.array:
        return []
    axes, dimensions = principal_axes(given.array.positions_m)
    normal = axes[2]
    if dimensions != 2 or any(abs(each.look_direction[0] @ normal) > _IN_PLANE for each in used):
        return []
    fix = "above it, or below one on a ceiling. Give --elevation-deg, such as 30 on a table"
    if abs(normal[2]) < _LEVEL:
        facing_deg = round(angles_deg(normal)[0]) % 180
        fix = f"in front of it, toward {facing_deg}° or {facing_deg + 180}°. Check the azimuth"
    return [
        f"Note: this flat array is aimed along its own plane, and most talkers are {fix}. "
        "--elevation-deg 0 keeps this aim."
    ]


def _is_a_file_name(text: str) -> bool:
    path = Path(text)
    return path.is_file() or bool(path.suffix) or len(path.parts) > 1
