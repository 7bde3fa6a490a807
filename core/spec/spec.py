"""What the user wants, in Hz, degrees and dB."""

import os
import re
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from firbeam.core.acoustics.corrected import Corrected
from firbeam.core.acoustics.learned import Learned
from firbeam.core.acoustics.measured_field import MeasuredField
from firbeam.core.acoustics.model import Acoustics
from firbeam.core.acoustics.propagation import Propagation, SoundField
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.core.acoustics.unplaced import TALKER
from firbeam.core.aliases import FilePath, Floats, Range
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_output, write_text
from firbeam.core.files.schema import AnyCase, Count, in_file
from firbeam.core.files.text import read_toml
from firbeam.core.mic_array import Array, SampleRate
from firbeam.core.sizes import check_size, gaps_m, middle_wavelength_m
from firbeam.core.spec.ranges import as_range, ranges_meet, sectors_meet, show
from firbeam.core.spec.tables import (
    MAX_ZONES,
    ArrayValue,
    Beam,
    Calibration,
    Passband,
    Recordings,
    Responses,
    Stopband,
    Table,
    Tolerance,
    Zone,
)
from firbeam.core.spec.values import SpeedOfSound

_Listed = BeforeValidator(lambda tables: [tables] if isinstance(tables, dict | Table) else tables)


