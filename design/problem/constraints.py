"""Each limit of a spec as one small piece. To add a limit, subclass `Constraint` here.

A piece says where it holds, by how much given taps exceed it, and what it is as convex cones.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import MIN_GAIN_DB, Figures, passband_error
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.phase_errors import guaranteed_gain
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.response import noise_gain_db, response, worst_gain
from firbeam.core.dsp.decibels import from_db
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Stopband
from firbeam.design.problem.program import NEPERS_PER_DB, Program, Solution, within


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """Something that holds at every frequency and direction of some regions."""

    spec: Spec

    needs_all_weights: ClassVar[bool] = False  # its cones take in every filter, not only B
    seed_per_lobe: ClassVar[float] = 5  # directions to start with; 0 waits until it is broken

    @property
    @abstractmethod
    def name(self) -> str:
        """What messages call it."""

    @property
    def margin_db(self) -> float:
        """How far inside the limit to aim, so that it also holds between the sampled points."""
        return 0.01

    @property
    def field(self) -> Propagation:
        """How sound from its regions reaches the mics."""
        return self.spec.acoustics.talker

    @abstractmethod
    def regions(self) -> list[Region]:
        """Where it holds."""

    @abstractmethod
    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        """How far a solution breaks it; negative where there is room."""

    @abstractmethod
    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        """Its convex form, loosened by the fraction `slack`, which has one entry for each point."""


def limits(spec: Spec, gain: Range | None = None) -> list[Constraint]:
    """Every limit of a spec. `gain` is the passband's range where the spec sets no ripple."""
    gain = spec.passband_gain or gain
    passband = ripple(spec, gain) if gain else [MinimumGain(spec, (float(from_db(MIN_GAIN_DB)), 1))]
    return [*passband, *losses(spec), *attenuations(spec), WhiteNoiseGain(spec), *caps(spec)]


def gain_range(figures: Figures) -> Range:
    """The lowest and highest passband gain of a design, for mics within its tolerance."""
    ratio = float(from_db(figures.guaranteed_ripple_db or figures.ripple_db))
    lowest = 2 * float(from_db(figures.passband_level_db)) / (1 + ratio)
    return lowest, lowest * ratio


def ripple(spec: Spec, gain: Range) -> list[Constraint]:
    return [PassbandFloor(spec, gain), PassbandCeiling(spec, gain)]


def losses(spec: Spec) -> list["Loss"]:
    gains = [(float(from_db(-table.max_loss_db)), math.inf) for table in spec.passband]
    return [Loss(spec, gain, index=index) for index, gain in enumerate(gains)]


def attenuations(spec: Spec) -> list[Constraint]:
    return [Attenuation(spec, number) for number in range(len(spec.stopband))]


def caps(spec: Spec) -> list[Constraint]:
    if math.isinf(spec.beam.max_gain_db):
        return []
    return [NoiseGainCap(spec)] if spec.is_blind else [GainCap(spec), NoiseGainCap(spec)]


@dataclass(frozen=True, eq=False)
class PassbandBound(Constraint):
    """One side of the ripple limit. Each side takes half of any margin or slack."""

    gain: Range
    _: KW_ONLY
    by_phase_errors: bool = False  # bounds the tolerance by a box

    @property
    def name(self) -> str:
        return "the ripple limit"

    @property
    def margin_db(self) -> float:
        return min(0.01, 0.02 * math.log(self.gain[1] / self.gain[0]) / NEPERS_PER_DB + 1e-4)

    def regions(self) -> list[Region]:
        return [regions.passband(self.spec)]

    def _excess_db(self, found: Solution, hz: Floats, directions: Floats, side: int) -> Floats:
        gain = guaranteed_gain(found.beamformer, self.spec, self.field, hz, directions, side)
        return 2 * side * _over_db(gain, self.gain[side > 0])


class PassbandFloor(PassbandBound):
    """|B| ≥ lowest gain, made convex by taking B along its expected phase."""

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        return self._excess_db(found, hz, directions, side=-1)

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        if self.by_phase_errors:
            (real, _), (along, _) = program.error_box(points, self.field)
        else:
            real = program.along_passband_phase(points, self.field)
            along = program.spread(points, self.field)
        return [real - along >= self.gain[0] * (1 - slack / 2)]


class MinimumGain(PassbandFloor):
    """Stands in for a missing ripple limit, so that silence cannot pass for a design."""

    name = "any useful passband gain"


@dataclass(frozen=True, eq=False)
class Loss(PassbandFloor):
    """|B| ≥ the lowest gain of a `[[passband]]`."""

    index: int

    @property
    def name(self) -> str:
        return f"passband {self.index + 1}"

    @property
    def field(self) -> Propagation:
        return self.spec.zone_field(self.spec.passband[self.index])

    def regions(self) -> list[Region]:
        return regions.zone(self.spec, self.spec.passband[self.index])


