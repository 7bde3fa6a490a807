"""Turn the text of `firbeam simulate`'s options into tolerances, sources and scenes."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from firbeam.core import InputError
from firbeam.simulations import Loudspeaker, Scene, Source

_Source = TypeVar("_Source", bound=Source)


def number_list(text: str) -> list[float]:
    """Numbers as in 6,5,3 or 6x5x3."""
    try:
        return [float(part) for part in re.split("[,x×]", text.replace("−", "-"))]
    except ValueError:
        raise InputError(f"'{text}' is not a list of numbers. Put commas between them.") from None


def mic_errors(
    gain_db: float | None, phase_deg: float | None, position_mm: float | None
) -> dict[str, float]:
    """The fields of a `Tolerance` that were given."""
    if position_mm is not None and not 0 <= position_mm <= 100:
        raise InputError(f"--position-mm is {position_mm:g}. Give 0 to 100.")
    position_m = None if position_mm is None else position_mm / 1000
    return _given({"gain_db": gain_db, "phase_deg": phase_deg, "position_m": position_m})


def overridden(
    scene: Scene,
    settings: Mapping[str, Any],
    errors: Mapping[str, float],
    target: str | None,
    interferers: Sequence[str] | None,
    distance_m: float | None,
    sir_db: float | None,
    own: Loudspeaker | None = None,
) -> Scene:
    """A scene with whichever options were given put in place of its own values."""
    talker = _source(target, scene.target) if target else scene.target
    others = [_source(text, Source()) for text in interferers] if interferers else scene.interferer
    if (talker.response or (own and not scene.loudspeaker)) and not interferers:
        others = [each for each in others if each != Source()]  # without the default one
    placed = _given({"distance_m": distance_m})
    return scene.replace(
        **_given(settings),
        target=talker.replace(**placed, **_given({"level_db": sir_db})),
        interferer=[each.replace(**placed) for each in others],
        loudspeaker=own,
        mismatch=dict(scene.mismatch or {}) | dict(errors) or None,
    )


def loudspeaker(scene: Scene, text: str | None, distance_m: float | None) -> Loudspeaker:
    """The scene's, or a new one, with whichever options were given."""
    own = scene.loudspeaker or Loudspeaker()
    return (_source(text, own) if text else own).replace(**_given({"distance_m": distance_m}))


def _source(text: str, source: _Source) -> _Source:
    """WAV, WAV@DEG, @DEG or WAV@RESPONSE. A file's name may itself hold an @."""
    name, at, where = text.rpartition("@")
    if not at or _is_file(text):
        return source.replace(file=text)
    source = source.replace(file=name or source.file)
    try:
        azimuth_deg = float(where.removesuffix("°"))
    except ValueError:
        if not _is_file(where):
            raise InputError(
                f"In '{text}', '{where}' is neither an azimuth nor a file of impulse responses. "
                "Write it as in talker.wav@30."
            ) from None
        return source.replace(azimuth_deg=None, elevation_deg=None, distance_m=None, response=where)
    return source.replace(azimuth_deg=azimuth_deg, response=None)


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}
