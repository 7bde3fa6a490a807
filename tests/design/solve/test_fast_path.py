"""The fast path, against plain matrices and against Clarabel."""

import os
import subprocess
import sys
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from solver_agreement import AGREEMENT_DB, seeded_spec, solved
from support import slow, steered_tables

from firbeam.core import FirbeamError, FirbeamWarning, UnmetSpecError
from firbeam.core.analysis import regions
from firbeam.core.analysis.response import filters
from firbeam.design import Spec, design, phase_search, preset
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import NoiseGainCap, limits
from firbeam.design.problem.least_noise import least_noise
from firbeam.design.problem.objectives import LeastError, Quadratic
from firbeam.design.problem.program import Solution
from firbeam.design.solve import backends, exchange, interior_point, normal_equations, workload
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.solve.weight_map import WeightMap

BASES = pytest.mark.parametrize(
    "changes",
    [
        {"taps": 21, "delay_samples": 6.3},
        {"taps": 33, "array": {"mics": 5, "spacing_m": 0.04}},
        {"taps": 34},
        {"taps": 7},
        {"taps": 20, "minimize": "error", "max_gain_db": np.inf},
    ],
    ids=["free", "odd", "even", "short", "preconditioned"],
)
TOO_SHORT = {"taps": 2, "max_ripple_db": 0.5}


@pytest.fixture
def no_phase_search(monkeypatch):
    """It is slow where it fails, and takes no part in the choice of solver."""
    monkeypatch.setattr(phase_search, "descents", lambda *_: [])


@BASES
def test_the_toeplitz_sum_is_the_plain_product(changes):
    basis, rng = Basis(Spec(**steered_tables(**changes))), np.random.default_rng(0)
    hz, count = rng.uniform(0, 4000, 9), basis.mixing.shape[1]
    blocks = rng.normal(size=(9, count, count))
    blocks += blocks.mT
    rows = basis.to_weights(hz).toarray().reshape(count, 9, -1).swapaxes(0, 1)
    found = np.zeros((basis.size, basis.size))
    WeightMap(basis, hz).fill_gram(blocks, found)
    expected = (rows.mT @ blocks @ rows).sum(axis=0)
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-9)


@BASES
def test_a_quadratic_is_its_sum_over_frequencies(changes):
    basis, rng = Basis(Spec(**steered_tables(**changes))), np.random.default_rng(0)
    hz, unknowns, mics = rng.uniform(0, 4000, 9), rng.normal(size=basis.size), basis.spec.mics
    root, p = rng.normal(size=(9, mics, mics, 2)) @ [1, 1j], rng.normal(size=(9, mics, 2)) @ [1, 1j]
    found = Solution(unknowns, basis.beamformer(unknowns), 0, 0)
    h = filters(found.beamformer, hz)
    expected = np.sum(np.abs(root @ h[..., None]) ** 2) - 2 * np.sum(p * h).real
    assert Quadratic(basis, hz, root.conj().mT @ root, p).score(found) == pytest.approx(expected)


@pytest.mark.parametrize("seed", [0, slow(9), slow(10), 3])
def test_both_solvers_agree(seed, tmp_path):
    spec = seeded_spec(seed, tmp_path)
    fast, general = solved(spec, is_fast=True), solved(spec, is_fast=False)
    assert (fast.is_met, fast.fallbacks) == (general.is_met, 0)
    if fast.is_met:
        assert fast.objective_db == pytest.approx(general.objective_db, abs=AGREEMENT_DB)


@pytest.mark.parametrize("seed", [slow(0), slow(1), 2, slow(3), slow(6)])
def test_the_shortcuts_of_large_designs_lose_next_to_nothing(seed, tmp_path, monkeypatch):
    spec = seeded_spec(seed, tmp_path)
    general = solved(spec, is_fast=False)
    monkeypatch.setattr(exchange, "SMALL_UNKNOWNS", 0)
    monkeypatch.setattr(normal_equations, "_ROUGH_FROM", 0)
    fast = solved(spec, is_fast=True)
    assert (fast.is_met, fast.fallbacks) == (general.is_met, 0)
    if fast.is_met:
        assert fast.objective_db == pytest.approx(general.objective_db, abs=0.005)


@pytest.mark.parametrize("fault", ["fails", "is far off"])
def test_double_precision_takes_over_from_single(fault, designed, monkeypatch, caplog):
    def spoiled(matrix, real=normal_equations.lapack.spotrf, **how):
        root, _ = real(matrix, **how)
        return 3 * root, fault == "fails"

    expected = designed("speech").figures.directivity_db
    monkeypatch.setattr(normal_equations, "_ROUGH_FROM", 0)
    monkeypatch.setattr(normal_equations.lapack, "spotrf", spoiled)
    with caplog.at_level("DEBUG"):
        assert design(preset("speech")).figures.directivity_db == pytest.approx(expected, abs=0.002)
    assert not caplog.records


@dataclass(frozen=True, eq=False)
class Smooth(NoiseGainCap):
    """Ties each frequency to the next, and so fits in no one frequency's block."""

    as_equality: bool

    def regions(self):
        return [regions.look(self.spec)]

    def cones(self, program, points, slack):
        steps, sizes = cp.diff(program.weights(points), axis=1), cp.Variable(len(points) - 1)
        return [cp.SOC(sizes, steps), sizes == 0.05 if self.as_equality else sizes <= 0.05]