class PassbandCeiling(PassbandBound):
    """|B| ≤ highest gain."""

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        return self._excess_db(found, hz, directions, side=1)

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        highest = self.gain[1] * (1 + slack / 2)
        if self.by_phase_errors:
            (real, imaginary), (along, across) = program.error_box(points, self.field)
            corners = [(real + along, across + side * imaginary) for side in (1, -1)]
            return [cone for corner in corners for cone in within(corner, highest)]
        radius = highest - program.spread(points, self.field)
        return within(program.response(points, self.field), radius)


@dataclass(frozen=True, eq=False)
class Attenuation(Constraint):
    """|B| ≤ Γ_sb in a stopband."""

    index: int

    @property
    def name(self) -> str:
        return f"stopband {self.index + 1}"

    @property
    def table(self) -> Stopband:
        return self.spec.stopband[self.index]

    @property
    def field(self) -> Propagation:
        return self.spec.zone_field(self.table)

    def regions(self) -> list[Region]:
        return regions.zone(self.spec, self.table)

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        gain = worst_gain(found.beamformer, self.field, hz, directions, self.spec.tolerance, side=1)
        return _over_db(gain, self._ceiling)

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        radius = self._ceiling * (1 + slack) - program.spread(points, self.field)
        return within(program.response(points, self.field), radius)

    @property
    def _ceiling(self) -> float:
        return float(from_db(-self.table.floor_db))


class WhiteNoiseGain(Constraint):
    """√Γ_wng ‖H‖ ≤ Re B in the look direction: the paper's convex form of the WNG floor."""

    name = "the WNG floor"
    needs_all_weights = True

    def regions(self) -> list[Region]:
        return [regions.look(self.spec)]

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        beam = response(found.beamformer, self.field, hz, directions)
        needed_db = noise_gain_db(found.beamformer, hz) + self.spec.beam.wng_floor_db(hz)[:, None]
        return (from_db(needed_db) - np.abs(beam)) / NEPERS_PER_DB

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        allowed = from_db(-self.spec.beam.wng_floor_db(points.hz))
        radius = cp.multiply(allowed, program.along_passband_phase(points, self.field) + slack)
        return [cp.SOC(radius, program.weights(points))]


class GainCap(Constraint):
    """|B| ≤ the cap, in every direction from 0 Hz to Nyquist."""

    name = "the gain cap"
    seed_per_lobe = 0
    margin_db = 0.05

    @property
    def field(self) -> Propagation:
        return self.spec.acoustics.far

    def regions(self) -> list[Region]:
        return [regions.everywhere(self.field, self.spec.sample_rate_hz)]

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        gain = np.abs(response(found.beamformer, self.field, hz, directions))
        return _over_db(gain, self._ceiling)

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        return within(program.response(points, self.field), self._ceiling * (1 + slack))

    @property
    def _ceiling(self) -> float:
        return float(from_db(self.spec.beam.max_gain_db))


class NoiseGainCap(Constraint):
    """‖H‖ ≤ the cap over √Γ_wng, from 0 Hz to Nyquist."""

    needs_all_weights = True
    name = "the cap on noise gain"
    margin_db = 0.05

    def regions(self) -> list[Region]:
        return [regions.spectrum(self.spec)]

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        return _over_db(from_db(noise_gain_db(found.beamformer, hz)), self._ceiling(hz)[:, None])

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        return [cp.SOC(cp.multiply(self._ceiling(points.hz), 1 + slack), program.weights(points))]

    def _ceiling(self, hz: Floats) -> Floats:
        return from_db(self.spec.beam.max_gain_db - self.spec.beam.wng_floor_db(hz))


@dataclass(frozen=True, eq=False)
class InBandNoiseGain(NoiseGainCap):
    """‖H‖ ≤ gain / √Γ_wng across the band: the WNG floor where the look gain is at least `gain`."""

    gain: float = 1.0

    margin_db = 0.01

    def regions(self) -> list[Region]:
        return [regions.look(self.spec)]

    def _ceiling(self, hz: Floats) -> Floats:
        return self.gain * from_db(-self.spec.beam.wng_floor_db(hz))


@dataclass(frozen=True, eq=False)
class Distortionless(Constraint):
    """|B - exp(-jωτ)| ≤ `error` in the look direction. The paper asks for equality."""

    error: float

    name = "the distortionless response"

    @property
    def margin_db(self) -> float:
        return 0.1 * self.error / NEPERS_PER_DB

    def regions(self) -> list[Region]:
        return [regions.look(self.spec)]

    def excess_db(self, found: Solution, hz: Floats, directions: Floats) -> Floats:
        error = passband_error(found.beamformer, self.spec, hz, directions)
        return (error - self.error) / NEPERS_PER_DB

    def cones(self, program: Program, points: Points, slack: cp.Expression) -> list[cp.Constraint]:
        beam = program.response(points, self.field)
        return within(beam, self.error + slack, centre=1)


def _over_db(value: Floats, limit: Floats | float) -> Floats:
    """The excess in the units of the slack: dB near the limit, and linear away from it."""
    return (value / limit - 1) / NEPERS_PER_DB
