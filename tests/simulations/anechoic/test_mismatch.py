import json
import socket
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import LOOPBACK, slow

from firbeam.core import Array, FirbeamError, InputError, workers
from firbeam.core.spec import Spec
from firbeam.simulations import (
    Scene,
    Tolerance,
    simulate_mismatch,
    simulate_rooms,
    sweep_wng_floor,
)
from firbeam.simulations.anechoic import production
from firbeam.simulations.mic_errors import MicErrors

ROUGH = Tolerance(gain_db=1, phase_deg=5, position_m=0.002)
SMALL = Spec(
    sample_rate_hz=8000,
    taps=16,
    array=Array.line(5, 0.03),
    beam={"look_deg": 20, "passband_deg": [10, 30], "band_hz": [500, 2500]},
)


def test_perfect_mics_give_the_nominal_design(designed):
    speech = designed("speech")
    result = simulate_mismatch(speech, tolerance=Tolerance(), trials=5)
    assert result.yield_share == 1
    assert np.all(result.ripple_db == result.nominal.ripple_db)
    assert result.ripple_db == pytest.approx(speech.figures.ripple_db, abs=0.02)
    assert result.attenuation_db == pytest.approx(speech.figures.attenuation_db[0], abs=0.02)
    assert result.min_wng_db == pytest.approx(speech.figures.min_wng_db, abs=0.02)
    assert np.array_equal(*result.envelope_db)


@pytest.mark.slow
def test_small_gain_errors_match_the_closed_form(designed):
    """E|ΔB|² / |B|² = v / WNG, and a gain uniform within ±g dB has v = (g ln(10) / 20)² / 3."""
    beamformer = designed("paper-2")
    result = simulate_mismatch(beamformer, tolerance=Tolerance(gain_db=0.2), trials=2000)
    variance = (0.2 * np.log(10) / 20) ** 2 / 3
    wng = 10 ** (
        beamformer.wng_db(np.linspace(1500, 3500, 400), beamformer.spec.beam.look_deg) / 10
    )
    assert result.error_power_db == pytest.approx(10 * np.log10(np.mean(variance / wng)), abs=0.3)


def test_each_trial_equals_the_exact_figures_of_that_unit(steered):
    tolerance = Tolerance(gain_db=2, position_m=0.005)
    result = simulate_mismatch(steered, tolerance=tolerance, trials=3, seed=7)
    for trial in range(3):
        errors = MicErrors.draw(7, tolerance, 7, trial)
        unit = replace(
            steered,
            taps=steered.taps * errors.gains.real[:, None],
            positions_m=(moved_m := steered.positions_m + errors.shifts_m),
            spec=steered.spec.replace(array={"positions_m": moved_m}),
        ).figures
        assert result.ripple_db[trial] == pytest.approx(unit.ripple_db, abs=0.05)
        assert result.attenuation_db[trial] == pytest.approx(unit.attenuation_db[0], abs=0.05)
        assert result.min_wng_db[trial] == pytest.approx(unit.min_wng_db, abs=0.05)


def test_errors_are_uniform_and_independent():
    units = [MicErrors.draw(2, ROUGH, 0, trial) for trial in range(2000)]
    gains = np.array([unit.gains for unit in units])
    shifts = np.array([unit.shifts_m.ravel() for unit in units])
    scaled = np.hstack([20 * np.log10(abs(gains)), np.angle(gains, deg=True) / 5, shifts / 0.002])
    assert 0.99 < np.abs(scaled).max() <= 1
    assert np.cov(scaled.T) == pytest.approx(np.eye(10) / 3, abs=0.03)


@pytest.mark.parametrize("beam", [{}, slow({"distance_m": 0.2, "elevation_deg": [0, 10]})], ids=str)
def test_full_simulation_confirms_the_median_and_worst_trials(delay_and_sum, beam):
    result = simulate_mismatch(delay_and_sum(**beam), tolerance=ROUGH, trials=20)
    for rerun in (result.median, result.worst):
        assert rerun.quick.ripple_db == result.ripple_db[rerun.trial]
        assert rerun.full.ripple_db == pytest.approx(rerun.quick.ripple_db, abs=0.02)
        assert rerun.full.attenuation_db == pytest.approx(rerun.quick.attenuation_db, abs=0.03)
    assert abs(result.worst.full.attenuation_db - result.nominal.attenuation_db) > 0.3
    lowest_db, highest_db = result.envelope_db
    assert np.mean((lowest_db < result.pattern_db) & (result.pattern_db < highest_db)) > 0.8


@pytest.mark.parametrize(
    ("beam", "shift_m"), [({}, 0.002), slow({"distance_m": 0.3}, 0.03)], ids=str
)
def test_the_shortcuts_for_many_directions_agree_with_simulating_all(
    delay_and_sum, beam, shift_m, monkeypatch
):
    beamformer = delay_and_sum(Array([0, 0.03, 0.08, 0.1]), **beam)
    units = [MicErrors.draw(4, ROUGH.replace(position_m=shift_m), 0, trial) for trial in range(2)]
    whole = production.Rig(beamformer)
    expected = [np.hstack(whole.figures_in_full(unit).gains) for unit in units]
    monkeypatch.setattr(production, "_MOST_SIMULATED", 32)
    rig = production.Rig(beamformer)
    assert len(rig.grids.stopbands[0].azimuth_deg) > 16
    for found in rig.figures(units), map(rig.figures_in_full, units):
        assert np.array([np.hstack(x.gains) for x in found]) == pytest.approx(
            np.array(expected), abs=0.02
        )


