"""Mics whose positions are not known. All that is known is when one talker reaches each."""

from dataclasses import dataclass

import numpy as np

from firbeam.core.acoustics.propagation import Coverage, Propagation
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import outer
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.mic_array import needs_positions

# The talker's place stands where a direction would. It has no length, so no angle can pass for it.
TALKER = np.zeros((1, 3))
TALKER.flags.writeable = False
NO_AXES = np.zeros((3, 3))  # about these, every angle is `TALKER`

_USUAL_GAP_S = 2e-4  # 7 cm


@dataclass(frozen=True, eq=False)
class Unplaced(Propagation):
    """It answers for `TALKER`, and refuses every direction."""

    talker_delays_s: Floats  # (mics,)
    polarity: Floats  # (mics,): 1, or -1 for an inverted mic

    @property
    def name(self) -> str:
        return "talker's delays"

    @property
    def radius_s(self) -> float:
        return float(np.abs(self.talker_delays_s).max())

    @property
    def coverage(self) -> Coverage:
        return Coverage((0.0, 0.0), (0.0, 0.0), NO_AXES)

    @property
    def geometry_m(self) -> None:
        return None

    def at(self, distance_m: float | None) -> "Unplaced":
        if distance_m is not None:
            raise needs_positions("A distance")
        return self

    def delays_s(self, directions: Floats) -> Floats:
        if directions.any():
            raise needs_positions("A direction")
        return np.broadcast_to(self.talker_delays_s, (*directions.shape[:-1], len(self.polarity)))

    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        delays = unit_phasors(-2 * np.pi * hz[:, None, None] * self.delays_s(directions))
        return self.polarity * delays

    def middle_phase(self, hz: Floats, directions: Floats) -> Complexes:
        return np.ones((len(hz), directions.shape[-2]), complex)

    def diffuse_coherence(self, hz: Floats) -> Floats:
        """A guess, for estimators to start from. No figure is taken from it.

        Two mics are at least as far apart as the talker's delays say. Across that, they are taken
        to be a usual gap apart.
        """
        gaps_s = np.subtract.outer(self.talker_delays_s, self.talker_delays_s)
        along = np.sinc(2 * hz[:, None, None] * gaps_s) * outer(self.polarity).real
        across = np.exp(-((2 * np.pi * hz * _USUAL_GAP_S) ** 2) / 6)[:, None, None]
        return np.asarray(across * along + (1 - across) * np.eye(len(gaps_s)))

    def error_radii(
        self, hz: Floats, directions: Floats, gain: float, phase: float, position_m: float
    ) -> Floats:
        return np.asarray(np.abs(self.steering(hz, directions) * (gain * np.exp(1j * phase) - 1)))
