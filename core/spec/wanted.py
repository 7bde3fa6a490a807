"""A spec's keys, and the values that follow from them without reading any file."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from firbeam.core.acoustics.unplaced import TALKER
from firbeam.core.aliases import Floats, Range
from firbeam.core.errors import InputError
from firbeam.core.files.schema import AnyCase, Count
from firbeam.core.mic_array import SampleRate
from firbeam.core.sizes import middle_wavelength_m
from firbeam.core.spec.ranges import as_range
from firbeam.core.spec.tables import (
    DEFAULT_LIMITS,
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


class Wanted(Table):
    """The keys of a `Spec`, which describes them."""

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

    @property
    def delay_samples(self) -> float:
        """The passband's delay, with its default filled in."""
        given = self.beam.delay_samples
        return (self.length - 1) / 2 if given is None else given

    @property
    def max_ripple_db(self) -> float | None:
        """The ripple limit, with its default filled in; None where there is none."""
        # Less noise and deeper stopbands could otherwise be had by turning the passband down.
        needs_one = self.minimize == "noise" or self.max_stopbands
        return self.beam.max_ripple_db or (DEFAULT_LIMITS["max_ripple_db"] if needs_one else None)

    @property
    def max_stopbands(self) -> list[int]:
        """The indices of the stopbands that ask for "max"."""
        return [index for index, each in enumerate(self.stopband) if each.is_max]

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

    def stop_band_hz(self, stopband: Stopband) -> Range:
        return self.zone_band_hz(stopband)

    def stop_elevation_deg(self, stopband: Stopband) -> Range:
        return self.zone_elevation_deg(stopband)


def fits_version_1(spec: Wanted) -> bool:
    """Whether its tables are those of version 1 of the file format."""
    newer: list[object] = [spec.passband, spec.recordings, spec.responses, spec.calibration]
    newer += [each.beyond_deg or each.distance_m for each in spec.stopband]
    return bool(spec.beam.passband_deg and spec.beam.band_hz) and not any(newer)
