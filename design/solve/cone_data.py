"""The matrices of a program that is stated in CVXPY."""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import cvxpy as cp
import numpy as np
from scipy import sparse

from firbeam.core.aliases import Floats, Indices
from firbeam.design.solve import cvxpy_internals
from firbeam.design.solve.interior_point import StalledError


@dataclass(frozen=True, eq=False)
class ConeData:
    """Minimise ½ vᵀPv + qᵀv with h - Gv in some cones, for v = (unknowns, helpers, weights)."""

    curvature: sparse.csr_array
    slope: Floats
    rows: sparse.csr_array
    limits: Floats
    cone_sizes: Indices


@dataclass(frozen=True, eq=False)
class Term:
    """A variable that stands for `rows` times (unknowns, weights), plus `offset`.

    CVXPY is slow with large matrices, so they are put in only after it has arranged the cones.
    """

    variable: cp.Variable
    rows: sparse.csr_array
    offset: Floats


def cone_data(
    cost: cp.Expression,
    cones: list[cp.Constraint],
    terms: list[Term],
    unknowns: cp.Variable,
    first_helpers: list[cp.Variable],
) -> ConeData:
    """Raises `StalledError` for what only Clarabel takes.

    That is equalities, other kinds of cone, a cost that is quadratic in the weights, and anything
    at all if CVXPY has changed.
    """
    data = None
    with cvxpy_internals.watched():
        _check_layout()
        data = _arranged(cost, cones, terms, unknowns, first_helpers)
    if data is None:
        raise StalledError
    return data


@cache
def _check_layout() -> None:
    """Another sign or order in CVXPY's matrices would raise no error, so try a known program."""
    x, level, pair = cp.Variable(1), cp.Variable(), cp.Variable(2)
    term = Term(pair, sparse.csr_array([[2.0, 3.0], [0.0, 5.0]]), np.array([7.0, 11.0]))
    cost = cp.quad_form(x, np.eye(1), assume_PSD=True) + 13 * level
    data = _arranged(cost, [cp.SOC(level, pair), x <= 17], [term], x, [level])
    point = np.array([1, 10, 100])  # x, the level and a weight
    found = data and [
        *data.cone_sizes,
        *data.limits - data.rows @ point,
        *data.slope + data.curvature @ point,
    ]
    if found != [1, 3, 16, 10, 309, 511, 2, 13, 0]:
        raise ValueError("its matrices have another layout")


def _arranged(
    cost: cp.Expression,
    cones: list[cp.Constraint],
    terms: list[Term],
    unknowns: cp.Variable,
    first_helpers: list[cp.Variable],
) -> ConeData | None:
    problem = cp.Problem(cp.Minimize(cost), cones)
    data = problem.get_problem_data(cp.CLARABEL, solver_opts={})[0]
    sizes = np.concatenate([np.ones(data["dims"].nonneg), data["dims"].soc]).astype(np.intp)
    if sizes.sum() != len(data["b"]):
        return None

    # CVXPY's variables are `change` times ours, plus `offset`.
    stuffed = data[cp.settings.PARAM_PROB]
    by_id = {term.variable.id: term for term in terms}
    own = {each.id: each.size for each in (unknowns, *first_helpers, *stuffed.variables)}
    own = {key: size for key, size in own.items() if key not in by_id}
    starts = dict(zip(own, accumulate(own.values(), initial=0), strict=False))
    helpers = sum(own.values()) - unknowns.size
    width = terms[0].rows.shape[1] + helpers
    parts, offsets = [], []
    for variable in sorted(stuffed.variables, key=lambda each: stuffed.var_id_to_col[each.id]):
        if term := by_id.get(variable.id):
            columns = term.rows.indices + helpers * (term.rows.indices >= unknowns.size)
            entries = term.rows.data, columns, term.rows.indptr
        else:
            each = np.arange(variable.size + 1)
            entries = np.ones(variable.size), starts[variable.id] + each[:-1], each
        parts.append(sparse.csr_array(entries, shape=(variable.size, width)))
        offsets.append(term.offset if term else np.zeros(variable.size))
    change, offset = sparse.vstack(parts, format="csr"), np.concatenate(offsets)

    hessian = sparse.csr_array(data.get("P", (len(offset), len(offset))))
    curvature = sparse.csr_array(change.T @ (hessian @ change))
    if curvature[unknowns.size + helpers :].nnz:
        return None
    slope, limits = change.T @ (data["c"] + hessian @ offset), data["b"] - data["A"] @ offset
    return ConeData(curvature, slope, data["A"].tocsr() @ change, limits, sizes)
