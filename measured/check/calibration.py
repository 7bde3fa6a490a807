"""Each mic's own gain and delay, from one talker, and how far they can be trusted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from firbeam.core.acoustics.propagation import SoundField
from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import to_db
from firbeam.measured.check.arrivals import OnsetSpectra

_BANDS = 6  # a mic's error is the same in each, and what the room adds is not
_MOST_TRUST = 100  # of one frequency, so that no few can outvote the rest


@dataclass(frozen=True)
class CalibrationEstimate:
    """Numbers for a `[calibration]` table, with a mean of zero, and about two standard errors."""

    gain_db: tuple[float, ...]
    delay_us: tuple[float, ...]
    gain_uncertainty_db: float
    delay_uncertainty_us: float

    @classmethod
    def of(
        cls,
        spectra: OnsetSpectra,
        times_s: Floats,
        field: SoundField,
        direction: Floats,
        unknown: Floats,
    ) -> Self:
        """From the talker's `spectra`, its rough arrival times, and where it is taken to be.

        `unknown` has a column for each pattern of delays that could as well be the talker's place.
        """
        hz = spectra.hz
        vectors, sizes, _ = np.linalg.svd(spectra.values, full_matrices=False)
        rest = np.sum(sizes[:, 1:] ** 2, axis=1) / (len(times_s) - 1)
        response = vectors[:, :, 0] * np.exp(2j * np.pi * np.outer(hz, times_s))
        trust = (sizes[:, 0] ** 2 / (rest + 1e-30)).clip(max=_MOST_TRUST * len(times_s))
        levels_db = to_db(response)
        phases = np.angle(response * response.sum(axis=1, keepdims=True).conj())
        late_s = -phases / (2 * np.pi * hz[:, None])
        modelled_s, amplitudes = field.arrival(direction)
        patterns = np.column_stack([np.ones(len(times_s)), unknown])
        visible = np.eye(len(times_s)) - patterns @ np.linalg.pinv(patterns, rcond=1e-6)
        gain_db, gain_uncertainty_db = _mean(levels_db - to_db(amplitudes), trust)
        errors_us = 1e6 * (times_s + late_s - modelled_s) @ visible
        delay_us, delay_uncertainty_us = _mean(errors_us, trust * hz**2)
        return cls(
            tuple((gain_db.round(2) + 0.0).tolist()),
            tuple((delay_us.round(1) + 0.0).tolist()),
            round(gain_uncertainty_db, 2),
            round(delay_uncertainty_us, 1),
        )

    @property
    def is_significant(self) -> bool:
        """Whether the errors stand clear of their uncertainty."""
        return bool(
            np.abs(self.gain_db).max() > 2 * self.gain_uncertainty_db
            or np.abs(self.delay_us).max() > 2 * self.delay_uncertainty_us
        )

    def as_toml(self) -> str:
        return f"[calibration]\ngain_db = {list(self.gain_db)}\ndelay_us = {list(self.delay_us)}"


def _mean(values: Floats, weights: Floats) -> tuple[Floats, float]:
    """Over frequency, less that over the mics, and the worst mic's uncertainty."""
    values = values - values.mean(axis=1, keepdims=True)
    bands = np.array_split(np.arange(len(values)), _BANDS)
    shares = np.array([weights[band].sum() for band in bands]) / weights.sum()
    means = np.array([np.average(values[band], 0, weights[band] + 1e-30) for band in bands])
    mean = shares @ means
    variance = shares @ (means - mean) ** 2 * np.sum(shares**2) / max(1 - np.sum(shares**2), 0.1)
    return mean, 2 * float(np.sqrt(variance.max()))