def test_dead_mics_equal_designs_without_them(delay_and_sum):
    beamformer = delay_and_sum(Array([0, 0.03, 0.08, 0.1]))
    result = simulate_mismatch(beamformer, trials=1)
    for dead, unit in zip(np.eye(4), result.dead_mics, strict=True):
        exact = replace(beamformer, taps=beamformer.taps * (1 - dead[:, None])).figures
        assert unit.ripple_db == pytest.approx(exact.ripple_db, abs=0.05)
        assert unit.attenuation_db == pytest.approx(exact.attenuation_db[0], abs=0.05)


@pytest.mark.slow
def test_the_yield_counts_the_units_within_the_limits_given(steered):
    result = simulate_mismatch(steered, tolerance=ROUGH, trials=200, min_attenuation_db=0)
    assert result.yield_share == 1
    ripple_db, attenuation_db = np.median(result.ripple_db), np.median(result.attenuation_db)
    tight = simulate_mismatch(
        steered,
        tolerance=ROUGH,
        trials=200,
        max_ripple_db=ripple_db,
        min_attenuation_db=attenuation_db,
    )
    share = np.mean((result.ripple_db <= ripple_db) & (result.attenuation_db >= attenuation_db))
    assert tight.yield_share == pytest.approx(share, abs=0.04)


def test_a_low_wng_floor_is_more_directive_and_far_more_fragile():
    fragile, robust, impossible = sweep_wng_floor(SMALL, [0, 20, -20], trials=100, max_ripple_db=2)
    assert fragile.directivity_db > robust.directivity_db
    assert fragile.mismatch.error_power_db > robust.mismatch.error_power_db + 10
    assert fragile.mismatch.yield_share < 0.3
    assert robust.mismatch.yield_share > 0.9
    assert impossible.as_dict() == {"floor_db": 20, "directivity_db": None, "yield": None}


def test_threads_and_a_cluster_give_the_same_units(steered):
    from distributed import LocalCluster

    def run(**options):
        return simulate_mismatch(steered, tolerance=ROUGH, trials=8, **options).ripple_db.tolist()

    with LocalCluster(**LOOPBACK, processes=False, protocol="tcp", n_workers=1) as cluster:
        assert run(scheduler=cluster.scheduler_address) == run(workers=2)
        assert len(cluster.scheduler.task_prefixes) > 0


@pytest.mark.slow
def test_results_depend_on_the_seed_but_not_on_who_does_the_work(steered):
    from distributed import LocalCluster

    def run(**options):
        units = simulate_mismatch(steered, tolerance=ROUGH, trials=120, **options)
        rooms = simulate_rooms([steered], [Scene(rt60_s=0), Scene(rt60_s=0.15)], **options)
        return units.as_dict(), units.ripple_db.tolist(), [room.after.tolist() for [room] in rooms]

    alone = run(workers=1)
    assert run(workers=2) == alone
    other = simulate_mismatch(steered, tolerance=ROUGH, trials=120, seed=1, workers=1)
    assert other.ripple_db.tolist() != alone[1]
    with LocalCluster(**LOOPBACK, n_workers=2, threads_per_worker=1) as cluster:
        assert run(scheduler=cluster.scheduler_address) == alone
        assert len(cluster.scheduler.task_prefixes) > 0


def test_a_cluster_without_workers_is_reported(steered, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.5)
    with (
        LocalCluster(**LOOPBACK, n_workers=0) as cluster,
        pytest.raises(FirbeamError, match="has no workers"),
    ):
        simulate_mismatch(steered, scheduler=cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_reported(steered, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(FirbeamError, match="No Dask scheduler answers"):
            simulate_mismatch(steered, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("address", ["", "foo://", "tcp://:port"])
def test_a_malformed_address_is_refused(steered, address):
    with pytest.raises(InputError, match="HOST:PORT"):
        simulate_mismatch(steered, scheduler=address)


def test_a_scheduler_without_dask_names_the_extra(steered, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        simulate_mismatch(steered, scheduler="unused")


@pytest.mark.parametrize(
    "options", [{"trials": 0}, {"trials": 10**9}, {"workers": 0}, {"seed": -1}], ids=str
)
def test_absurd_counts_are_refused(steered, options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate_mismatch(steered, **options)


def test_the_command(firbeam, steered, steered_file, tmp_path):
    options = "--gain-db", 1, "--position-mm", 2, "--trials", 30, "--seed", 4
    result = firbeam("simulate", "mismatch", steered_file, *options, "--json", "-o", "units.svg")
    tolerance = Tolerance(gain_db=1, position_m=0.002)
    expected = simulate_mismatch(steered, tolerance=tolerance, trials=30, seed=4)
    figures = json.loads(result.stdout)
    assert figures["yield"] == expected.yield_share
    for key in ("ripple_db", "attenuation_db"):
        percentiles = np.percentile(getattr(expected, key), [5, 50, 95])
        assert [figures[key][p] for p in ("p5", "p50", "p95")] == pytest.approx(percentiles)
    assert "<svg" in (tmp_path / "units.svg").read_text()