class Spec(Table):
    """A whole spec. Its fields are the keys of the TOML file, and a dict will do for any table.

    A design's own spec also holds what its recordings and responses showed, so it needs no files.

    Parameters
    ----------
    sample_rate_hz : int
    taps : int, optional
        For each mic. The default is the fewest that come close to the bound.
    speed_of_sound_m_s : float
    minimize : {"noise", "error", "group-delay"}
    symmetry : {"auto", "none"}
        Whether to build in the symmetries that array and spec share, which is faster.
    array : Array
        Optional with `responses`, or with a talker in `recordings`.
    beam : Beam
    passband, stopband : list of Passband, list of Stopband
    tolerance, recordings, responses, calibration : optional
        The tables of those names.

    Examples
    --------
    >>> spec = firbeam.Spec(array=firbeam.Array.circle(6, radius_m=0.04), beam={"look_deg": 30})
    >>> spec.replace(taps=32).save("ring.toml")
    >>> firbeam.Spec.load("ring.toml")
    Spec(taps=32, array=<Array: 6 mics, 0.08 m across>, beam=Beam(look_deg=30.0))
    """

    place = "at the top, before any [table]"

    sample_rate_hz: SampleRate = 16_000
    taps: Annotated[Count, Field(ge=1, le=65_536)] | None = None
    speed_of_sound_m_s: SpeedOfSound = 343.0
    minimize: Annotated[Literal["noise", "error", "group-delay"], AnyCase] = "noise"
    symmetry: Annotated[Literal["auto", "none"], AnyCase] = "auto"
    array: ArrayValue = None
    beam: Beam = Field(default_factory=Beam)
    passband: Annotated[tuple[Passband, ...], Field(max_length=MAX_ZONES), _Listed] = ()
    stopband: Annotated[tuple[Stopband, ...], Field(max_length=MAX_ZONES), _Listed] = ()
    tolerance: Tolerance | None = None
    recordings: Recordings | None = None
    responses: Responses | None = None
    calibration: Calibration | None = None

    _learned: Learned | None = PrivateAttr(None)
    _measured: ResponseSet | None = PrivateAttr(None)

    @classmethod
    def load(cls, path: FilePath, *, recordings: dict[str, Any] | None = None) -> Self:
        """Read a TOML spec. The files that it names are looked for beside it.

        Each key of `recordings` replaces the file's own, so the file need not have an array.
        """
        tables, folder = read_toml(path), Path(path).parent
        if file := geometry_file(path, tables):
            tables["array"]["file"] = str(file)
        with in_file(path):
            if recordings and isinstance(own := tables.setdefault("recordings", {}), dict):
                own |= recordings
            spec = cls(**tables)
        return spec._with_files(lambda file: folder / file, but=recordings or ())

    def save(self, path: FilePath) -> None:
        """Write a TOML spec, with the array as positions, and file names relative to it."""
        if self.recordings and len(self.recordings.files) < len(self.recordings.sources):
            raise InputError(
                "A spec file names its recordings, and this spec holds arrays. Save them with "
                "write_audio and give their paths, or save the design, which needs no audio."
            )
        check_output(path, self.files)
        folder = Path(path).parent
        write_text(path, self._with_files(lambda file: _seen_from(folder, file)).as_toml())

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. What files showed stays, while it applies."""
        changed = super().replace(**changes)

        def agree(*keys: str) -> bool:
            return all(attrgetter(key)(changed) == attrgetter(key)(self) for key in keys)

        if agree("responses", "sample_rate_hz"):
            changed._measured = self._measured
            if agree("recordings", "array", "beam.look_deg", "beam.look_elevation_deg"):
                changed._learned = self._learned
        changed._check_mic_counts()
        return changed

    def tables(self) -> dict[str, Any]:
        """Plain values, with the defaults written out, for JSON or TOML."""
        unused = None if self.passband else {"passband"}
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)

    def as_toml(self, *, with_defaults: bool = False) -> str:
        import tomlkit

        tables = self.model_dump(mode="json", exclude_none=True, exclude_unset=not with_defaults)
        return tomlkit.dumps({key: value for key, value in tables.items() if value != []})

    def knowing(
        self, *, learned: Learned | None = None, measured: ResponseSet | None = None
    ) -> Self:
        """A copy that also holds what its recordings or its responses showed."""
        copy = self.replace()
        copy._learned, copy._measured = learned or self._learned, measured or self._measured
        copy._check_mic_counts()
        return copy

    @property
    def learned(self) -> Learned | None:
        return self._learned

    @property
    def measured(self) -> ResponseSet | None:
        return self._measured

    @property
    def files(self) -> list[Path]:
        """The recordings and the response file that it names."""
        recorded = self.recordings.files if self.recordings else ()
        return [*recorded, *([self.responses.file] if self.responses else [])]

    @property
    def mics(self) -> int:
        return self.mic_array.mics

    @property
    def mic_array(self) -> Array:
        """`array`, or else the mics of the measured responses."""
        if self.is_blind and not self.array:
            raise _not_read("recordings")
        return self.array or Array.unplaced(self._response_set().mics)

    @property
    def is_blind(self) -> bool:
        """Whether it has no positions and no responses, and so knows no direction."""
        return not (self.responses or (self.array and self.array.is_placed))

    @property
    def look_direction(self) -> Floats:
        """Where its acoustic model has the talker, shape (1, 3)."""
        return TALKER if self.is_blind else self.beam.look_direction

    @property
    def length(self) -> int:
        """`taps`, for work that cannot do without it."""
        if self.taps is None:
            raise InputError("The spec's taps have not been chosen yet. Design it, or give taps.")
        return self.taps

    @property
    def band_hz(self) -> Range:
        """The beam's band, with its default filled in."""
        top_hz = min(0.45 * self.sample_rate_hz, 16_000)
        return self.beam.band_hz or (min(100, top_hz / 4), top_hz)

    @property
    def zones(self) -> dict[str, Zone]:
        """The `[[passband]]` and `[[stopband]]` tables, by names such as "stopband 1"."""
        kinds: dict[str, Sequence[Zone]] = {"passband": self.passband, "stopband": self.stopband}
        return {
            f"{kind} {n}": zone for kind, zones in kinds.items() for n, zone in enumerate(zones, 1)
        }

    @property
    def bands_hz(self) -> dict[str, Range]:
        """Every band that a limit is set over, by the name of its table."""
        zones = {name: self.zone_band_hz(each) for name, each in self.zones.items()}
        return {"beam": self.band_hz} | zones

    @property
    def wavelength_m(self) -> float:
        """In the middle of the band."""
        return middle_wavelength_m(self.band_hz, self.speed_of_sound_m_s)

    @cached_property
    def acoustics(self) -> Acoustics:
        """The model that a design for this spec is made on, and judged by."""
        far: Propagation
        if self.responses:
            far = MeasuredField(self._response_set(), self.beam.look_direction, self.band_hz)
        elif self.is_blind:
            if self._learned is None:
                raise _not_read("recordings")
            far = self._learned.unplaced()
        else:
            far = SoundField(self.mic_array.positions_m, self.speed_of_sound_m_s)
        if errors := self.calibration:
            ringing_s = 2e-6 * max(map(abs, errors.delay_us or [0]))
            far = Corrected(far, errors.response, f"calibrated {far.name}", ringing_s)
        model = Acoustics.of(far, self.beam.distance_m)
        return self._learned.applied_to(model, self.look_direction) if self._learned else model

    @property
    def delay_samples(self) -> float:
        """The passband's delay, with its default filled in."""
        given = self.beam.delay_samples
        return (self.length - 1) / 2 if given is None else given

    @property
    def max_ripple_db(self) -> float | None:
        """The ripple limit, with its default filled in; None where there is none."""
        return self.beam.max_ripple_db or (1.0 if self.minimize == "noise" else None)

    @property
    def passband_gain(self) -> Range | None:
        """The lowest and highest gain that the ripple limit allows, centred on 1."""
        if self.max_ripple_db is None:
            return None
        ratio = 10 ** (self.max_ripple_db / 20)
        lowest = max(2 / (1 + ratio), 10 ** ((0.1 - self.max_offset_db) / 20))
        return lowest, 2 * ratio / (1 + ratio)

    @property
    def max_offset_db(self) -> float:
        """How far the middle of the passband's gains may be from unity."""
        return max(0.5, 0.75 * (self.max_ripple_db or 0))

    def zone_band_hz(self, zone: Zone) -> Range:
        return zone.band_hz or self.band_hz

    def zone_elevation_deg(self, zone: Zone) -> Range:
        own_deg = zone.elevation_deg
        return as_range(self.beam.elevation_deg if own_deg is None else own_deg)

    def zone_distance_m(self, zone: Zone) -> float | None:
        """None for the far field."""
        return zone.distance_m or (None if isinstance(zone, Stopband) else self.beam.distance_m)

    def zone_field(self, zone: Zone) -> Propagation:
        """How sound from there reaches the mics."""
        model = self.acoustics.far if isinstance(zone, Stopband) else self.acoustics.talker
        return model.at(self.zone_distance_m(zone))

    def stop_band_hz(self, stopband: Stopband) -> Range:
        return self.zone_band_hz(stopband)

    def stop_elevation_deg(self, stopband: Stopband) -> Range:
        return self.zone_elevation_deg(stopband)

    def _with_files(self, moved: Callable[[Path], Path], but: Container[str] = ()) -> Self:
        spec = self
        if given := spec.recordings:
            keys = [key for key in ("talker", "noise") if key not in but]
            lists = {key: list(map(moved, getattr(given, key))) for key in keys}
            spec = spec.replace(recordings=given.replace(**lists))
        if spec.responses:
            spec = spec.replace(responses=spec.responses.replace(file=moved(spec.responses.file)))
        return spec

    def _response_set(self) -> ResponseSet:
        if self._measured is None:
            raise _not_read("responses")
        return self._measured

    def _check_mic_counts(self) -> None:
        if not (self.array or self._measured):
            return
        if self._measured and self._measured.mics != self.mics:
            raise InputError(
                f"The responses have {self._measured.mics} channels, but [array] has {self.mics} "
                "mics. Give responses.channels, with one channel for each mic."
            )
        for key, values in self.calibration or ():
            if values is not None and len(values) != self.mics:
                raise InputError(
                    f"calibration.{key} has {len(values)} numbers for {self.mics} mics. "
                    "Give one for each mic."
                )
        if self._learned:
            self._learned.check_fits(self.mics)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        """Raise for the first table that contradicts another."""
        _check_mics_are_known(self)
        self._check_mic_counts()
        _check_bands(self)
        _check_stopbands(self)
        _check_geometry(self)
        _check_delay(self)
        return self


