"""The least-noise weights at one frequency, with a floor on white noise gain."""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.decibels import from_db, to_db


def robust_mvdr(look: Complexes, noise: Complexes | Floats, floor_db: Floats) -> Complexes:
    """(R + μI)⁻¹ a*, scaled to pass the talker, with the least loading μ that meets the floor.

    `look` and the result have shape (frequencies, mics), and `noise` (frequencies, mics, mics).
    """
    powers, axes = np.linalg.eigh(noise)
    powers = powers.clip(0)
    along = np.einsum("fnk,fn->fk", axes.conj(), look.conj())
    floor = from_db(floor_db)[:, None]
    exponent = np.zeros_like(floor)
    for step in 8 / 2.0 ** np.arange(1, 20):  # WNG rises with μ, so bisect on its logarithm
        loaded = np.abs(along) / (powers + 10**exponent)
        gain = np.sum(loaded * np.abs(along), axis=1, keepdims=True)
        is_robust = gain >= floor * np.linalg.norm(loaded, axis=1, keepdims=True)
        exponent += np.where(is_robust, -step, step)
    weights = np.einsum("fnk,fk->fn", axes, along / (powers + 10**exponent))
    return np.asarray(weights / np.sum(weights * look, axis=1, keepdims=True))


def weights_directivity_db(
    weights: Complexes, look: Complexes, coherence: Complexes | Floats
) -> Floats:
    """|B|² / Hᴴ Γ H at each frequency."""
    return to_db(np.sum(weights * look, axis=1)) - to_db(output_power(weights, coherence)) / 2


def output_power(weights: Complexes, covariance: Complexes | Floats) -> Floats:
    """Hᴴ R H at each frequency, from (frequencies, mics) and (frequencies, mics, mics)."""
    return np.asarray(
        np.sum(weights.conj() * (covariance @ weights[:, :, None])[:, :, 0], axis=1).real
    )
