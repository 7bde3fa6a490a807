"""Taps for weights that are known frequency by frequency."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_toeplitz

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.analysis.figures import look_steering, wanted_response
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.bands import within
from firbeam.core.dsp.fourier import lag_sums
from firbeam.core.spec import Spec
from firbeam.design.problem.basis import with_taps

_OUT_OF_BAND_FIT = 1e-3  # enough to keep the gain there tame, at little cost in the band


def fitted(spec: Spec, weights: Callable[[Floats, Complexes], Complexes]) -> Beamformer:
    """The taps nearest, in least squares, to weights scaled for a pure delay of the talker."""
    hz = np.union1d(
        np.linspace(0, spec.sample_rate_hz / 2, 4 * spec.length + 128),
        np.linspace(*spec.band_hz, 4 * spec.length),
    )
    look = look_steering(spec, hz)
    wanted = weights(hz, look).conj()
    wanted *= (wanted_response(spec, hz) / np.sum(wanted * look, axis=1))[:, None]
    importance = np.gradient(hz) * np.where(within(hz, spec.band_hz), 1, _OUT_OF_BAND_FIT)
    cycles = hz / spec.sample_rate_hz
    # The normal equations are Toeplitz, and their condition is only about 1 / _OUT_OF_BAND_FIT.
    gram = lag_sums(importance, cycles, spec.length)
    right_side = lag_sums(importance[:, None] * wanted, cycles, spec.length)
    return with_taps(spec, solve_toeplitz(gram, right_side).T)
