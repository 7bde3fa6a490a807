"""The tables of a spec."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    model_validator,
)

from firbeam.core.acoustics.propagation import apart_deg, towards
from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.audio.decoders import AudioArray
from firbeam.core.audio.sources import as_sources, holds_arrays
from firbeam.core.dsp.decibels import from_db
from firbeam.core.errors import InputError
from firbeam.core.files.schema import Count, Model, Number
from firbeam.core.mic_array import Array, SampleRate, Stream
from firbeam.core.spec import values
from firbeam.core.spec.ranges import as_range, sectors_meet, show, unwrap

MAX_ZONES = 32  # of each kind, and sectors in each
DEFAULT_LIMITS = {"max_ripple_db": 1.0, "min_wng_db": 0.0, "max_gain_db": 3.0}  # of [beam]

_Distance = Annotated[Number, Field(gt=0, le=1e4)]
_Sectors = Annotated[
    tuple[values.Sector, ...],
    Field(min_length=1, max_length=MAX_ZONES),
    BeforeValidator(values.listed_sectors),
]


class Table(Model):
    """A table that tells a user where a misplaced key belongs."""

    place: ClassVar[str]

    @classmethod
    def _hint(cls, key: str) -> str:
        homes = [table.place for table in Table.__subclasses__() if key in table.model_fields]
        return f"It belongs {' or '.join(homes)}." if homes else super()._hint(key)


@dataclass(frozen=True)
class _Chosen:
    """The keys that firbeam set. Who set a value makes no two tables differ."""

    keys: frozenset[str] = field(default=frozenset(), compare=False)


class Beam(Table):
    """The `[beam]` table: what to pass, and how robustly.

    Parameters
    ----------
    look_deg : float
        The talker's azimuth. It can be left to a talker recording.
    passband_deg : (float, float), optional
        The azimuths over which the ripple limit holds. The default is the look direction alone.
    band_hz : (float, float), optional
        The default is 100 Hz to 0.45 of the rate, and at most 16 kHz.
    max_ripple_db : float, optional
        The default is 1 dB for least noise or a "max" stopband, and otherwise none.
    min_wng_db : float or list of (hz, db)
        The floor on white noise gain.
    delay_samples : float, optional
        The default is the middle of the filters.
    max_gain_db : float
        The cap in every direction, up to Nyquist. `inf` lifts it.
    elevation_deg : float or (float, float)
    distance_m : float, optional
        The talker's. The default is the far field.

    Examples
    --------
    >>> firbeam.Beam(look_deg=30, min_wng_db=-5)
    Beam(look_deg=30.0, min_wng_db=-5.0)
    """

    place = "under [beam]"

    look_deg: values.Azimuth | None = None
    passband_deg: values.Sector | None = None
    band_hz: values.Band | None = None
    max_ripple_db: Annotated[Number, Field(gt=0, le=60)] | None = None
    min_wng_db: values.Floor = DEFAULT_LIMITS["min_wng_db"]
    delay_samples: Annotated[Number, Field(ge=0)] | None = None
    max_gain_db: values.Cap = DEFAULT_LIMITS["max_gain_db"]
    elevation_deg: values.Elevations = 0.0
    distance_m: _Distance | None = None

    _chosen: _Chosen = PrivateAttr(_Chosen())

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        changed = super().replace(**changes)
        changed._chosen = _Chosen(self._chosen.keys.difference(changes))
        return changed

    @model_validator(mode="after")
    def _looks_into_passband(self) -> Self:
        if self.look_deg is None or self.passband_deg is None:
            return self
        if not sectors_meet(self.passband_deg, (self.look_deg, self.look_deg)):
            raise ValueError(
                f"look_deg {self.look_deg:g} is outside passband_deg {show(self.passband_deg)}, "
                "which runs counter-clockwise. Move one of them, or swap the range's ends"
            )
        return self

    @property
    def look_azimuth_deg(self) -> float:
        """`look_deg`, for work that cannot do without it."""
        if self.look_deg is None:
            raise InputError(
                "beam.look_deg is missing. Add it, or give a talker recording to find it from."
            )
        return self.look_deg

    @property
    def look_elevation_deg(self) -> float:
        return sum(as_range(self.elevation_deg)) / 2

    @property
    def look_direction(self) -> Floats:
        """The unit vector, shape (1, 3)."""
        return towards([self.look_azimuth_deg], self.look_elevation_deg)

    @property
    def sector_deg(self) -> Range:
        """`passband_deg`, with its default filled in."""
        return self.passband_deg or as_range(self.look_azimuth_deg)

    @property
    def reach_deg(self) -> float:
        """The widest angle between the look direction and the rest of the passband."""
        azimuth_deg = np.linspace(*unwrap(self.sector_deg), 73)[:, None]
        directions = towards(azimuth_deg, np.linspace(*as_range(self.elevation_deg), 9))
        return float(apart_deg(directions, self.look_direction).max())

    def wng_floor_db(self, hz: Floats) -> Floats:
        """The floor at each frequency: straight lines between its points, level beyond them."""
        points = self.min_wng_db if isinstance(self.min_wng_db, tuple) else ((0, self.min_wng_db),)
        return np.interp(hz, [point[0] for point in points], [point[1] for point in points])


def chosen(beam: Beam, **limits: Any) -> Beam:
    """A copy with limits that firbeam has set, and the user has not."""
    changed = beam.replace(**limits)
    changed._chosen = _Chosen(beam._chosen.keys.union(limits))
    return changed


def is_stated(beam: Beam, key: str) -> bool:
    """Whether the user gave a key its value, even if that is the default."""
    return key in beam.model_fields_set - beam._chosen.keys and getattr(beam, key) is not None


def unstated_limits(beam: Beam) -> dict[str, float]:
    """Those that are in force though the user did not state them, but for an implied ripple."""
    limits = {key: getattr(beam, key) for key in DEFAULT_LIMITS if not is_stated(beam, key)}
    return {key: db for key, db in limits.items() if db is not None}


class Passband(Table):
    """A `[[passband]]` table: directions that may lose only so much.

    Parameters
    ----------
    max_loss_db : float
        Below unity gain.
    angles_deg : list of (float, float), optional
        Ranges of azimuth.
    within_deg : float, optional
        In place of `angles_deg`, a cone about the look direction.
    band_hz, elevation_deg, distance_m : optional
        The defaults are the beam's.

    Examples
    --------
    >>> firbeam.Passband(within_deg=15, max_loss_db=3)
    Passband(max_loss_db=3.0, within_deg=15.0)
    """

    place = "under [[passband]]"

    max_loss_db: Annotated[Number, Field(ge=0, le=60)]
    angles_deg: _Sectors | None = None
    within_deg: Annotated[Number, Field(gt=0, le=180)] | None = None
    band_hz: values.Band | None = None
    elevation_deg: values.Elevations | None = None
    distance_m: _Distance | None = None

    @model_validator(mode="after")
    def _has_directions(self) -> Self:
        _check_directions(self, "within_deg")
        return self

    @property
    def cone_deg(self) -> Range | None:
        """The angles from the look direction that it spans, if it is a cone."""
        return None if self.within_deg is None else (0.0, self.within_deg)


class Stopband(Table):
    """A `[[stopband]]` table: directions to reject.

    Parameters
    ----------
    angles_deg : list of (float, float), optional
        Ranges of azimuth.
    min_attenuation_db : float or "max"
        Below unity gain. "max" is as much as the other limits allow, which the design then states.
    beyond_deg : float, optional
        In place of `angles_deg`, all that is further than this from the look direction.
    band_hz, elevation_deg : optional
        The defaults are the beam's.
    distance_m : float, optional
        The default is the far field.

    Examples
    --------
    >>> firbeam.Stopband(angles_deg=[(120, 240)], min_attenuation_db=10)
    Stopband(angles_deg=((120.0, 240.0),), min_attenuation_db=10.0)
    """

    place = "under [[stopband]]"

    angles_deg: _Sectors | None = None
    min_attenuation_db: values.Attenuation
    beyond_deg: Annotated[Number, Field(gt=0, le=180)] | None = None
    band_hz: values.Band | None = None
    elevation_deg: values.Elevations | None = None
    distance_m: _Distance | None = None

    @model_validator(mode="after")
    def _has_directions(self) -> Self:
        _check_directions(self, "beyond_deg")
        return self

    @property
    def cone_deg(self) -> Range | None:
        """The angles from the look direction that it spans, if it is the outside of a cone."""
        return None if self.beyond_deg is None else (self.beyond_deg, 180.0)

    @property
    def is_max(self) -> bool:
        return self.min_attenuation_db == "max"

    @property
    def floor_db(self) -> float:
        """The attenuation that taps are held to. Until it has been found, "max" asks for 0 dB."""
        return 0.0 if isinstance(self.min_attenuation_db, str) else self.min_attenuation_db


Zone: TypeAlias = Passband | Stopband


def _check_directions(zone: Zone, cone_key: str) -> None:
    if (zone.angles_deg is None) == (zone.cone_deg is None):
        raise ValueError(f"give exactly one of angles_deg and {cone_key}")
    if zone.cone_deg and zone.elevation_deg is not None:
        raise ValueError(
            f"{cone_key} covers every elevation. Remove elevation_deg, or use angles_deg"
        )


class Tolerance(Table):
    """The `[tolerance]` table: how far each mic may be off, either way.

    Parameters
    ----------
    gain_db, phase_deg : float
    position_m : float
        On each axis.

    Examples
    --------
    >>> firbeam.Tolerance(gain_db=0.5)
    Tolerance(gain_db=0.5)
    """

    place = "under [tolerance]"

    gain_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    phase_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    position_m: Annotated[Number, Field(ge=0, le=0.1)] = 0.0


class Recordings(Table):
    """The `[recordings]` table: audio from the array itself, to learn from.

    Parameters
    ----------
    talker, noise : path, array of shape (frames, channels), (array, rate), or a list of these
        The talker, with some pauses; the noise alone.
    sample_rate_hz : int, optional
        That of arrays which bring none. It is no key of a spec file.
    channels : str or list of int, optional
        The mics' channels, counting from 1.
    raw, raw_rate_hz, raw_channels : str, int, int, optional
        The encoding, rate and channel count of files that have no header.

    Examples
    --------
    >>> from firbeam.design import Recordings
    >>> Recordings(talker="me.wav", channels="2-5").channels
    (2, 3, 4, 5)
    >>> Recordings(talker=np.zeros((16000, 4)), sample_rate_hz=16000)
    Recordings(talker=(the talker array,))
    """

    place = "under [recordings]"

    talker: values.Takes = ()
    noise: values.Takes = ()
    channels: values.ChannelList | None = None
    raw: str | None = None
    raw_rate_hz: SampleRate | None = None
    raw_channels: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _arrays_with_their_rates(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if not (roles := [key for key in ("talker", "noise") if holds_arrays(fields.get(key))]):
            return fields
        rate_hz = (fields := dict(fields)).pop("sample_rate_hz", None)
        return fields | {role: as_sources(fields[role], rate_hz, role) for role in roles}

    @property
    def sources(self) -> Sequence[Path | AudioArray]:
        return *self.talker, *self.noise

    @property
    def files(self) -> Sequence[Path]:
        return [each for each in self.sources if isinstance(each, Path)]


class Responses(Table):
    """The `[responses]` table: the array's measured response to each direction.

    Parameters
    ----------
    file : path
        A SOFA file, or a CSV file that lists a WAV for each direction.
    channels : str or list of int, optional
        The mics' channels, counting from 1. The default is all.
    distance_m : float, optional
        Of the sources to use, where a SOFA file has several. The default is the farthest.

    Examples
    --------
    >>> from firbeam.design import Responses
    >>> spec = firbeam.Spec(responses=Responses(file="head.sofa"), beam={"look_deg": 0})
    """

    place = "under [responses]"

    file: values.File
    channels: values.ChannelList | None = None
    distance_m: _Distance | None = None


class Calibration(Table):
    """The `[calibration]` table: how much louder and later than nominal each mic is.

    Parameters
    ----------
    gain_db, delay_us : list of float, shape (mics,), optional
        The defaults are zeros.

    Examples
    --------
    >>> from firbeam.design import Calibration
    >>> spec = firbeam.preset("laptop").replace(calibration=Calibration(gain_db=[0.4, -0.4]))
    """

    place = "under [calibration]"

    gain_db: tuple[Annotated[Number, Field(ge=-40, le=40)], ...] | None = None
    delay_us: tuple[Annotated[Number, Field(ge=-10_000, le=10_000)], ...] | None = None

    def response(self, hz: Floats) -> Complexes:
        """What each mic does to sound: (frequencies, mics), or one column if no key is set."""
        delays = np.exp(-2e-6j * np.pi * np.outer(hz, self.delay_us or 0.0))
        return np.asarray(from_db(self.gain_db or 0.0) * delays)


class ArrayTable(Table):
    place = "under [array]"

    mics: Count | None = None
    spacing_m: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    positions_m: Any = None
    preset: str | None = None
    file: str | None = None
    stream: Stream | None = None


def _read_array(value: Any) -> Array | None:
    if value is None or isinstance(value, Array):
        return value
    if not isinstance(value, dict | ArrayTable):
        raise ValueError(
            'should be a table, such as { preset = "..." }, { file = "..." } or { positions_m = '
            "[...] }. In Python, Array.preset(name), Array.load(path) and Array(positions_m) do too"
        )
    table = ArrayTable.model_validate(value)
    match table.model_dump(exclude={"stream"}, exclude_none=True):
        case {"mics": mics, "spacing_m": spacing_m, **rest} if not rest:
            array = Array.line(mics, spacing_m)
        case {"mics": mics, **rest} if not rest and not table.stream:
            return Array.unplaced(mics)
        case {"positions_m": positions_m, **rest} if not rest:
            array = Array(positions_m)
        case {"preset": name, **rest} if not rest:
            array = Array.preset(name)
        case {"file": path, **rest} if not rest:
            array = Array.load(path, wavelength_m=np.inf)  # the spec judges its size
        case _:
            raise ValueError("give exactly one of: mics with spacing_m; positions_m; preset; file")
    return Array(array.positions_m, stream=table.stream or array.stream)


def _write_array(array: Array | None) -> dict[str, Any] | None:
    """Always as positions, so that a design does not depend on a file or preset that may change."""
    if array is None:
        return None
    if not array.is_placed:
        return {"mics": array.mics}
    stream = {"stream": array.stream.model_dump()} if array.stream else {}
    return {"positions_m": array.positions_m.tolist(), **stream}


ArrayValue = Annotated[Array | None, PlainValidator(_read_array), PlainSerializer(_write_array)]
