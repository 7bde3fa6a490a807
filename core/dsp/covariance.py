"""Covariances between the mics, and the weights that pass least of one."""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.decibels import from_db, to_db

TINY = 1e-30  # a power far below any sound: it keeps ratios finite, and averages from underflow


def outer(vectors: Complexes | Floats) -> Complexes:
    """a aᴴ."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :].conj())


def squared_norm(vectors: Complexes | Floats) -> Floats:
    return np.asarray(np.vecdot(vectors, vectors).real)


def transformed(matrices: Complexes | Floats, vectors: Complexes) -> Complexes:
    """A x in each bin. Many frames make one product there, in their own precision."""
    if matrices.ndim == vectors.ndim == 3:
        rows = matrices.mT.astype(np.result_type(vectors, np.complex64))
        return np.asarray((vectors.swapaxes(0, 1) @ rows).swapaxes(0, 1))
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def summed_outer(spectra: Complexes, shares: Floats | float = 1.0) -> Complexes:
    """Σ_t shares · x xᴴ, from spectra (frames, bins, mics) and shares (frames, bins)."""
    x = np.ascontiguousarray(spectra.swapaxes(0, 1))
    return np.asarray((x * np.transpose(shares)[..., None]).mT @ x.conj())


def output_power(weights: Complexes, covariance: Complexes | Floats) -> Floats:
    """wᴴ R w in each bin."""
    return np.asarray(np.vecdot(weights, transformed(covariance, weights)).real)


def mic_powers(covariance: Complexes | Floats) -> Floats:
    """The diagonal, shape (bins, mics)."""
    return np.asarray(np.diagonal(covariance, axis1=-2, axis2=-1).real)


def at_unit_power(covariance: Complexes) -> Complexes:
    """With a mean power of 1 in each bin, so that every band counts."""
    return covariance * (1 / mean_power(covariance))


def mean_power(covariance: Complexes | Floats) -> Floats:
    """Over the mics, and never zero: shape (bins, 1, 1)."""
    power = np.einsum("...mm", covariance).real / covariance.shape[-1]
    return np.asarray(power + 1e-12 * power.max(initial=0) + TINY)[..., None, None]


def rms_over_mics(response: Complexes | Floats) -> Floats:
    """Unity gain for a real array. The last axis stays, with a length of 1."""
    return np.asarray(np.sqrt(squared_norm(response) / response.shape[-1])[..., None])


def whitener(noise: Complexes | Floats, loading: float) -> Complexes:
    """W, such that W (R + μI) Wᴴ = I for R at unit power: W x has that noise equal in every row.

    The loading μ limits how far mismatch is magnified.
    """
    powers, axes = np.linalg.eigh(at_unit_power(noise.astype(complex)))
    return np.asarray(axes.conj().mT / np.sqrt(powers.clip(0) + loading)[..., None])


def robust_mvdr(look: Complexes, noise: Complexes | Floats, floor_db: Floats) -> Complexes:
    """w ∝ (R + μI)⁻¹ a with wᴴ a = 1, at the least loading μ that meets the WNG floor."""
    return robust_mvdr_along(look, *np.linalg.eigh(noise), floor_db)


def robust_mvdr_along(
    look: Complexes, powers: Floats, axes: Complexes | Floats, floor_db: Floats
) -> Complexes:
    """The same from R's eigenvalues and eigenvectors, which several looks can share."""
    powers = powers.clip(0)
    along = np.einsum("fnk,fn->fk", axes.conj(), look)
    floor, sizes = from_db(floor_db)[:, None], np.abs(along)
    exponent = np.zeros_like(floor)
    for step in 8 / 2.0 ** np.arange(1, 20):  # WNG rises with μ, so bisect on its logarithm
        loaded = sizes / (powers + 10**exponent)
        is_robust = (
            np.vecdot(loaded, sizes)[:, None] >= floor * np.sqrt(squared_norm(loaded))[:, None]
        )
        exponent += np.where(is_robust, -step, step)
    weights = np.einsum("fnk,fk->fn", axes, along / (powers + 10**exponent))
    return np.asarray(weights / np.vecdot(look, weights)[:, None])


def array_gain_db(weights: Complexes, look: Complexes, noise: Complexes | Floats) -> Floats:
    """|wᴴ a|² / wᴴ R w in each bin. For diffuse noise, that is the directivity."""
    return to_db(np.vecdot(weights, look)) - to_db(output_power(weights, noise)) / 2
