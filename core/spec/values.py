"""The kinds of value that a spec holds, each with its checks."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from firbeam.core.aliases import Range
from firbeam.core.audio.channels import parse_channels
from firbeam.core.audio.decoders import AudioArray
from firbeam.core.files.schema import Count, NotAFlag, Number


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _pair(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not _is_list(value) or len(value) != 2:
        raise ValueError(f"should be a range of two numbers, [from, to], not {value!r:.40}")
    return value


def _rising(value: Range) -> Range:
    if value[0] > value[1]:
        raise ValueError(f"should run from low to high: write [{value[1]:g}, {value[0]:g}]")
    return value


def _not_empty(band: Range) -> Range:
    if band[0] == band[1]:
        raise ValueError("has no width. Give two different frequencies")
    return band


def _one_turn(sector: Range) -> Range:
    if abs(sector[1] - sector[0]) > 360:
        raise ValueError("spans more than a full turn. Give at most 360 degrees")
    return sector


def listed_sectors(sectors: Any) -> Any:
    """Let [0, 60] stand for [[0, 60]]."""
    flat = _is_list(sectors) and sectors and isinstance(sectors[0], int | float)
    return [sectors] if flat else sectors


def _by_frequency(points: tuple[Range, ...]) -> tuple[Range, ...]:
    if any(left[0] >= right[0] for left, right in pairwise(points)):
        raise ValueError("should list its [hz, db] points by rising frequency")
    return points


def _form(kind: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(kind, config={"defer_build": True})  # as our models do


def _number_or_list(number: Any, listed: Any) -> PlainValidator:
    """Validate as one or the other, so that an error speaks only of the form that was used."""
    forms = _form(number), _form(listed)
    return PlainValidator(lambda given: forms[_is_list(given)].validate_python(given))


def _number_or_max(number: Any) -> PlainValidator:
    form = _form(number)

    def validate(given: Any) -> Any:
        if not isinstance(given, str) or any(map(str.isdigit, given)):
            return form.validate_python(given)
        if given.strip().lower() != "max":
            raise ValueError(f'should be a number or "max", not {given!r:.40}')
        return "max"

    return PlainValidator(validate)


def _path(value: Any) -> Any:
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"should be a file's name, not {value!r:.40}")
    if min(str(value)) < " ":  # TOML reads the \t of "clips\talker.wav" as a tab
        raise ValueError(f"{value!r:.60} holds a control character. Write it with forward slashes")
    return value


def _channels(value: Any) -> Any:
    return parse_channels(value if isinstance(value, list | tuple | range) else str(value))


Hz = Annotated[Number, Field(ge=0, le=1e6)]
Db = Annotated[Number, Field(ge=-120, le=120)]
Azimuth = Annotated[Number, Field(ge=-360, le=720)]
_Elevation = Annotated[Number, Field(ge=-90, le=90)]
_Pair = BeforeValidator(_pair)
_AsGiven = PlainSerializer(lambda value: value)
Band = Annotated[tuple[Hz, Hz], _Pair, AfterValidator(_rising), AfterValidator(_not_empty)]
Sector = Annotated[tuple[Azimuth, Azimuth], _Pair, AfterValidator(_one_turn)]
_ElevationRange = Annotated[tuple[_Elevation, _Elevation], _Pair, AfterValidator(_rising)]
Elevations = Annotated[float | Range, _number_or_list(_Elevation, _ElevationRange), _AsGiven]
_Curve = Annotated[tuple[tuple[Hz, Db], ...], Field(min_length=1), AfterValidator(_by_frequency)]
Floor = Annotated[float | tuple[Range, ...], _number_or_list(Db, _Curve), _AsGiven]
Cap = Annotated[
    float,
    Field(ge=0, allow_inf_nan=True),
    NotAFlag,
    AfterValidator(lambda db: db if db <= 200 else math.inf),
    PlainSerializer(lambda db: db if math.isfinite(db) else "inf", when_used="json"),
]
_Attenuation = Annotated[Number, Field(ge=0, le=120, allow_inf_nan=False)]
Attenuation = Annotated[float | Literal["max"], _number_or_max(_Attenuation), _AsGiven]
SpeedOfSound = Annotated[Number, Field(ge=50, le=10_000)]


File = Annotated[Path, BeforeValidator(_path)]
_Take = Annotated[
    Path | AudioArray,
    PlainValidator(lambda take: take if isinstance(take, AudioArray) else Path(_path(take))),
    PlainSerializer(lambda take: f"<{take}>" if isinstance(take, AudioArray) else str(take)),
]
Takes = Annotated[tuple[_Take, ...], BeforeValidator(lambda one: one if _is_list(one) else [one])]
ChannelList = Annotated[tuple[Count, ...], BeforeValidator(_channels)]
