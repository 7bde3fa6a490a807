"""A beam's response on a dense grid, from its steering vectors at only a few frequencies.

Steering changes far more slowly with frequency than filters do, and costs far more to evaluate. So
it is interpolated by polynomials, which turns the sum over mics into one matrix product.
"""

import numpy as np
from numpy.polynomial import chebyshev

from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.aliases import Complexes, Floats

_NODES = chebyshev.chebpts1(14)
_TO_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_PROBE = 0.987  # where the interpolation is poor, if it is anywhere
_CYCLES = 0.5  # that the longest delay turns through in one piece; the error is then under 1e-12
_TOLERANCE = 1e-11


def beam(field: Propagation, weights: Complexes, hz: Floats, directions: Floats) -> Complexes:
    """Σ_n H_n a_n, from weights H of shape (frequencies, mics)."""
    if directions.ndim > 2 or len(directions) < 24 or len(hz) < 2 * len(_NODES):
        return sum_over_mics(field.steering(hz, directions), weights)
    result = np.empty((len(hz), len(directions)), dtype=complex)
    pieces = np.floor((hz - hz.min()) * field.duration_s / 2 / _CYCLES)
    is_smooth = True
    sparse_rows = []
    for piece in np.unique(pieces):
        rows = np.flatnonzero(pieces == piece)
        if is_smooth and len(rows) > 1.5 * len(_NODES) and np.ptp(hz[rows]):
            found = _interpolated(field, weights[rows], hz[rows], directions)
            if is_smooth := found is not None:
                result[rows] = found
                continue
        sparse_rows.append(rows)
    if sparse_rows:
        rows = np.concatenate(sparse_rows)
        result[rows] = sum_over_mics(field.steering(hz[rows], directions), weights[rows])
    return result


def sum_over_mics(steering: Complexes, weights: Complexes) -> Complexes:
    return np.asarray(steering @ weights[:, :, None])[:, :, 0]


def _interpolated(
    field: Propagation, weights: Complexes, hz: Floats, directions: Floats
) -> Complexes | None:
    """None if the model is not as smooth as its duration suggests."""
    middle, half = (hz.max() + hz.min()) / 2, np.ptp(hz) / 2
    steering = field.steering(middle + half * np.append(_NODES, _PROBE), directions)
    nodes, probe = steering[:-1], steering[-1]
    shares = chebyshev.chebvander(np.append((hz - middle) / half, _PROBE), len(_NODES) - 1)
    shares = shares @ _TO_NODES
    if np.abs(np.tensordot(shares[-1], nodes, 1) - probe).max() > _TOLERANCE * np.abs(probe).max():
        return None
    spread = (shares[:-1, :, None] * weights[:, None]).reshape(len(hz), -1)
    return np.asarray(spread @ nodes.transpose(0, 2, 1).reshape(spread.shape[1], -1))
