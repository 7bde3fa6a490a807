"""Do the fast path and Clarabel agree? Seeded random specs, each designed by both.

It then counts how often the fast path stalls in whole designs, with their searches over taps,
phases and delays.

    python benchmarks/bench_solvers.py [SPECS]
"""

import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

from threadpoolctl import threadpool_limits

from firbeam.cli.terminal import print_table
from firbeam.core import UnmetSpecError
from firbeam.design import Spec, design
from firbeam.design.solve import exchange
from firbeam.design.solve.clarabel_solver import SolverError

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from random_specs import array_and_direction, possible_spec, random_spec
from solver_agreement import AGREEMENT_DB, MODELS, seeded_spec, solved


def timed(spec, is_fast):
    start = time.process_time()
    return solved(spec, is_fast=is_fast), time.process_time() - start


def compare_solvers(count):
    by_model, disputed = defaultdict(list), []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for seed in range(count):
            spec = seeded_spec(seed, Path(folder))
            (fast, fast_s), (general, general_s) = timed(spec, True), timed(spec, False)
            gap_db = abs(fast.objective_db - general.objective_db) if fast.is_met else 0
            if fast.is_met != general.is_met or gap_db > AGREEMENT_DB:
                disputed.append(f"Seed {seed}: {fast} against {general}")
            by_model[MODELS[seed % len(MODELS)]].append((fast, general, gap_db, fast_s, general_s))
    rows = []
    for model, results in by_model.items():
        fast, general, gaps_db, fast_s, general_s = zip(*results, strict=True)
        rows.append(
            (
                model,
                str(len(fast)),
                f"{sum(each.is_met for each in fast)}, {sum(each.is_met for each in general)}",
                f"{max(gaps_db):.4f} dB",
                f"{sum(each.fallbacks for each in fast)} of {sum(each.rounds for each in fast)}",
                f"{sum(general_s) / sum(fast_s):.1f}",
            )
        )
    headings = "Model", "Specs", "Met by each", "Largest gap", "Fallbacks", "Times faster"
    print_table(headings, rows, title="The fast path beside Clarabel", align="l")
    return disputed


def count_fallbacks(count):
    rows = []
    for make in (random_spec, possible_spec, array_and_direction):
        with (
            mock.patch.object(exchange, "FastProgram", wraps=exchange.FastProgram) as fast,
            mock.patch.object(exchange._log, "debug") as stalled,
            warnings.catch_warnings(action="ignore"),
        ):
            outcomes = Counter(outcome(Spec(**make(seed))) for seed in range(count))
        ends = (str(outcomes[each]) for each in ("designed", "refused", "failed"))
        rows.append((make.__name__, *ends, f"{stalled.call_count} of {fast.call_count}"))
    headings = "Specs", "Designed", "Refused", "Solver failed", "Fallbacks"
    print_table(headings, rows, title="Whole designs", align="l")


def outcome(spec):
    try:
        design(spec)
    except UnmetSpecError:
        return "refused"
    except SolverError:
        return "failed"
    return "designed"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 48
    disputed = compare_solvers(count)
    count_fallbacks(count // 4)
    sys.exit("\n".join(disputed) or None)
