"""How large a design may be, how long it will take, and how far it has come."""

import math
from typing import NamedTuple, Self

from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.core.time_limit import check_time
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import limits
from firbeam.design.problem.sampling import search_grid, seed_frequencies, seed_grids
from firbeam.design.solve.exchange import Iterate

MAX_MICS = 64
MAX_TAPS_IN_ALL = 8192
_ROUNDS = {"noise": 3, "error": 4, "group-delay": 30}  # as is usual
_SLOW_S = 60
_QUICK_TAPS_IN_ALL = 512


def check_size(spec: Spec) -> None:
    mics = spec.mics
    if mics > MAX_MICS or mics * spec.length > MAX_TAPS_IN_ALL:
        raise InputError(
            f"{mics} mics × {spec.length} taps is beyond the designer's limit of "
            f"{MAX_MICS} mics and {MAX_TAPS_IN_ALL} taps in all. "
            "Use fewer; a lower sample rate needs fewer taps."
        )


def is_quick_to_search(spec: Spec) -> bool:
    """Whether a search over phases takes seconds, and not minutes."""
    return spec.mics * spec.length <= _QUICK_TAPS_IN_ALL


def sized_basis(spec: Spec, gram_floor: float = 1e-4) -> Basis:
    """A spec's basis, with a warning if it will be slow."""
    check_time()
    basis = Basis(spec, gram_floor)
    work = _Work.of(basis)
    if _seconds(basis, work) > _SLOW_S:
        warn(
            f"This design has {basis.size:,} unknowns under {work.rows:,} rows of limits, and may "
            "take minutes or more. Fewer taps, or a lower sample rate, would be quicker."
        )
    return basis


def status(spec: Spec, number: int, iterate: Iterate) -> str:
    """A line of progress for after round `number`: the round that now runs, and how things are."""
    missed = f"{iterate.worst_limit} missed by {iterate.excess_db:.3f} dB"
    verdict = "limits met" if iterate.meets_limits else missed
    state = f"{spec.minimize} {iterate.score:.3g}, {verdict}"
    if iterate.is_optimal and iterate.meets_limits:
        return f"round {number} was the last: {state}"
    return f"round {number + 1}, from {state}"


class _Work(NamedTuple):
    rows: int  # of the first round's limits
    searched: int  # points at which each round looks for peaks
    screened: int  # points of the caps, most of which are too far below them to search

    @classmethod
    def of(cls, basis: Basis) -> Self:
        spec, every = basis.spec, limits(basis.spec)
        hz = seed_frequencies(spec, every)
        rows, searched, screened = 3 * spec.mics * len(hz) if spec.tolerance else 0, 0, 0
        for limit in every:
            points = sum(math.prod(search_grid(each, spec).shape) for each in limit.regions())
            if limit.seed_per_lobe:
                height = 1 + (basis.mixing.shape[1] if limit.needs_all_weights else 2)
                rows += height * sum(math.prod(grid.shape) for grid in seed_grids(limit, hz))
                searched += points
            else:
                screened += points
        return cls(rows, searched, screened)


def _seconds(basis: Basis, work: _Work) -> float:
    """Roughly, on one core. The constants were fitted on the machine of `docs/evidence`."""
    spec, size = basis.spec, basis.size
    iteration = size**3 / 1.4e11 + size**2 / 1e8 + work.rows * (basis.mixing.shape[1] + 16) / 6e7
    search = spec.mics * (work.searched / (3e7 if spec.tolerance else 2e8) + work.screened / 5e8)
    # With a tolerance, rounds start afresh and not from the last one.
    iterations = 25 if spec.tolerance or spec.minimize == "group-delay" else 12
    return float(_ROUNDS[spec.minimize] * (iterations * iteration + search))
