"""Search the regions of a spec for the extremes of a beamformer's response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from firbeam.core.acoustics.propagation import Propagation, angles_deg
from firbeam.core.analysis import regions, response
from firbeam.core.analysis.limit import Limit
from firbeam.core.analysis.peaks import Grid, Points, Surface, highest
from firbeam.core.analysis.phase_errors import guaranteed_gain
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.response import Filters, worst_gain
from firbeam.core.dsp.decibels import to_db
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Stopband, Tolerance


@dataclass(frozen=True)
class Extremum:
    """An extreme value and where it is."""

    value: float
    point: Points

    def shifted(self, by: float) -> Extremum:
        return Extremum(self.value + by, self.point)

    def below_unity_db(self) -> Extremum:
        return Extremum(-float(to_db(max(self.value, 0))), self.point)

    def at_most(self, kind: str, name: str, required: float, model: str) -> Limit:
        hz, direction = float(self.point.hz[0]), self.point.directions[0]
        azimuth, elevation = angles_deg(direction) if direction.any() else (None, None)
        return Limit(name, "dB", False, required, self.value, hz, azimuth, elevation, model, kind)

    def at_least(self, kind: str, name: str, required: float, model: str) -> Limit:
        return replace(self.at_most(kind, name, required, model), is_floor=True)


@dataclass(frozen=True)
class Gains:
    lowest: Extremum
    highest: Extremum
    loss: list[Extremum]
    attenuation: list[Extremum]

    @property
    def ripple_db(self) -> float:
        return float(to_db(self.highest.value) - to_db(max(self.lowest.value, 0)))

    @property
    def level_db(self) -> float:
        return float(to_db((self.highest.value + self.lowest.value) / 2))

    @property
    def attenuation_db(self) -> tuple[float, ...]:
        return tuple(found.value for found in self.attenuation)


@dataclass(frozen=True)
class Search:
    """Searches the regions of a spec for a beamformer's extremes."""

    beamformer: Filters
    spec: Spec

    def most(self, surface: Surface, *where: Region) -> Extremum:
        return Extremum(*highest(surface, [Grid.over(each, self.beamformer) for each in where]))

    def least(self, surface: Surface, *where: Region) -> Extremum:
        found = self.most(lambda hz, directions: -surface(hz, directions), *where)
        return Extremum(-found.value, found.point)

    def gains(self, tolerance: Tolerance | None) -> Gains:
        spec, passband = self.spec, regions.passband(self.spec)

        def passed(field: Propagation, side: int) -> Surface:
            if tolerance:
                return partial(guaranteed_gain, self.beamformer, spec, field, side=side)
            return partial(worst_gain, self.beamformer, field, tolerance=None, side=side)

        def leaked(table: Stopband) -> Surface:
            field = spec.zone_field(table)
            return partial(worst_gain, self.beamformer, field, tolerance=tolerance, side=1)

        dips = [
            self.least(passed(spec.zone_field(each), -1), *regions.zone(spec, each))
            for each in spec.passband
        ]
        leaks = [self.most(leaked(each), *regions.zone(spec, each)) for each in spec.stopband]
        return Gains(
            self.least(passed(spec.acoustics.talker, -1), passband),
            self.most(passed(spec.acoustics.talker, 1), passband),
            [dip.below_unity_db() for dip in dips],
            [leak.below_unity_db() for leak in leaks],
        )

    def delays(self) -> tuple[Extremum, Extremum]:
        delay = partial(response.group_delay_samples, self.beamformer, self.spec.acoustics.talker)
        region = regions.passband(self.spec)
        return self.least(delay, region), self.most(delay, region)

    def wng(self) -> tuple[Extremum, Extremum]:
        """The lowest WNG, and the lowest WNG less its floor."""
        wng = partial(response.wng_db, self.beamformer, self.spec.acoustics.talker)
        floor, region = self.spec.beam.wng_floor_db, regions.look(self.spec)
        margin = self.least(lambda hz, look: wng(hz, look) - floor(hz)[:, None], region)
        return self.least(wng, region), margin

    def noise_gain(self) -> tuple[Extremum, Extremum]:
        """The highest noise gain, and the highest noise gain plus the WNG floor."""
        noise = partial(response.noise_gain_db, self.beamformer)
        floor, region = self.spec.beam.wng_floor_db, regions.spectrum(self.spec)
        margin = self.most(lambda hz, _: noise(hz) + floor(hz)[:, None], region)
        return self.most(lambda hz, _: noise(hz), region), margin
