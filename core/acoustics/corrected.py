"""A model of propagation, with a known filter in front of each mic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firbeam.core.acoustics.propagation import Coverage, Propagation
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import outer


@dataclass(frozen=True, eq=False)
class Corrected(Propagation):
    """`base` times `correction`, which is the same from every direction."""

    base: Propagation
    correction: Callable[[Floats], Complexes]  # from hz to (frequencies, mics)
    source: str
    ringing_s: float  # how long the correction lasts

    @property
    def name(self) -> str:
        return self.source

    @property
    def radius_s(self) -> float:
        return self.base.radius_s

    @property
    def duration_s(self) -> float:
        return self.base.duration_s + self.ringing_s

    @property
    def coverage(self) -> Coverage:
        return self.base.coverage

    @property
    def diffuse_over(self) -> str:
        return self.base.diffuse_over

    @property
    def geometry_m(self) -> Floats | None:
        return self.base.geometry_m

    def at(self, distance_m: float | None) -> "Corrected":
        return replace(self, base=self.base.at(distance_m))

    def delays_s(self, directions: Floats) -> Floats:
        return self.base.delays_s(directions)

    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        return self.base.steering(hz, directions) * self.correction(hz)[:, None]

    def middle_phase(self, hz: Floats, directions: Floats) -> Complexes:
        return self.base.middle_phase(hz, directions)

    def diffuse_coherence(self, hz: Floats) -> Complexes:
        return self.base.diffuse_coherence(hz) * outer(self.correction(hz))

    def error_radii(
        self, hz: Floats, directions: Floats, gain: float, phase: float, position_m: float
    ) -> Floats:
        radii = self.base.error_radii(hz, directions, gain, phase, position_m)
        return np.asarray(radii * np.abs(self.correction(hz))[:, None])
