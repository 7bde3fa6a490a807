"""The designer's CPU time and memory, beside the last release.

    python benchmarks/bench_design.py [--long]

Imports are not timed; the final check is. It fails if a limit is missed, if the releases' designs
differ, if a case is over a tenth slower, or if 8 × 256 taps are not twice as fast.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

from isolated import cost, side_by_side
from release import LATEST, release_environment

from firbeam.cli.terminal import print_table

SPECS = Path(__file__).with_name("specs")
PRESETS = sorted(path.stem for path in Path(__file__).parents[1].glob("design/presets/*.toml"))
TOLERANCE = {"gain_db": 0.1, "phase_deg": 0.5}
CASES = {name: (name, {}) for name in (*PRESETS, "wideband")} | {
    "wideband, 256 taps": ("wideband", {"taps": 256}),
    "wideband, taps chosen": ("wideband", {"taps": None}),
    "wideband, a tolerance": ("wideband", {"tolerance": TOLERANCE}),
}
LEAST_SPEED_UP = defaultdict(lambda: 1 / 1.1, {"wideband, 256 taps": 2})
AGREEMENT_DB = 0.02


def designed(name, changes):
    from firbeam.design import Spec, design, preset

    spec = preset(name) if name in PRESETS else Spec.load(SPECS / f"{name}.toml")
    spec = spec.replace(**changes)
    return lambda: _outcome(design(spec))


def mismatched(name):
    from firbeam.design import design, preset
    from firbeam.simulations import simulate_mismatch

    beam = design(preset(name))
    return lambda: (simulate_mismatch(beam, workers=1).attenuation_db.mean(), "dB attenuation")


def _outcome(beamformer):
    """The figure that the spec minimises, and its unit."""
    figures = beamformer.figures
    assert not figures.missed, figures.missed
    return {
        "error": (figures.ripple_db, "dB ripple"),
        "noise": (figures.directivity_db, "dB directivity"),
        "group-delay": (figures.delay_deviation_samples, "samples deviation"),
    }[beamformer.spec.minimize]


def literal():
    """Example 1 typed into CVXPY, on a 50 × 50 grid, and with λ = 0.01 so that it solves."""
    import cvxpy as cp
    import numpy as np

    omegas = 2 * np.pi * np.linspace(1500, 3500, 50) / 8000

    def g(azimuths_deg):
        late = np.outer(np.cos(np.radians(azimuths_deg)), np.arange(-3, 4)) * 0.04 * 8000 / 340
        delays = (late[:, :, None] + np.arange(20)).reshape(len(late), -1)
        return np.exp(-1j * omegas[:, None, None] * delays).reshape(-1, 140)

    def run():
        x = cp.Variable(140)
        stop_deg = np.r_[np.linspace(0, 60, 25), np.linspace(120, 180, 25)]
        limits = [cp.abs(g(stop_deg) @ x) <= 10 ** (-6 / 20)]
        for omega, look in zip(omegas, g([90]), strict=True):
            filters = np.kron(np.eye(7), np.exp(-1j * omega * np.arange(20))) @ x
            limits.append(cp.norm(filters) <= cp.real(look @ x))
        error = cp.max(cp.abs(g(np.linspace(80, 100, 50)) @ x - 1))
        problem = cp.Problem(cp.Minimize(error + 0.01 * cp.norm(x)), limits)
        problem.solve(solver=cp.CLARABEL, max_threads=1)
        return float(error.value)

    return run


def row(name, ours, theirs):
    (found, unit), (expected, _) = ours.result, theirs.result
    assert "dB" not in unit or abs(found - expected) < AGREEMENT_DB, (name, found, expected)
    return (
        name,
        f"{ours.seconds:.2f} s",
        f"{theirs.seconds:.2f} s",
        f"{theirs.seconds / ours.seconds:.2f}",
        f"{ours.megabytes:.0f}, {theirs.megabytes:.0f}",
        f"{found:.4g}, {expected:.4g} {unit}",
    )


def beside_the_release(is_long):
    """The names of the cases that are too slow."""
    jobs = {name: partial(cost, designed, *case) for name, case in CASES.items()}
    if is_long:
        jobs["simulate mismatch, ceiling"] = partial(cost, mismatched, "ceiling")
    with release_environment(LATEST) as release:
        costs = {
            name: side_by_side(job, partial(job, environment=release), 10 if is_long else 3)
            for name, job in jobs.items()
        }
    headings = "Spec", "Now", LATEST, "Times faster", "MB of each", "Result of each"
    print_table(headings, [row(name, *each) for name, each in costs.items()], align="lrrrrl")
    return [name for name, (a, b) in costs.items() if b.seconds < LEAST_SPEED_UP[name] * a.seconds]


def beside_one_thread():
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "long.toml")
        spec.write_text((SPECS / "wideband.toml").read_text().replace("taps = 128", "taps = 400"))
        one, two = (
            command_seconds(
                "design",
                spec,
                "-o",
                spec.with_suffix(".json"),
                runs=3,
                OPENBLAS_NUM_THREADS=threads,
            )
            for threads in "12"
        )
    print(f"8 × 400 taps take {one:.1f} s by the clock on one thread, and {two:.1f} s on two")


def command_seconds(*arguments, runs=5, **variables):
    """The median of some runs."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        command = Path(sys.executable).with_name("firbeam"), *arguments
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
        times.append(time.perf_counter() - start)
    return sorted(times)[runs // 2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--long", action="store_true", help="add runs, threads and a simulation; takes minutes more"
    )
    too_slow = beside_the_release(is_long := parser.parse_args().long)
    if is_long:
        beside_one_thread()
    print(f"Example 1 typed literally, on a coarser grid, takes {cost(literal).seconds:.1f} s")
    print(f"firbeam --help takes {command_seconds('--help'):.2f} s by the clock")
    sys.exit(f"Too slow: {', '.join(too_slow)}" if too_slow else 0)
