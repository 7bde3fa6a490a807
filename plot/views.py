"""What a pattern shows: for which sources, and with which limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import regions
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.response import in_chunks, response
from firbeam.core.beamformer import Beamformer, check_has_directions, spec_of
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Zone
from firbeam.measured.responses.reading import FAR_DEG


@dataclass(frozen=True, eq=False)
class View:
    """A design's gain for sources at one distance, on one model."""

    beamformer: Beamformer
    field: Propagation
    distance_m: float | None

    @classmethod
    def of(cls, beamformer: Beamformer, distance_m: float | None = None) -> Self:
        """The talker's, or that of other sources at a distance, which may be infinite."""
        check_has_directions(beamformer, "A pattern")
        spec, model = beamformer.spec, beamformer.acoustics
        if distance_m is None:
            return cls(beamformer, model.talker, spec.beam.distance_m if spec else None)
        if not distance_m > 0:
            raise InputError(f"distance_m is {distance_m}. Give more than 0, or inf for far away.")
        near_m = distance_m if math.isfinite(distance_m) else None
        return cls(beamformer, model.far.at(near_m), near_m)

    @classmethod
    def all_of(cls, beamformer: Beamformer) -> list[Self]:
        """The talker's, and each other one that a passband or a stopband is set on."""
        spec, views = spec_of(beamformer), [cls.of(beamformer)]
        for zone in spec.zones.values():
            if not any(view._has(spec, zone) for view in views):
                views.append(cls(beamformer, spec.zone_field(zone), spec.zone_distance_m(zone)))
        return views

    @property
    def band_hz(self) -> Range:
        spec, rate = self.beamformer.spec, self.beamformer.sample_rate_hz
        return spec.band_hz if spec else (rate / 80, rate / 2)

    def title(self, what: str) -> str:
        """It names the sources, unless they are the far field of bare mics, and the only view."""
        named = [] if self.field.name == "geometry" else [self.field.name]
        if self.distance_m:
            named.append(f"at {self.distance_m:g} m")
        elif not named and self.beamformer.spec and len(self.all_of(self.beamformer)) > 1:
            named.append("far field")
        return ", ".join([what, *named])

    def checked_hz(self, hz: ArrayLike) -> Floats:
        hz, nyquist_hz = np.ravel(hz).astype(float), self.beamformer.sample_rate_hz / 2
        if not (hz.size and ((hz >= 0) & (hz <= nyquist_hz)).all()):
            raise InputError(f"hz is {hz.tolist()}. Give frequencies from 0 to {nyquist_hz:g} Hz.")
        return hz

    def limits(self) -> Iterator[tuple[str, Region]]:
        """Each region that has a limit on this pattern, as a "Passband" or a "Stopband"."""
        if spec := self.beamformer.spec:
            talker = spec.acoustics.talker.name, spec.beam.distance_m
            if (self.field.name, self.distance_m) == talker:
                yield "Passband", regions.passband(spec)
            for zone in spec.zones.values():
                if self._has(spec, zone):
                    yield from ((type(zone).__name__, each) for each in regions.zone(spec, zone))

    def gain_db(self, hz: Floats, directions: Floats) -> Floats:
        """Shape (frequencies, directions); NaN where nothing near was measured."""
        gain = in_chunks(response, self.beamformer, self.field, hz, directions)
        return np.where(self._is_known(directions), to_db(gain), np.nan)

    def _has(self, spec: Spec, zone: Zone) -> bool:
        own = self.field.name, self.distance_m
        return own == (spec.zone_field(zone).name, spec.zone_distance_m(zone))

    def _is_known(self, directions: Floats) -> Floats | bool:
        if not (self.beamformer.spec and (measured := self.beamformer.spec.measured)):
            return True
        low, high = self.field.coverage.elevation_deg
        elevation_deg = np.degrees(np.arcsin(directions[:, 2].clip(-1, 1)))
        is_level = np.abs(elevation_deg - elevation_deg.clip(low, high)) <= FAR_DEG[0]
        return np.asarray(is_level & (measured.sphere.nearest(directions)[0][:, 0] <= FAR_DEG[1]))
