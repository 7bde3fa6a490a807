"""The designer's CPU time and memory, beside the last release that used Clarabel alone.

    python benchmarks/bench_design.py [--long]

Imports are not timed; the final check is. It fails if a limit is missed, or if the releases'
designs differ. With FIRBEAM_TEST_DATA set, it also learns a beam from a real recording.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from isolated import cost, side_by_side
from release import RELEASE, release_environment

from firbeam.cli.terminal import print_table

SPECS = Path(__file__).with_name("specs")
PRESETS = (
    *("paper-1", "paper-2", "paper-3", "paper-4", "speech", "circular", "tolerant", "large"),
    *("paper-1-flat-delay", "paper-2-flat-delay"),
)
AGREEMENT_DB = 0.02


def designed(name, taps=None):
    from firbeam.design import Spec, design, preset

    spec = preset(name) if name in PRESETS else Spec.load(SPECS / f"{name}.toml")
    spec = spec.replace(taps=taps) if taps else spec
    return lambda: _outcome(design(spec))


def learned(talker, is_fast):
    from firbeam.design import Spec, design
    from firbeam.design.solve import exchange

    spec = Spec.load(SPECS / "learned.toml").replace(recordings={"talker": talker})
    if not is_fast:
        solve = exchange._Rounds.solve
        exchange._Rounds.solve = lambda *given, **how: solve(*given, **how | {"is_fast": False})
    return lambda: _outcome(design(spec))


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
        f"{theirs.seconds / ours.seconds:.1f}",
        f"{ours.megabytes:.0f}, {theirs.megabytes:.0f}",
        f"{found:.4g}, {expected:.4g} {unit}",
    )


def print_rows(rows, peer):
    headings = "Spec", "Now", peer, "Times faster", "MB of each", "Result of each"
    print_table(headings, rows, align="lrrrrl")


def beside_the_release(is_long):
    cases = {name: (name,) for name in (*PRESETS, "wideband")}
    if is_long:
        cases["wideband, 256 taps"] = "wideband", 256
    with release_environment() as release:
        rows = []
        for name, case in cases.items():
            ours = partial(cost, designed, *case)
            rows.append(row(name, *side_by_side(ours, partial(ours, environment=release))))
    print_rows(rows, RELEASE)


def beside_clarabel(talker):
    costs = side_by_side(*(partial(cost, learned, talker, is_fast) for is_fast in (True, False)))
    print_rows([row("learned", *costs)], "Clarabel")
    with tempfile.TemporaryDirectory() as folder:
        options = "--talker", talker, "-o", Path(folder, "beam.json")
        seconds = command_seconds("design", SPECS / "learned.toml", *options)
    print(f"The whole command, with its imports and self-check, takes {seconds:.1f} s by the clock")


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
        "--long", action="store_true", help="add 256 and 400 taps; takes minutes more"
    )
    beside_the_release(is_long := parser.parse_args().long)
    if is_long:
        beside_one_thread()
    if data := os.environ.get("FIRBEAM_TEST_DATA"):
        beside_clarabel(str(Path(data, "cmu-line7", "an101.wav").absolute()))
    print(f"Example 1 typed literally, on a coarser grid, takes {cost(literal).seconds:.1f} s")
    print(f"firbeam --help takes {command_seconds('--help'):.2f} s by the clock")
