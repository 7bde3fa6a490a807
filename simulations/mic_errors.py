"""How the mics of one production unit differ from the ideal ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import next_fast_len
from scipy.signal import hilbert

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.decibels import from_db
from firbeam.core.errors import InputError
from firbeam.core.spec.tables import Tolerance

# A constant phase shift rings on both sides of a sound, and needs this much silence there.
RINGING_FRAMES = 512


@dataclass(frozen=True, eq=False)
class MicErrors:
    """Each mic's complex gain, which is constant over frequency, and its displacement."""

    gains: Complexes  # (mics,)
    shifts_m: Floats  # (mics, 3)

    @classmethod
    def none(cls, mics: int) -> Self:
        return cls(np.ones(mics, complex), np.zeros((mics, 3)))

    @classmethod
    def draw(cls, mics: int, tolerance: Tolerance, seed: int, trial: int = 0) -> Self:
        """Independent, uniform errors. Each trial has its own stream, so any worker can draw it."""
        errors = np.random.default_rng([seed, trial]).uniform(-1, 1, (mics, 5))
        gain = from_db(tolerance.gain_db * errors[:, 0])
        phase = np.radians(tolerance.phase_deg * errors[:, 1])
        gains = np.asarray(gain * np.exp(1j * phase), complex)
        return cls(gains, tolerance.position_m * errors[:, 2:])

    def apply_gains(self, audio: Floats) -> Floats:
        """Apply the gains to (..., frames, mics), adding `RINGING_FRAMES` before and after."""
        edges = [(0, 0)] * (audio.ndim - 2) + [(RINGING_FRAMES, RINGING_FRAMES), (0, 0)]
        padded = np.pad(audio, edges)
        frames = padded.shape[-2]
        analytic = hilbert(padded, next_fast_len(frames), axis=-2)[..., :frames, :]
        return np.asarray((analytic * self.gains).real)


def check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
