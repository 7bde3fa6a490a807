"""A room, who talks in it, and from where."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.files.schema import Count, Model, Number, in_file
from firbeam.core.files.text import beside, read_toml
from firbeam.core.spec.tables import Tolerance
from firbeam.core.spec.values import ChannelList, File
from firbeam.simulations.air import place

MAX_INTERFERERS = 32
MAX_ORDER = 150  # 4.5 million images, and about 1.5 GB


def _three(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3:
        raise ValueError(f"should be three numbers, [x, y, z], not {value!r:.40}")
    return tuple(value)


_Side = Annotated[Number, Field(ge=0.5, le=100)]
_Place = Annotated[Number, Field(ge=0, le=100)]


class Source(Model):
    """The `[target]` table or an `[[interferer]]` table. What is left out follows the design.

    Parameters
    ----------
    file
        Its sound. By default a synthetic voice.
    azimuth_deg, elevation_deg, distance_m
        Where it stands, seen from the array.
    level_db
        At the middle mic, where sources at 0 are equally loud.
    response
        A file of measured impulse responses, in place of a position.

    Examples
    --------
    >>> firbeam.simulations.Source(azimuth_deg=0, distance_m=2).offset_m.round(9).tolist()
    [2.0, 0.0, 0.0]
    """

    file: File | None = None
    azimuth_deg: Annotated[Number, Field(ge=-360, le=720)] | None = None
    elevation_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    distance_m: Annotated[Number, Field(gt=0, le=1000)] | None = None
    level_db: Annotated[Number, Field(ge=-100, le=100)] = 0.0
    response: File | None = None

    @model_validator(mode="after")
    def _measured_or_placed(self) -> Self:
        if self.response and {self.azimuth_deg, self.elevation_deg, self.distance_m} != {None}:
            raise ValueError(
                "a measured response fixes where the source is. Remove its angles and distance"
            )
        return self

    def with_defaults(self, file: Path, **position: float) -> Self:
        defaults: dict[str, Any] = {"file": file} | ({} if self.response else position)
        return self.replace(**defaults | self.model_dump(exclude_none=True))

    @property
    def offset_m(self) -> Floats:
        """Where it stands, relative to the origin of the array."""
        return place(self.azimuth_deg or 0, self.elevation_deg or 0, self.distance_m or 0)


class Loudspeaker(Source):
    """The `[loudspeaker]` table: what the device plays itself, which `echo` can cancel.

    Parameters
    ----------
    file, azimuth_deg, elevation_deg, distance_m, response
        As for any `Source`. By default it stands 0.15 m behind the array, and 30° down.
    level_db
        At 0 it sends out as much sound as the target would at 0, so its place sets its echo.
    delay_ms
        From the playback channel to the loudspeaker.
    distortion_db
        The power of its soft clipping, beside that of what it plays.

    Examples
    --------
    >>> firbeam.Scene(loudspeaker={"distance_m": 0.1}).loudspeaker.distortion_db
    -30.0
    """

    delay_ms: Annotated[Number, Field(ge=0, le=1000)] = 20.0
    distortion_db: Annotated[Number, Field(ge=-200, le=0)] = -30.0


class Scene(Model):
    """A whole scene. Its fields are the keys of the TOML file.

    Parameters
    ----------
    size_m, rt60_s, max_order
        The room's sides, its reverberation time, and the highest order of reflection.
    array_m
        The array's origin, from a corner. By default near the middle.
    target, interferer
        A `Source`, and any number of others.
    loudspeaker
        The device's own, if it has one. It takes the place of the default interferer.
    channels
        The mics' channels in measured responses, counting from 1.
    snr_db
        The target over each mic's white noise.
    mismatch
        The mics are one random unit within this `Tolerance`.
    seed
        For the noise and the mismatch.

    Examples
    --------
    >>> len(firbeam.Scene(rt60_s=0.5, interferer=[{"azimuth_deg": 150}]).sources)
    2
    """

    size_m: Annotated[tuple[_Side, _Side, _Side], BeforeValidator(_three)] = (6.0, 5.0, 3.0)
    rt60_s: Annotated[Number, Field(ge=0, le=30)] = 0.3
    max_order: Annotated[Count, Field(ge=0, le=MAX_ORDER)] | None = None
    array_m: Annotated[tuple[_Place, _Place, _Place], BeforeValidator(_three)] | None = None
    target: Source = Field(default_factory=Source)
    interferer: Annotated[
        tuple[Source, ...],
        Field(max_length=MAX_INTERFERERS),
        BeforeValidator(lambda tables: [tables] if isinstance(tables, dict | Source) else tables),
    ] = Field(default_factory=lambda: (Source(),))
    channels: ChannelList | None = None
    snr_db: Annotated[Number, Field(ge=-60, le=200)] = 30.0
    mismatch: Tolerance | None = None
    seed: Annotated[Count, Field(ge=0)] = 0
    loudspeaker: Loudspeaker | None = None

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a TOML scene. Its audio files are looked for beside it."""
        tables = read_toml(path)
        with in_file(path):
            scene = cls(**tables)

        def located(source: Source) -> Source:
            names = source.model_dump(include={"file", "response"}, exclude_none=True)
            return source.replace(**{key: beside(path, name) for key, name in names.items()})

        others = [located(each) for each in scene.interferer]
        own = scene.loudspeaker and located(scene.loudspeaker)
        return scene.replace(target=located(scene.target), interferer=others, loudspeaker=own)

    @property
    def sources(self) -> tuple[Source, ...]:
        """The target, the interferers, and any loudspeaker."""
        return self.target, *self.interferer, *filter(None, [self.loudspeaker])

    @property
    def files(self) -> list[Path]:
        """Every audio file that the scene names."""
        return [path for each in self.sources for path in (each.file, each.response) if path]

    @property
    def is_measured(self) -> bool:
        """Whether measured impulse responses take the place of the shoebox."""
        return self.target.response is not None

    @model_validator(mode="before")
    @classmethod
    def _no_default_interferer_beside_a_loudspeaker(cls, tables: Any) -> Any:
        has_one = isinstance(tables, dict) and tables.get("loudspeaker") is not None
        return {"interferer": ()} | tables if has_one else tables

    @model_validator(mode="after")
    def _measured_throughout_or_not_at_all(self) -> Self:
        if any((each.response is not None) != self.is_measured for each in self.sources):
            raise ValueError(
                "only some sources have a measured response. Give the target and each other "
                "source one, or none"
            )
        if self.is_measured and self.mismatch and self.mismatch.position_m:
            raise ValueError("measured mics cannot be moved. Leave out the position error")
        if self.channels and not self.is_measured:
            raise ValueError("channels picks from measured responses, and there are none")
        return self
