import os
import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
from brute_force import arc, witness
from random_specs import random_spec
from support import preset_tables, slow, steered_tables

from firbeam.core import FirbeamError, FirbeamWarning, InputError, UnmetSpecError
from firbeam.design import Spec, design, preset
from firbeam.design.solve import clarabel_solver as solver
from firbeam.design.solve import exchange, interior_point


@pytest.mark.parametrize(("example", "ripple_db"), [(1, 0.612), (2, 0.674), (3, 0.953), (4, 0.977)])
def test_the_papers_ripples_are_reached(example, ripple_db, designed, tmp_path):
    name = f"paper-{example}"
    figures = witness(designed(name), tmp_path).assert_meets(preset_tables(name))
    assert figures["ripple_db"] == pytest.approx(ripple_db, abs=0.002)


@pytest.mark.parametrize("name", ["paper-3", "paper-4", "speech"])
def test_linear_phase_is_exact(name, designed):
    np.testing.assert_array_equal(designed(name).taps, designed(name).taps[::-1, ::-1])
    assert designed(name).figures.delay_deviation_samples < 1e-9


@pytest.mark.parametrize(
    ("name", "directivity_db"), [("speech", 4.55), ("circular", 8.4), ("large", 7.5)]
)
def test_least_noise_presets_are_directive(name, directivity_db, designed, tmp_path):
    witness(designed(name), tmp_path).assert_meets(preset_tables(name))
    assert designed(name).figures.directivity_db >= directivity_db


@pytest.mark.parametrize("look_deg", [90, 65])
@pytest.mark.parametrize(("mics", "taps"), [(5, 11), (5, 12), (6, 11), (6, 12)])
def test_symmetry_costs_nothing_for_odd_and_even_sizes(mics, taps, look_deg):
    sectors = [[0, 40], [140, 180]] if look_deg == 90 else [[120, 180]]
    spec = Spec(
        **steered_tables(
            minimize="error",
            array={"mics": mics, "spacing_m": 0.04},
            taps=taps,
            look_deg=look_deg,
            passband_deg=[look_deg - 8, look_deg + 8],
            band_hz=[1200, 3000],
            stopband=[{"angles_deg": sectors, "min_attenuation_db": 12}],
        )
    )
    tied, free = design(spec), design(spec.replace(symmetry="none"))
    assert tied.figures.passband_error == pytest.approx(free.figures.passband_error, abs=2e-4)
    np.testing.assert_array_equal(tied.taps, tied.taps[::-1, ::-1])
    assert np.array_equal(tied.taps, tied.taps[::-1]) == (look_deg == 90)


def test_least_error_matches_the_literal_problem():
    x_m, hz = np.array([-0.06, -0.01, 0.03, 0.06]), np.linspace(1500, 3000, 25)

    def g(azimuths_deg):
        late = -np.outer(np.cos(np.radians(azimuths_deg)), x_m) * 8000 / 343
        delays = (late[:, :, None] + np.arange(5) - 1.7).reshape(len(late), -1)
        return np.exp(-2j * np.pi * hz[:, None, None] / 8000 * delays)

    x = cp.Variable(20)
    limits = [cp.abs(g(np.linspace(120, 180, 25)).reshape(-1, 20) @ x) <= 10 ** (-9 / 20)]
    for f, look in zip(hz, g([65])[:, 0], strict=True):
        filters = np.kron(np.eye(4), np.exp(-2j * np.pi * f / 8000 * np.arange(5))) @ x
        limits.append(cp.norm(filters) * 10 ** (2 / 20) <= cp.real(look @ x))
    error = cp.max(cp.abs(g(np.linspace(58, 70, 7)).reshape(-1, 20) @ x - 1))
    literal = cp.Problem(cp.Minimize(error), limits).solve(solver=cp.CLARABEL)

    tables = steered_tables(
        minimize="error",
        array={"positions_m": x_m},
        taps=5,
        band_hz=[1500, 3000],
        delay_samples=1.7,
        min_wng_db=2,
        max_gain_db=np.inf,
        stopband=[{"angles_deg": [[120, 180]], "min_attenuation_db": 9}],
    )
    assert design(Spec(**tables)).figures.passband_error == pytest.approx(literal, rel=0.02)


def test_several_stopbands_and_a_sloping_wng_floor(tmp_path):
    tables = steered_tables(
        taps=24,
        min_wng_db=[[600, -8], [2000, 4]],
        max_gain_db=1.5,
        stopband=[
            {"angles_deg": [[110, 180]], "band_hz": [900, 3200], "min_attenuation_db": 8},
            {"angles_deg": [[125, 135]], "band_hz": [1800, 2600], "min_attenuation_db": 35},
            {"angles_deg": [[0, 180]], "band_hz": [3750, 4000], "min_attenuation_db": 20},
        ],
    )
    figures = witness(design(Spec(**tables)), tmp_path).assert_meets(tables)
    assert figures["min_wng_db"] < -3  # the low floor is used