def test_a_new_kind_of_limit_is_fast_or_falls_back(caplog):
    spec = Spec(**steered_tables(stopband=[]))
    basis, scores = Basis(spec), []
    for extra in ([], [Smooth(spec, as_equality=False)], [Smooth(spec, as_equality=True)]):
        with caplog.at_level("DEBUG"):
            first = next(exchange.iterates(basis, limits(spec) + extra, least_noise(basis)))
        scores.append((first.score, len(caplog.records)))
    (free, _), (fast, stalls), (general, later_stalls) = scores
    assert (stalls, later_stalls) == (0, 1)
    assert fast == pytest.approx(general, rel=1e-4)
    assert fast > 1.01 * free


@pytest.mark.parametrize("objective", [least_noise, LeastError])
def test_a_round_from_an_earlier_solution_is_fast_and_agrees(objective, caplog, monkeypatch):
    monkeypatch.setattr(exchange, "SMALL_UNKNOWNS", 0)
    basis = Basis(Spec(**steered_tables(max_ripple_db=2)))
    problem = basis, limits(basis.spec), objective(basis)
    start = next(exchange.iterates(*problem)).solution
    with caplog.at_level("DEBUG"):
        fast, general = (
            next(exchange.iterates(*problem, start, fast=each)) for each in (True, False)
        )
    assert not caplog.records
    assert fast.score == pytest.approx(general.score, rel=1e-3)


def test_clarabel_takes_over_when_the_fast_path_stalls(designed, monkeypatch):
    expected = designed("speech").figures.directivity_db
    monkeypatch.setattr(interior_point, "_MAX_ITERATIONS", 2)
    assert design(preset("speech")).figures.directivity_db == pytest.approx(expected, abs=0.005)


def test_a_fast_path_that_wrongly_gives_up_is_overruled(monkeypatch, no_phase_search):
    def hopeless(program, *_):
        found = np.zeros(len(program.slope))
        found[program.places[basis.size]] = 50  # the slack, in dB
        return found, None

    spec = Spec(**steered_tables())
    basis = Basis(spec)
    monkeypatch.setattr(interior_point, "solve", hopeless)
    assert not design(spec).figures.missed


def test_too_few_taps_is_no_verdict_without_clarabel(monkeypatch, no_phase_search):
    def fail(*_, **__):
        raise SolverError

    spec = Spec(**steered_tables(**TOO_SHORT))
    with pytest.raises(UnmetSpecError, match="taps"):
        design(spec)
    monkeypatch.setattr(backends, "minimize", fail)
    with pytest.raises(FirbeamError, match="may still be possible"):
        design(spec)


def test_progress_names_the_round_and_the_limit_that_is_missed(no_phase_search):
    lines = []
    design(preset("speech"), progress=lines.append)
    assert lines[-2].startswith(f"round {len(lines)}, from noise")
    assert " missed by 0." in lines[-2] or "limits met" in lines[-2]
    assert lines[-1].startswith(f"round {len(lines)} was the last")
    with pytest.raises(UnmetSpecError):
        design(Spec(**steered_tables(**TOO_SHORT)), progress=lines.append)
    assert " missed by " in lines[-1]
    missing = exchange.Iterate(None, 0.25, 0.5, False, "stopband 2")
    line = workload.status(preset("speech"), 3, missing)
    assert line == "round 4, from noise 0.5, stopband 2 missed by 0.250 dB"


def test_the_warning_counts_stopbands_and_tolerances():
    def is_slow(**changes):
        array = {"positions_m": np.random.default_rng(0).uniform(-0.1, 0.1, (16, 3))}
        with warnings.catch_warnings(record=True, action="always", category=FirbeamWarning) as seen:
            workload.sized_basis(Spec(**steered_tables(array=array, taps=128, **changes)))
        return bool(seen)

    stop = {"angles_deg": [[110, 340]], "elevation_deg": [-60, 60], "min_attenuation_db": 3}
    assert not is_slow(stopband=7 * [stop])
    assert is_slow(stopband=24 * [stop])
    assert is_slow(stopband=7 * [stop], tolerance={"gain_db": 0.5})


def test_the_warning_counts_the_lobes_of_a_wide_array():
    array = {"positions_m": np.random.default_rng(0).uniform(-1, 1, (64, 3))}
    with pytest.warns(FirbeamWarning, match="minutes"):
        workload.sized_basis(Spec(**steered_tables(array=array, taps=32, stopband=[])))


def test_the_chosen_length_is_solved_only_once(monkeypatch):
    sizes, solve = [], interior_point.solve

    def counted(program, *hints):
        sizes.append((len(program.slope), program.cones.rows))
        return solve(program, *hints)

    monkeypatch.setattr(interior_point, "solve", counted)
    chosen = design(Spec(**steered_tables(taps=None)))
    assert len(set(sizes)) == len(sizes) > 1
    np.testing.assert_array_equal(design(chosen.spec).taps, chosen.taps)


THREADS_IN_THE_FACTORISATION = """
import firbeam, threadpoolctl
from firbeam.design.solve import normal_equations
from scipy.linalg import lapack

def factor(*given, real=lapack.dpotrf, **how):
    seen.add(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
    return real(*given, **how)

seen, lapack.dpotrf, normal_equations._THREADS_FROM = set(), factor, 0
firbeam.design(firbeam.preset("speech"))
print(max(seen))
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_a_large_factorisation_takes_the_threads_that_blas_started_with():
    command = [sys.executable, "-c", THREADS_IN_THE_FACTORISATION]
    assert (
        int(subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})) == 2
    )
