"""How far each mic is from nominal, band by band, as one talker shows it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.acoustics.sphere import even_directions
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.decibels import to_db
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.measured.check.arrivals import OnsetSpectra

_BANDS = 5  # a mic's error is the same in each, and what a room or a housing adds is not
_MOST_TRUST = 30  # of one frequency, so that no few can outvote the rest
_LEAST_TRUST = 0.1  # of the best band's; under it, a band holds little of the talker
_USUAL_DB, _USUAL_US = 1.0, 10.0  # the errors of ordinary mics
_HEAD_DB_PER_MS, _HEAD_RADIUS_S = 12, 2.5e-4  # its shadow in speech, by the delay between the ears


@dataclass(frozen=True, eq=False)
class MicErrors:
    """Each row has a mean of zero. Delays that look like another direction are left out."""

    gains_db: Floats  # (bands, mics), from low to high
    delays_us: Floats
    delay_shares: Floats  # (bands,): high bands tell far more of a delay
    like_direction: Floats  # (mics, mics): keeps the part of some delays that was left out
    band_hz: Floats  # (bands,): their centres
    shadow_db: Floats  # (mics,): the part of the gains that may be a housing's

    @classmethod
    def of(
        cls, spectra: OnsetSpectra, times_s: Floats, nominal: Propagation, direction: Floats
    ) -> Self:
        """From the talker's `spectra`, its rough arrival times, and where it is."""
        hz = spectra.hz
        heard, trust = _direct_sound(spectra, times_s)
        modelled_s = nominal.delays_s(direction[None])[0]
        modelled = nominal.steering(hz, direction[None])[:, 0]
        ratios = heard * unit_phasors(-2 * np.pi * np.outer(hz, modelled_s)) / (modelled + TINY)
        signs = np.sign(ratios)
        late_s = -np.angle(signs * signs.sum(axis=1, keepdims=True).conj()) / (
            2 * np.pi * hz[:, None]
        )
        like_direction = _direction_patterns(nominal)
        errors_us = 1e6 * (times_s - modelled_s + late_s)

        band = np.digitize(hz, np.geomspace(hz[0], hz[-1], _BANDS + 1)[1:-1])
        is_in = band == np.arange(_BANDS)[:, None]
        trusts = is_in @ trust / is_in.sum(axis=1)
        weights = is_in[trusts >= _LEAST_TRUST * trusts.max()] * trust
        gains_db = _band_means(to_db(ratios), weights)
        return cls(
            gains_db,
            _band_means(errors_us - errors_us @ like_direction, weights * hz**2),
            weights @ hz**2 / np.sum(weights @ hz**2),
            like_direction,
            weights @ hz / weights.sum(axis=1),
            _shadow_db(gains_db.mean(axis=0), times_s, nominal),
        )

    @property
    def gain_db(self) -> Floats:
        return np.asarray(self.gains_db.mean(axis=0))

    @property
    def delay_us(self) -> Floats:
        return self.delay_shares @ self.delays_us

    @property
    def gain_error_db(self) -> Floats:
        """Each mic's standard error."""
        return _standard_error(self.gains_db, np.full(len(self.gains_db), 1 / len(self.gains_db)))

    @property
    def delay_error_us(self) -> Floats:
        return _standard_error(self.delays_us, self.delay_shares)

    @property
    def unseen_us(self) -> float:
        """How large the delays that were left out may be: as large as those that show."""
        shown = max(len(self.delay_us) - 1 - np.trace(self.like_direction), 1)
        return max(_USUAL_US, float(np.linalg.norm(self.delay_us) / np.sqrt(shown)))

    @property
    def size(self) -> float:
        """Against ordinary errors. Of two places for the talker, the likelier has the smaller."""
        return float(np.sum((self.gain_db / _USUAL_DB) ** 2 + (self.delay_us / _USUAL_US) ** 2))

    @property
    def tilt_db(self) -> float:
        """How much more the mics differ in the treble than in the bass."""
        half = max(len(self.gains_db) // 2, 1)
        return float(np.ptp(self.gains_db[-half:].mean(axis=0) - self.gains_db[:half].mean(axis=0)))


def _direct_sound(spectra: OnsetSpectra, times_s: Floats) -> tuple[Complexes, Floats]:
    """The talker at each mic, less these times, and how clear it is at each frequency.

    What was there just before each onset is taken off, and with it hiss, fans and old echoes.
    """
    aligning = unit_phasors(2 * np.pi * np.outer(spectra.hz, times_s))[..., None]

    def sums(frames: NDArray[Any]) -> tuple[Floats, Complexes]:
        """Of each mic's power, and of its product with the aligned mics' sum."""
        beam = aligning.mT @ frames
        return np.vecdot(frames, frames).real, np.vecdot(beam, frames) * aligning[..., 0]

    (power, cross), (power_before, cross_before) = sums(spectra.values), sums(spectra.before)
    risen = np.maximum(power - power_before, 0.01 * power) + TINY
    response = np.sqrt(risen) * np.sign(cross - cross_before)
    trust = np.min(risen / (power_before + TINY), axis=1).clip(max=_MOST_TRUST)
    return response, trust


def _shadow_db(gain_db: Floats, times_s: Floats, nominal: Propagation) -> Floats:
    """Behind a body, mics hear the talker later and quieter. A large one shades the bass too."""
    late_ms = 1e3 * (times_s - times_s.mean())
    most = _HEAD_DB_PER_MS * min(nominal.radius_s / _HEAD_RADIUS_S, 1)
    slope = gain_db @ late_ms / (late_ms @ late_ms + TINY)
    return np.asarray(np.clip(slope, -most, 0) * late_ms * (nominal.geometry_m is not None))


def _direction_patterns(nominal: Propagation) -> Floats:
    """The projection onto the delays that a move of the talker would give: up to three patterns."""
    delays_s = nominal.at(None).delays_s(even_directions(200))
    _, sizes, patterns = np.linalg.svd(
        delays_s - delays_s.mean(axis=1)[:, None], full_matrices=False
    )
    patterns = patterns[:3][sizes[:3] > 1e-3 * sizes[0]]
    return np.asarray(patterns.T @ patterns)


def _band_means(values: Floats, weights: Floats) -> Floats:
    means = weights @ values / weights.sum(axis=1, keepdims=True)
    return np.asarray(means - means.mean(axis=1, keepdims=True))


def _standard_error(values: Floats, shares: Floats) -> Floats:
    evenness = np.sum(shares**2)
    variance = shares @ (values - shares @ values) ** 2
    return np.asarray(np.sqrt(variance * evenness / max(1 - evenness, 0.1)))
