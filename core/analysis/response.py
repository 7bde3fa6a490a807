"""What a beamformer does to sound, frequency by frequency and direction by direction.

`field` says how the sound reaches the mics, and `hz` and `directions` have the shapes that it
takes. Results are (frequencies, directions).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from firbeam.core.acoustics.model import Acoustics
from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis import sweep
from firbeam.core.dsp import fourier
from firbeam.core.dsp.covariance import output_power
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.spec.tables import Tolerance

_CHUNK = 2**21

_Value = TypeVar("_Value", bound=np.generic)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Filters(ABC):
    """The part of a `Beamformer` that its responses follow from."""

    taps: Floats
    sample_rate_hz: int

    @property
    def mics(self) -> int:
        return len(self.taps)

    @property
    def length(self) -> int:
        """Taps in each filter."""
        return int(self.taps.shape[1])

    @property
    @abstractmethod
    def acoustics(self) -> Acoustics:
        """How sound reaches the mics."""


def tap_phasors(hz: Floats, length: int, sample_rate_hz: float) -> Complexes:
    """exp(-jωl) for each tap l, shape (frequencies, length)."""
    return fourier.phasors(hz / sample_rate_hz, length)


def filters(beamformer: Filters, hz: Floats) -> Complexes:
    """H_n(ω), each mic's filter, shape (frequencies, mics)."""
    return _transform(beamformer, lagged=False)(hz / beamformer.sample_rate_hz)


def weights_of(beamformer: Filters, hz: Floats) -> Complexes:
    """w = H*, so that the beam is wᴴ x."""
    return filters(beamformer, hz).conj()


def response(beamformer: Filters, field: Propagation, hz: Floats, directions: Floats) -> Complexes:
    """B = Σ_n H_n a_n, where a is the steering vector."""
    return sweep.beam(field, filters(beamformer, hz), hz, directions)


def group_delay_samples(
    beamformer: Filters, field: Propagation, hz: Floats, directions: Floats
) -> Floats:
    """Re(B₁ / B), where B₁ is B with each term weighted by its own delay."""
    steering = field.steering(hz, directions)
    late = field.steering_times_delay_s(hz, directions) * beamformer.sample_rate_hz
    both = _transform(beamformer, lagged=True)(hz / beamformer.sample_rate_hz)
    plain, lagged = np.hsplit(both, 2)
    weighted = sweep.sum_over_mics(steering, lagged) + sweep.sum_over_mics(late, plain)
    beam = sweep.sum_over_mics(steering, plain)
    return np.divide(weighted, beam, out=np.zeros_like(beam), where=beam != 0).real


def noise_gain_db(beamformer: Filters, hz: Floats) -> Floats:
    """Σ_n |H_n|², the gain for noise that is independent at each mic: shape (frequencies, 1)."""
    return to_db(np.linalg.norm(filters(beamformer, hz), axis=1, keepdims=True))


def wng_db(beamformer: Filters, field: Propagation, hz: Floats, directions: Floats) -> Floats:
    """White noise gain: |B|² / Σ_n |H_n|²."""
    return to_db(response(beamformer, field, hz, directions)) - noise_gain_db(beamformer, hz)


def directivity_db(
    beamformer: Filters, field: Propagation, hz: Floats, directions: Floats
) -> Floats:
    """|B|² / wᴴ Γ w, where Γ is the coherence of diffuse noise."""
    noise_db = to_db(output_power(weights_of(beamformer, hz), field.diffuse_coherence(hz))) / 2
    return to_db(response(beamformer, field, hz, directions)) - noise_db[:, None]


def in_chunks(
    quantity: Callable[[Filters, Propagation, Floats, Floats], NDArray[_Value]],
    beamformer: Filters,
    field: Propagation,
    hz: Floats,
    directions: Floats,
) -> NDArray[_Value]:
    """One of the above, a few frequencies at a time, so that the steering fits in memory."""
    count = 1 + len(hz) * directions.size * beamformer.mics // _CHUNK
    chunks = np.array_split(hz, min(count, len(hz)) or 1)
    return np.concatenate([quantity(beamformer, field, each, directions) for each in chunks])


def error_radii(field: Propagation, tolerance: Tolerance, hz: Floats, directions: Floats) -> Floats:
    """ε_n, the most that each mic's steering entry can move: (frequencies, directions, mics)."""
    gain, phase = float(from_db(tolerance.gain_db)), np.radians(tolerance.phase_deg)
    return field.error_radii(hz, directions, gain, phase, tolerance.position_m)


def worst_gain(
    beamformer: Filters,
    field: Propagation,
    hz: Floats,
    directions: Floats,
    tolerance: Tolerance | None,
    side: int,
) -> Floats:
    """|B| ± Σ_n ε_n |H_n|: the highest (`side` = 1) or lowest (-1) gain within a tolerance."""
    gain = np.abs(response(beamformer, field, hz, directions))
    if tolerance is None:
        return gain
    radii = error_radii(field, tolerance, hz, directions)
    return np.asarray(gain + side * np.einsum("fdn,fn->fd", radii, np.abs(filters(beamformer, hz))))


@lru_cache(4)  # a search asks about the same filters hundreds of times
def _transform(beamformer: Filters, *, lagged: bool) -> Callable[[Floats], Complexes]:
    """Of the taps. If `lagged`, also of each tap times its own delay."""
    taps = beamformer.taps
    rows = np.vstack([taps, taps * np.arange(beamformer.length)]) if lagged else taps
    return fourier.Remembered(fourier.FrequencyResponse(rows).at)
