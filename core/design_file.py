"""The JSON of a design file. `docs/files.md` describes it."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from firbeam.core.acoustics.learned import Learned
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.core.aliases import FilePath
from firbeam.core.analysis.self_check import SelfCheck
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_output, write_text
from firbeam.core.files.schema import Model, in_file, nearest
from firbeam.core.files.text import read_json
from firbeam.core.spec import Spec
from firbeam.core.spec.spec import with_chosen
from firbeam.core.spec.tables import DEFAULT_LIMITS, Beam, unstated_limits
from firbeam.core.spec.wanted import fits_version_1

FORMAT_VERSION = 3
REQUIRED_KEYS = ("sample_rate_hz", "speed_of_sound_m_s", "positions_m", "taps", "delay_samples")


class _Origin(Model):
    """What a design was made for, and from."""

    spec: Spec | None = None
    learned: Learned | None = None
    measured: ResponseSet | None = None


def read_design(path: FilePath) -> dict[str, Any]:
    """The keywords of a `Beamformer`."""
    if Path(path).suffix.lower() == ".toml":
        raise InputError(f"{path} is a spec. Turn it into a design with `firbeam design` first.")
    if Path(path).suffix.lower() in (".wav", ".flac", ".raw", ".pcm"):
        raise InputError(f"{path} is audio, not a design. Give the design's JSON file first.")
    stored = read_json(path)
    with in_file(path):
        _check_format(stored)
        if stored["version"] == 1:
            stored = {key: value for key, value in stored.items() if not _is_users(key, value)}
        origin = _Origin(**{key: stored[key] for key in _Origin.model_fields if key in stored})
        keys = (*REQUIRED_KEYS, "baseline", "self_check")
        spec = origin.spec and origin.spec.knowing(learned=origin.learned, measured=origin.measured)
        if spec and spec.responses and not spec.measured:
            raise InputError("'measured' is missing. Design again, or restore the file.")
        if spec and spec.is_blind and not spec.learned:
            raise InputError("'learned' is missing. Design again, or restore the file.")
        spec = spec and _with_unstated(spec, stored.get("unstated"))
        return {key: stored[key] for key in keys if key in stored} | {"spec": spec}


def _with_unstated(spec: Spec, saved: Any) -> Spec:
    """A saved spec has every limit written out. One that was edited since then is the user's."""
    limits = saved if isinstance(saved, dict) else unstated_limits(Beam())
    own = {key: getattr(spec.beam, key) for key in DEFAULT_LIMITS}
    return with_chosen(spec, **{key: db for key, db in own.items() if limits.get(key) == db})


def _is_users(key: str, value: Any) -> bool:
    """Version 1 leaves all other keys to the user, even under a name that a later one took."""
    later: dict[str, type[Model]] = {
        "learned": Learned,
        "measured": ResponseSet,
        "self_check": SelfCheck,
    }
    if key in later and isinstance(value, dict):
        with suppress(InputError):
            later[key](**value)
            return False
    return key in later


def write_design(path: FilePath, required: dict[str, Any], spec: Spec | None, **more: Any) -> None:
    """Write the lowest version that holds it all, so that older releases read what they can."""
    check_design_path(path)
    stored = {"format": "firbeam", "version": _lowest_version(spec)} | required
    stored |= {"spec": spec and spec.tables(), "unstated": spec and unstated_limits(spec.beam)}
    stored |= more
    if spec:
        stored |= {"learned": _dumped(spec.learned), "measured": _dumped(spec.measured)}
    stored = {key: value for key, value in stored.items() if value is not None or key in required}
    write_text(path, _readable_json(stored) + "\n")


def _dumped(table: Model | None) -> dict[str, Any] | None:
    return table.model_dump(mode="json", exclude_none=True) if table else None


def _lowest_version(spec: Spec | None) -> int:
    if spec and (spec.is_blind or spec.max_stopbands):
        return 3
    if spec and spec.responses and spec.responses.distance_m:
        return 3
    return 1 if spec is None or fits_version_1(spec) else 2


def check_design_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse a path that a design should not be saved to."""
    check_output(path, inputs)
    if Path(path).suffix.lower() == ".toml":
        raise InputError(f"{path} is named like a spec. End a design's name in .json.")


def _check_format(stored: dict[str, Any]) -> None:
    if str(stored.get("format")).lower() != "firbeam":
        raise InputError(
            'not a design file: it lacks "format": "firbeam". Make one with `firbeam design`.'
        )
    version = stored.get("version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, and this firbeam reads up to {FORMAT_VERSION}. "
            "Upgrade firbeam."
        )
    if version not in range(1, FORMAT_VERSION + 1) or isinstance(version, bool):
        raise InputError(f'"version" is {version!r:.40}. Give "version": 1.')
    for key in REQUIRED_KEYS:
        if key not in stored:
            strangers = (name for name in stored if name not in REQUIRED_KEYS)
            typos = [name for name in strangers if nearest(name, [key]).endswith("?")]
            fix = f"Is '{typos[0]}' meant to be it?" if typos else "Add it."
            raise InputError(f"'{key}' is missing. {fix}")


def _readable_json(value: Any, indent: str = "") -> str:
    """JSON with one line for each list of numbers, so that each mic's taps stay together."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(k)}: {_readable_json(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple | dict):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{indent}]"
    return json.dumps(value)