def _not_read(what: str) -> InputError:
    return InputError(f"The spec's {what} have not been read. Pass it through design.complete.")


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.resolve()


def with_beam(spec: Spec, **changes: Any) -> Spec:
    """A copy with some keys of its `[beam]` changed."""
    return spec.replace(beam=spec.beam.replace(**changes))


def geometry_file(spec_path: FilePath, tables: dict[str, Any]) -> Path | None:
    """The file of mic positions that a spec's tables name, if they do."""
    match tables:
        case {"array": {"file": str(name)}}:
            return Path(spec_path).parent / name
    return None


def _check_mics_are_known(spec: Spec) -> None:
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
            "distance_m needs a free field, and [responses] fix the distance. Remove it"
        )
    if spec.responses and spec.tolerance and spec.tolerance.position_m:
        raise ValueError(
            "tolerance.position_m needs the positions of bare mics, and measured [responses] "
            "cannot be moved. Remove it, and widen phase_deg"
        )


def _keys_of_places(spec: Spec) -> Iterator[str]:
    beam = spec.beam
    for key in ("look_deg", "passband_deg", "distance_m"):
        if getattr(beam, key) is not None:
            yield f"beam.{key}"
    if beam.elevation_deg:
        yield "beam.elevation_deg"
    yield from map(_key, spec.zones)
    if spec.tolerance and spec.tolerance.position_m:
        yield "tolerance.position_m"


def _check_bands(spec: Spec) -> None:
    for name, band in spec.bands_hz.items():
        if band[1] > spec.sample_rate_hz / 2:
            raise ValueError(
                f"{_key(name)}.band_hz reaches {band[1]:g} Hz, above the Nyquist frequency of "
                f"{spec.sample_rate_hz / 2:g} Hz. Lower it, or raise sample_rate_hz"
            )


def _check_stopbands(spec: Spec) -> None:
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


def _check_geometry(spec: Spec) -> None:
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


def _check_delay(spec: Spec) -> None:
    if spec.taps and spec.delay_samples > spec.taps - 1:
        raise ValueError(
            f"beam.delay_samples {spec.delay_samples:g} is beyond the last tap. "
            f"Give at most {spec.taps - 1}, or raise taps"
        )


def _distances_m(spec: Spec) -> dict[str, float]:
    tables: dict[str, Beam | Zone] = {"beam": spec.beam, **spec.zones}
    return {_key(name): each.distance_m for name, each in tables.items() if each.distance_m}


def _key(name: str) -> str:
    """A table as errors name it: "stopband 1" is stopband[1]."""
    return re.sub(r" (\d+)", r"[\1]", name)
