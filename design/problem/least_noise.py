"""The default objective: the least noise at the output."""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis.figures import look_steering, wanted_response
from firbeam.core.dsp.covariance import outer
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.objectives import LeastError, Objective, Quadratic

OUT_OF_BAND_WEIGHT = 0.05  # with none, the gain there rises to the cap; more costs directivity
_DISTORTION_PRICE = 3
_OUT_OF_BAND_HISS = 0.5  # white noise, so that the filters are robust where no WNG floor holds


def objective_for(basis: Basis) -> Objective:
    """What the spec minimises. Flattening the group delay starts from the least error."""
    return least_noise(basis) if basis.spec.minimize == "noise" else LeastError(basis)


def least_noise(basis: Basis) -> Quadratic:
    """Output power for the model's noise over the band, and lightly outside it."""
    spec, model = basis.spec, basis.spec.acoustics
    low, high = spec.band_hz
    count = 4 * spec.length + 32 + round(model.noise_span_s * spec.sample_rate_hz)
    edges_hz = np.array([0, low, high, spec.sample_rate_hz / 2])
    middles = (np.arange(count) + 0.5) / count
    hz = (edges_hz[:-1, None] + np.diff(edges_hz)[:, None] * middles).ravel()
    widths_hz = np.repeat(np.diff(edges_hz), count)
    if model.is_learned:
        return _with_soft_edges(basis, hz, widths_hz / widths_hz.sum())
    shares = widths_hz * np.repeat([OUT_OF_BAND_WEIGHT, 1, OUT_OF_BAND_WEIGHT], count)
    return Quadratic(basis, hz, model.noise(hz).conj() * (shares / shares.sum())[:, None, None])


def _with_soft_edges(basis: Basis, hz: Floats, shares: Floats) -> Quadratic:
    """Noise at all frequencies, plus a price on |B - s|² for the talker.

    s is a plain delay that lasts half an octave beyond the band, and then fades over an octave.
    Learning calls for long filters. Left alone, they would bend the talker's phase to fit the
    recording, and end the band in a wall that cuts off the pitch of the voice.
    """
    spec = basis.spec
    low, high = spec.band_hz
    octaves = np.log2(np.maximum(low, hz).clip(min=1e-9) / np.minimum(hz, high).clip(min=1e-9))
    wanted = np.cos(np.pi / 2 * (octaves - 0.5).clip(0, 1)) ** 2 * wanted_response(spec, hz)
    look = look_steering(spec, hz)
    hiss = _OUT_OF_BAND_HISS * (octaves > 0)[:, None, None] * np.eye(spec.mics)
    r = np.conj(spec.acoustics.noise(hz) + hiss + _DISTORTION_PRICE * outer(look))
    p = _DISTORTION_PRICE * wanted.conj()[:, None] * look
    constant = _DISTORTION_PRICE * float(shares @ np.abs(wanted) ** 2)
    return Quadratic(basis, hz, r * shares[:, None, None], p * shares[:, None], constant)
