"""The matrices of a program that is stated in CVXPY."""

from dataclasses import dataclass
from itertools import accumulate

import cvxpy as cp
import numpy as np
from scipy import sparse

from firbeam.core.aliases import Floats, Indices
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

    That is equalities, other kinds of cone, and a cost that is quadratic in the weights.
    """
    problem = cp.Problem(cp.Minimize(cost), cones)
    data = problem.get_problem_data(cp.CLARABEL, solver_opts={})[0]
    sizes = np.concatenate([np.ones(data["dims"].nonneg), data["dims"].soc]).astype(np.intp)
    if sizes.sum() != len(data["b"]):
        raise StalledError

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
        raise StalledError
    slope, limits = change.T @ (data["c"] + hessian @ offset), data["b"] - data["A"] @ offset
    return ConeData(curvature, slope, data["A"].tocsr() @ change, limits, sizes)
