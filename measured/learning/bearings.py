"""Where the sound in a covariance comes from, by steered response power."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import Propagation, towards
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.measured.spectra import within

_BAND_HZ = (300, 4000)  # where speech is strong, and few arrays alias
_FREQUENCIES = 48
_REFINED_DEG = 10


@dataclass(frozen=True, eq=False)
class Bearings:
    """How well the phases between the mics fit each direction: 1 for a lone source there."""

    azimuth_deg: Floats
    elevation_deg: Floats
    fit: Floats
    # The same with all that diffuse sound could explain taken out, on a scale of its own.
    # Reverberation pulls a talker towards a line's broadside, and up from a flat array.
    direct_fit: Floats

    @classmethod
    def of(
        cls, field: Propagation, hz: Floats, covariance: Complexes, elevations_deg: Floats
    ) -> Self:
        """All round, at these elevations."""
        azimuth_deg, elevation_deg = (
            grid.ravel() for grid in np.meshgrid(np.arange(360.0), elevations_deg)
        )
        directions, mics, bins = (
            towards(azimuth_deg, elevation_deg),
            covariance.shape[1],
            direction_bins(hz),
        )
        pairs = (1 - np.eye(mics)) / max(mics * (mics - 1), 1) / len(bins)
        fit, direct, sizes_left = np.zeros((3, len(directions)))
        for at_hz, heard in zip(hz[bins, None], covariance[bins], strict=True):
            steering = np.sign(field.steering(at_hz, directions)[0])
            sizes = np.sqrt(np.abs(np.diag(heard))) + 1e-150
            coherence = pairs * heard / np.outer(sizes, sizes)
            diffuse = field.diffuse_coherence(at_hz)[0] * (1 - np.eye(mics))
            diffuse = diffuse / (np.linalg.norm(diffuse) + 1e-150)
            here, like_diffuse = (
                np.sum(steering @ each * steering.conj(), axis=1).real
                for each in (coherence, diffuse)
            )
            fit += here
            direct += here - like_diffuse * np.vdot(diffuse, coherence).real
            sizes_left += mics * (mics - 1) - like_diffuse**2
        return cls(azimuth_deg, elevation_deg, fit, direct / np.sqrt(sizes_left.clip(1e-12)))

    def best(self, among: NDArray[np.bool_] | bool = True, *, prefer: Floats | float = 0.0) -> int:
        """The index of the best fit. `prefer` decides between mirror images, which tie."""
        return int(np.where(among, self.fit + 1e-9 * prefer, -np.inf).argmax())

    def refined(self, index: int, *, prefer: Floats) -> int:
        """Where the direct sound fits best, at about the same azimuth."""
        turn_deg = (self.azimuth_deg - self.azimuth_deg[index] + 180) % 360 - 180
        scores = self.direct_fit + 1e-12 * (prefer - np.abs(turn_deg) / 100)
        return int(np.where(np.abs(turn_deg) <= _REFINED_DEG, scores, -np.inf).argmax())

    def apart_deg(self, direction: Floats) -> Floats:
        """The angle from each direction to one other."""
        cosines = towards(self.azimuth_deg, self.elevation_deg) @ direction.ravel()
        return np.asarray(np.degrees(np.arccos(cosines.clip(-1, 1))))


def direction_bins(hz: Floats) -> Indices:
    """A few dozen frequencies at which to judge a voice's direction."""
    inside = np.flatnonzero(within(hz, _BAND_HZ) if hz[-1] > 2 * _BAND_HZ[0] else hz > 0)
    return inside[:: -(-len(inside) // _FREQUENCIES)]
