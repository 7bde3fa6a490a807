"""How sound from a place reaches the microphones: what every model offers, and the free field.

`hz` has shape (frequencies,). `directions` holds unit vectors and has shape (directions, 3), or
(frequencies, directions, 3) to give each frequency its own.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.mic_array import principal_axes
from firbeam.core.sizes import gaps_m

_STEP_HZ = 0.01


def towards(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Floats:
    """Unit vectors that point at the sources, shape (..., 3).

    Azimuth is counter-clockwise from +x, and elevation is up from the xy-plane.
    """
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def all_angles_deg(directions: Floats) -> tuple[Floats, Floats]:
    """The azimuths, from -180 to 180, and the elevations of unit vectors, shape (..., 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def angles_deg(direction: Floats) -> tuple[float, float]:
    """The azimuth, from 0 to 360, and the elevation of one unit vector."""
    azimuth, elevation = np.round(all_angles_deg(np.asarray(direction)), 6)
    return float(azimuth % 360), float(elevation + 0.0)


def apart_deg(directions: Floats, others: Floats) -> Floats:
    """The angles between unit vectors, which are broadcast against each other."""
    return np.asarray(np.degrees(np.arccos(np.vecdot(directions, others).clip(-1, 1))))


class Coverage(NamedTuple):
    """The directions that a model knows and can tell apart, as angles about `axes`."""

    azimuth_deg: Range
    elevation_deg: Range
    axes: Floats


class Propagation(ABC):
    """A model of how sound from each direction reaches the mics."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What reports call it."""

    @property
    @abstractmethod
    def radius_s(self) -> float:
        """The most by which a mic hears a sound early or late. It sets how narrow lobes can be."""

    @property
    def diffuse_over(self) -> str:
        """The directions that diffuse noise, and so directivity, is taken over."""
        return "sphere"

    @property
    def duration_s(self) -> float:
        """How long an impulse lasts across all mics. It sets how fast responses can ripple."""
        return 2 * self.radius_s

    @property
    @abstractmethod
    def coverage(self) -> Coverage:
        """Where "every direction" is."""

    @property
    @abstractmethod
    def geometry_m(self) -> Floats | None:
        """The mics' positions, if the model is built on them."""

    @abstractmethod
    def at(self, distance_m: float | None) -> "Propagation":
        """The same mics, for sources at this distance from the origin, or far away."""

    @abstractmethod
    def delays_s(self, directions: Floats) -> Floats:
        """When the direct sound reaches each mic, shape (..., mics)."""

    @abstractmethod
    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        """Each mic's response, shape (frequencies, directions, mics)."""

    def steering_times_delay_s(self, hz: Floats, directions: Floats) -> Complexes:
        """j/2π · ∂a/∂f: for a pure delay, the steering times that delay."""
        above, below = (self.steering(hz + side * _STEP_HZ, directions) for side in (1, -1))
        return (above - below) * 1j / (4 * np.pi * _STEP_HZ)

    @abstractmethod
    def middle_phase(self, hz: Floats, directions: Floats) -> Complexes:
        """The phase at the middle of the array, as unit phasors: (frequencies, directions)."""

    @abstractmethod
    def diffuse_coherence(self, hz: Floats) -> Complexes | Floats:
        """Γ, the mean of a aᴴ over directions: shape (frequencies, mics, mics)."""

    @abstractmethod
    def error_radii(
        self, hz: Floats, directions: Floats, gain: float, phase: float, position_m: float
    ) -> Floats:
        """The most that each entry of the steering can move, for mics that are off by this much.

        A mic that is off by a gain g and a phase φ moves it by |g exp(jφ) - 1| times its size,
        which is largest at the highest gain and phase.
        """


@dataclass(frozen=True, eq=False)
class SoundField(Propagation):
    """Bare, ideal mics in free air, with sources `distance_m` from the origin or far away."""

    positions_m: Floats
    speed_of_sound_m_s: float
    distance_m: float | None = None

    @property
    def name(self) -> str:
        return "geometry"

    @cached_property
    def radius_s(self) -> float:
        return float(np.linalg.norm(self.positions_m, axis=1).max()) / self.speed_of_sound_m_s

    @cached_property
    def coverage(self) -> Coverage:
        """Half a circle for a line, and half a sphere for a plane."""
        axes, dimensions = principal_axes(self.positions_m)
        azimuth_deg = (0.0, [0.0, 180.0, 360.0, 360.0][dimensions])
        elevation_deg = [(0.0, 0.0), (0.0, 0.0), (0.0, 90.0), (-90.0, 90.0)][dimensions]
        return Coverage(azimuth_deg, elevation_deg, axes)

    @property
    def geometry_m(self) -> Floats:
        return self.positions_m

    def at(self, distance_m: float | None) -> "SoundField":
        return self if distance_m == self.distance_m else replace(self, distance_m=distance_m)

    def arrival(self, directions: Floats) -> tuple[Floats, Floats]:
        """Delay in seconds and amplitude at each mic, relative to the origin: (..., mics) each."""
        if self.distance_m is None:
            delay_s = -directions @ self.positions_m.T / self.speed_of_sound_m_s
            return delay_s, np.ones_like(delay_s)
        sources_m = self.distance_m * directions[..., None, :]
        path_m = np.linalg.norm(sources_m - self.positions_m, axis=-1)
        return (path_m - self.distance_m) / self.speed_of_sound_m_s, self.distance_m / path_m

    def delays_s(self, directions: Floats) -> Floats:
        return self.arrival(directions)[0]

    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        """amplitude · exp(-j 2π f delay)."""
        delay_s, amplitude = self.arrival(directions)
        phasors = unit_phasors(-2 * np.pi * hz[:, None, None] * delay_s)
        return phasors if self.distance_m is None else amplitude * phasors

    def steering_times_delay_s(self, hz: Floats, directions: Floats) -> Complexes:
        return self.steering(hz, directions) * self.arrival(directions)[0]

    def middle_phase(self, hz: Floats, directions: Floats) -> Complexes:
        middle = replace(self, positions_m=self.positions_m.mean(axis=0, keepdims=True))
        return np.sign(middle.steering(hz, directions)[..., 0])

    def diffuse_coherence(self, hz: Floats) -> Floats:
        """sin(kd) / kd between mics d apart."""
        return np.sinc(2 * hz[:, None, None] * gaps_m(self.positions_m) / self.speed_of_sound_m_s)

    def error_radii(
        self, hz: Floats, directions: Floats, gain: float, phase: float, position_m: float
    ) -> Floats:
        """A displaced mic adds to the phase, and near a talker to the gain."""
        amplitude = self.arrival(directions)[1]
        if self.distance_m is None:
            shift_m, closer = position_m * np.abs(directions).sum(axis=-1, keepdims=True), 0.0
        else:
            shift_m = position_m * np.sqrt(3)
            closer = shift_m * amplitude / self.distance_m
        shift_phase = 2 * np.pi * hz[:, None, None] * shift_m / self.speed_of_sound_m_s
        turn = np.exp(1j * np.minimum(phase + shift_phase, np.pi))
        return np.asarray(amplitude * np.abs(gain / (1 - closer) * turn - 1))
