"""How sound reaches the mics of an array whose responses were measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firbeam.core.acoustics.propagation import Coverage, Propagation, angles_deg, towards
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.core.acoustics.sphere import even_directions
from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.dsp.covariance import rms_over_mics
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.errors import InputError

NOISE_DB = -25  # under the measurement's usual level, a loudspeaker has stopped playing
_LOUDSPEAKER_HZ = 200  # most play down to here
_NEAR_DEG = 15
_SPHERE_SHARE = 0.85  # of all directions must be near a measurement, to speak of the sphere
_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class MeasuredField(Propagation):
    """Interpolated responses, with the RMS over the mics of the `look` direction as unity gain.

    Each direction has the phase of the sum of its aligned mics taken out, and with it the rig's
    latency and the loudspeaker's phase. For bare mics, that leaves the free field about their mean.
    """

    responses: ResponseSet
    look: Floats  # (1, 3)
    band_hz: Range

    @property
    def name(self) -> str:
        return "measured responses"

    @cached_property
    def radius_s(self) -> float:
        """With room for the housing, which shapes the pattern of even a single mic."""
        return float(np.abs(self.responses.delays_us).max()) * 1e-6 + 1e-4

    @property
    def duration_s(self) -> float:
        return 2 * self.radius_s + self.responses.ringing_s

    @cached_property
    def coverage(self) -> Coverage:
        elevations_deg = self.responses.angles_deg[:, 1].round(3)
        return Coverage((0.0, 360.0), (elevations_deg.min(), elevations_deg.max()), np.eye(3))

    @property
    def diffuse_over(self) -> str:
        return self._diffuse[0]

    @property
    def geometry_m(self) -> None:
        return None

    def at(self, distance_m: float | None) -> "MeasuredField":
        if distance_m is not None:
            raise InputError("Measured responses are for one distance. Leave out distance_m.")
        return self

    def delays_s(self, directions: Floats) -> Floats:
        corners, weights = self.responses.sphere.corners(directions)
        delays_us = self.responses.delays_us[corners]
        return np.asarray(np.einsum("...c,...cm->...m", 1e-6 * weights, delays_us))

    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        aligned = self._aligned(hz, directions)
        scale = _unit(aligned @ self.responses.polarity).conj() / self._reference_level(hz)
        aligned *= scale[..., None]
        aligned *= unit_phasors(-2 * np.pi * hz[:, None, None] * self.delays_s(directions))
        return aligned

    def middle_phase(self, hz: Floats, directions: Floats) -> Complexes:
        return np.ones((len(hz), directions.shape[-2]), complex)

    def diffuse_coherence(self, hz: Floats) -> Complexes:
        shares = self._diffuse[1]
        used = np.flatnonzero(shares > 1e-6)
        coherence, delays_us = [], self.responses.delays_us[used]
        for part in np.array_split(hz, 1 + len(hz) * len(used) * self.responses.mics // _CHUNK):
            delays = unit_phasors(-2e-6 * np.pi * part[:, None, None] * delays_us)
            each = (
                self.responses.spectra(part, used) * delays / self._reference_level(part)[..., None]
            )
            coherence.append(each.mT * shares[used] @ each.conj())
        return np.concatenate(coherence)

    def error_radii(
        self, hz: Floats, directions: Floats, gain: float, phase: float, position_m: float
    ) -> Floats:
        sizes = np.abs(self._aligned(hz, directions)) / self._reference_level(hz)[..., None]
        return np.asarray(sizes * np.abs(gain * np.exp(1j * phase) - 1))

    def look_level(self, hz: Floats) -> Floats:
        """The RMS over the mics in the look direction, as it was measured."""
        return rms_over_mics(self._aligned(hz, self.look))[:, 0, 0]

    def _aligned(self, hz: Floats, directions: Floats) -> Complexes:
        """The responses less their delays, which change too fast with direction to interpolate."""
        corners, weights = self.responses.sphere.corners(directions)
        count = int(np.sum(weights.reshape(-1, 3).max(axis=0, initial=0) > 1e-6)) or 1
        if directions.ndim == 2:  # many directions share their corners
            used, places = np.unique(corners, return_inverse=True)
            shared = self.responses.spectra(hz, used)
            spectra = [shared[:, places.reshape(corners.shape)[:, n]] for n in range(count)]
        else:
            spectra = [self.responses.spectra(hz, corners[..., n]) for n in range(count)]
        total = spectra[0] * weights[..., :1]
        for n, each in enumerate(spectra[1:], 1):
            into_phase = _unit(np.einsum("fdm,fdm->fd", spectra[0], each.conj()))
            total += each * (weights[..., n] * into_phase)[..., None]
        return np.asarray(total)

    def _reference_level(self, hz: Floats) -> Floats:
        """Shape (frequencies, 1). Its floor is for outside the band, where all may be noise."""
        return np.maximum(self.look_level(hz), np.interp(hz, *self._reference_floor))[:, None]

    @cached_property
    def _reference_floor(self) -> tuple[Floats, Floats]:
        """Under the loudspeaker's range, no direction may seem much louder than the look."""
        level = self.look_level(np.linspace(*self.band_hz, 2001))
        least = min(np.median(level) * from_db(NOISE_DB), 0.9 * level.min()) + 1e-30
        low_hz = np.linspace(0, min(self.band_hz[0], _LOUDSPEAKER_HZ), 9)
        everywhere = np.arange(len(self.responses.angles_deg))
        loudest = rms_over_mics(self.responses.spectra(low_hz, everywhere)).max(axis=(1, 2))
        return low_hz, np.append(np.maximum(loudest[:-1], least), least)

    @cached_property
    def _diffuse(self) -> tuple[str, Floats]:
        """What diffuse noise comes from, and each measured direction's share of it."""
        sphere, everywhere = self.responses.sphere, even_directions(20_000)
        gaps_deg = sphere.nearest(everywhere)[0]
        if np.mean(gaps_deg <= _NEAR_DEG) >= _SPHERE_SHARE or gaps_deg.max() <= 2 * _NEAR_DEG:
            return "sphere", sphere.shares(everywhere, 180)
        elevation_deg = angles_deg(self.look[0])[1]
        if np.sum(np.abs(self.responses.angles_deg[:, 1] - elevation_deg) < 1) >= 3:
            ring = towards(np.arange(0, 360, 0.05), elevation_deg)
            return "ring", sphere.shares(ring, 2 * _NEAR_DEG)
        return "measured directions", sphere.shares(everywhere, _NEAR_DEG)


def _unit(values: Complexes) -> Complexes:
    """Their phases, as phasors. That of zero is 1."""
    return np.where(values == 0, 1, np.sign(values))