def test_an_array_that_starts_at_the_origin_is_as_good_as_a_centred_one():
    centred = design(Spec(**steered_tables(taps=32)))
    shifted = design(Spec(**steered_tables(taps=32, array={"positions_m": 0.04 * np.arange(6)})))
    assert shifted.figures.directivity_db == pytest.approx(centred.figures.directivity_db, abs=0.05)


@pytest.mark.parametrize(("mics", "taps"), [(1, 1), (1, 9), (2, 1), (3, 1)])
@pytest.mark.parametrize("minimize", ["noise", "error", "group-delay"])
def test_the_smallest_designs(mics, taps, minimize, tmp_path):
    array = {"mics": mics, "spacing_m": 0.01}
    tables = steered_tables(array=array, taps=taps, minimize=minimize, stopband=[])
    witness(design(Spec(**tables)), tmp_path).assert_meets(tables)


def is_ruled_out(tables, hz):
    """Whether no weights at all meet a line's spec at one frequency, by a plain convex problem.

    Weights can be turned by a common phase, so the gain may be taken as real in one direction.
    """
    beam, x_m = tables["beam"], Spec(**tables).array.positions_m[:, 0]
    ripple_db = beam.get("max_ripple_db", 1 if tables["minimize"] == "noise" else None)
    ratio = 10 ** ((ripple_db or 0) / 20)
    lowest = 2 / (1 + ratio) * 10 ** (-max(0.5, 0.75 * ripple_db) / 20) if ripple_db else 0.1
    weights = cp.Variable(len(x_m), complex=True)

    def gain(azimuths_deg):
        return (
            np.exp(2j * np.pi * hz * np.outer(np.cos(np.radians(azimuths_deg)), x_m) / 343)
            @ weights
        )

    noise = cp.norm(weights) * 10 ** (beam["min_wng_db"] / 20)
    limits = [cp.abs(gain(arc(beam["passband_deg"]))) <= lowest * ratio] if ripple_db else []
    if np.isfinite(cap := 10 ** (beam.get("max_gain_db", 3) / 20)):
        limits += [cp.abs(gain(np.arange(181))) <= cap, noise <= cap]
    limits += [
        cp.abs(gain(arc(each["angles_deg"][0]))) <= 10 ** (-each["min_attenuation_db"] / 20)
        for each in tables["stopband"]
        if each["band_hz"][0] <= hz
    ]
    look = cp.real(gain([beam["look_deg"]]))
    floors = [[look >= lowest, noise <= look]]
    for edge in beam["passband_deg"]:
        floors.append(
            [cp.real(gain([edge])) >= lowest, *[noise <= lowest * ratio] * bool(ripple_db)]
        )
    return any(cp.Problem(cp.Minimize(0), limits + each).solve(cp.CLARABEL) > 0 for each in floors)


SEEDS = range(int(os.environ.get("FIRBEAM_RANDOM_SPECS", 12)))


@pytest.mark.parametrize("seed", [slow(seed) if seed in (1, 2) else seed for seed in SEEDS])
def test_a_random_spec_passes_or_its_refusal_is_true(seed, tmp_path):
    tables = random_spec(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FirbeamWarning)
            outcome = design(Spec(**tables))
    except UnmetSpecError as error:
        outcome = str(error)
    if not isinstance(outcome, str):
        witness(outcome, tmp_path).assert_meets(tables)
    elif "cannot meet" in outcome:
        assert is_ruled_out(tables, int(re.search(r"At (\d+) Hz", outcome)[1]))
    else:
        assert re.match(r"firbeam found no design .* (dB|samples) at \d+ Hz", outcome)


@pytest.mark.slow
def test_a_design_that_did_not_settle_is_neither_returned_nor_called_impossible(monkeypatch):
    monkeypatch.setattr(exchange, "MAX_ROUNDS", 1)
    with pytest.raises(FirbeamError, match="may still be possible") as caught:
        design(preset("tolerant"))
    assert caught.value.exit_status == 1


@pytest.mark.parametrize(("mics", "taps"), [(65, 8), (16, 513)])
def test_a_design_beyond_the_size_limit_is_refused(mics, taps):
    spec = Spec(**steered_tables(array={"mics": mics, "spacing_m": 0.02}, taps=taps))
    with pytest.raises(InputError, match="64 mics and 8192 taps"):
        design(spec)


def test_the_largest_design_is_accepted_with_a_warning():
    spec = Spec(**steered_tables(array={"mics": 64, "spacing_m": 0.02}, taps=128, delay_samples=50))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(FirbeamWarning, match="minutes"):
            design(spec)


def test_a_solver_failure_is_reported_as_one(monkeypatch):
    for settings in (solver._USUAL, solver._CAUTIOUS):
        monkeypatch.setitem(settings, "max_iter", 1)
    monkeypatch.setattr(interior_point, "_MAX_ITERATIONS", 1)
    with pytest.raises(FirbeamError, match="solver failed; the spec may still be possible"):
        design(preset("speech"))
