"""Beams for a talker high above a flat array, whom every level beam of its bank would turn down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firbeam.core.acoustics.propagation import towards
from firbeam.core.analysis.response import response
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.covariance import summed_outer
from firbeam.core.mic_array import principal_axes
from firbeam.runtime.stages.directions import directions_above

_ELEVATION_DEG = 75.0
_CAP_DEG = (60, 70, 80, 90)
_LOADING = 1.0


def overhead_beams(bank: Sequence[Beamformer]) -> list[Beamformer]:
    """A wide beam above each, with its band, level and delay. A bank may need none."""
    return [_raised(beam) for beam in bank] if all(map(_can_be_raised, bank)) else []


def _can_be_raised(beam: Beamformer) -> bool:
    if (positions_m := beam.acoustics.far.geometry_m) is None:
        return False
    axes, dimensions = principal_axes(positions_m)
    is_flat = dimensions == 2 and abs(axes[2, 2]) > 0.99
    # A flat array hears the mirror image below it too.
    return bool(is_flat) and len(directions_above(beam, [_ELEVATION_DEG, -_ELEVATION_DEG])) == 2


def _raised(beam: Beamformer) -> Beamformer:
    """Least squares for unity gain over a cap, loaded so that it stays near delay-and-sum."""
    level, size = spec_of(beam), 8 * beam.length
    aim = level.beam.replace(elevation_deg=_ELEVATION_DEG, passband_deg=None)
    spec = level.replace(beam=aim, passband=(), stopband=())
    hz = np.linspace(0, beam.sample_rate_hz / 2, size // 2 + 1)
    cap = towards(aim.look_azimuth_deg + np.array([[-45], [0], [45]]), _CAP_DEG).reshape(-1, 3)
    above = spec.acoustics.talker.steering(hz, cap)
    gram = summed_outer(above.swapaxes(0, 1)) + _LOADING * len(cap) * np.eye(beam.mics)
    weights = np.linalg.solve(gram, above.sum(axis=1)[..., None])[..., 0]
    weights /= np.vecdot(above.mean(axis=1), weights).real[:, None]
    filters = response(beam, beam.acoustics.talker, hz, level.beam.look_direction) * weights.conj()
    return replace(beam, taps=np.fft.irfft(filters, axis=0)[: beam.length].T, spec=spec)
