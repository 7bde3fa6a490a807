"""An array and a direction are enough, and limits can be stated as users think of them."""

import itertools
import json
import os
import tomllib

import numpy as np
import pytest
from brute_force import arc, db, witness
from random_specs import array_and_direction, possible_spec
from support import preset_tables, slow, steered_tables

from firbeam.core import Array, Beamformer, InputError, UnmetSpecError
from firbeam.design import Spec, compare, design, headroom

WIDE = int(os.environ.get("FIRBEAM_RANDOM_SPECS", 0))
SOLID = {
    "positions_m": [
        [0.03, 0, 0],
        [-0.02, 0.03, 0],
        [-0.02, -0.025, 0.01],
        [0, 0, -0.035],
        [0.01, 0.01, 0.03],
    ]
}


@pytest.mark.parametrize("seed", range(WIDE) if WIDE else [3, 8, 10])
def test_an_array_and_a_direction_give_a_flat_beam_near_the_bound(seed, tmp_path):
    tables = array_and_direction(seed)
    measured = witness(design(Spec(**tables)), tmp_path)
    measured.assert_meets(tables)
    own_db, superdirective_db = measured.directivity_db(tables["beam"])
    assert own_db >= superdirective_db - 0.3


@pytest.mark.slow
def test_specs_that_some_taps_meet_are_never_called_impossible(tmp_path):
    count, refusals = WIDE or 6, []
    for tables in map(possible_spec, range(count)):
        try:
            witness(design(Spec(**tables)), tmp_path).assert_meets(tables)
        except UnmetSpecError as error:
            refusals.append(str(error))
    assert [each for each in refusals if not each.startswith("firbeam found no design")] == []
    assert len(refusals) <= 0.1 * count


@pytest.mark.parametrize(
    "name", ["smart-speaker", "conference-bar", "laptop", "car", slow("ceiling"), "cardioid"]
)
def test_the_presets_for_jobs_meet_their_limits_and_beat_delay_and_sum(name, designed, tmp_path):
    witness(designed(name), tmp_path).assert_meets(preset_tables(name))
    assert compare(designed(name)).costliest_limit is None


def test_the_fewest_taps_near_the_bound_are_chosen():
    chosen = design(Spec(**steered_tables(taps=None)))
    shorter = design(Spec(**steered_tables(taps=int(chosen.spec.taps * 2 / 3))))
    assert headroom(chosen).noise_gap_db <= 0.1 < headroom(shorter).noise_gap_db


@pytest.mark.parametrize(
    ("kind", "zone"),
    [
        ("passband", {"within_deg": 35, "max_loss_db": 2.5, "band_hz": [600, 2500]}),
        ("passband", {"angles_deg": [[70, 100]], "max_loss_db": 3, "distance_m": 0.3}),
        ("stopband", {"beyond_deg": 120, "min_attenuation_db": 9, "band_hz": [1200, 2200]}),
        ("stopband", {"angles_deg": [[150, 170]], "min_attenuation_db": 25, "distance_m": 0.15}),
    ],
)
def test_each_kind_of_zone_holds_and_binds(kind, zone, tmp_path):
    beam = {"look_deg": 40, "elevation_deg": 20, "band_hz": [600, 3200], "min_wng_db": -5}
    tables = {"sample_rate_hz": 8000, "taps": 16, "array": SOLID, "beam": beam, kind: [zone]}
    beamformer = design(Spec(**tables))
    figures = witness(beamformer, tmp_path).assert_meets(tables)
    key, limit = (
        ("loss_db", "max_loss_db")
        if kind == "passband"
        else ("attenuation_db", "min_attenuation_db")
    )
    assert figures[key][0] == pytest.approx(zone[limit], abs=0.1)
    assert getattr(beamformer.figures, key)[0] == pytest.approx(figures[key][0], abs=0.05)


def test_a_passband_holds_for_mics_within_the_tolerance(tmp_path):
    tables = steered_tables(array={"mics": 4, "spacing_m": 0.04}, stopband=[], passband_deg=None)
    tables["beam"]["max_ripple_db"] = 3
    tables["tolerance"] = {"gain_db": 0.5}
    tables["passband"] = [{"angles_deg": [[40, 90]], "max_loss_db": 3}]
    measured = witness(design(Spec(**tables)), tmp_path)
    for gains_db in itertools.product([-0.5, 0.5], repeat=4):
        gain = measured.gain(
            np.linspace(600, 3200, 60), arc([40, 90]), errors=10 ** (np.array(gains_db) / 20)
        )
        assert db(abs(gain).min()) >= -3.005


def test_phase_errors_alone_leave_room_for_a_flat_passband(tmp_path):
    """A bound that lets each error point any way puts the ripple at 3 dB or more."""
    tables = steered_tables(
        array={"mics": 4, "spacing_m": 0.04}, stopband=[], passband_deg=[65, 65]
    )
    tables["tolerance"] = {"phase_deg": 10}
    measured = witness(design(Spec(**tables)), tmp_path)
    gains = [
        abs(measured.gain(np.linspace(600, 3200, 60), [65], errors=np.exp(1j * np.radians(each))))
        for each in itertools.product([-10, 0, 10], repeat=4)
    ]
    assert db(np.max(gains) / np.min(gains)) <= 1.005


@pytest.mark.slow
def test_a_spec_that_only_one_mic_meets_is_designed(tmp_path):
    array = {"positions_m": [-0.11, 0.09]}
    tables = steered_tables(array=array, passband_deg=[20, 110], stopband=[], max_ripple_db=0.3)
    witness(design(Spec(**tables)), tmp_path).assert_meets(tables)


def test_the_comparison_matches_the_formulas(tmp_path):
    tables = {"sample_rate_hz": 8000, "taps": 12, "array": SOLID, "beam": {"look_deg": 200}}
    beamformer = design(Spec(**tables))
    own_db, superdirective_db = witness(beamformer, tmp_path).directivity_db(tables["beam"])
    rivals = compare(beamformer)
    assert rivals.directivity_db == pytest.approx(own_db, abs=0.02)
    assert rivals.superdirective_db == pytest.approx(superdirective_db, abs=0.03)
    assert rivals.delay_and_sum_db < own_db


def test_a_beam_behind_delay_and_sum_gets_a_warning_that_names_the_cost(firbeam, tmp_path):
    (tmp_path / "wide.toml").write_text(
        "sample_rate_hz = 8000\ntaps = 16\n[array]\nmics = 8\nspacing_m = 0.05\n"
        "[beam]\nlook_deg = 80\npassband_deg = [45, 115]\nband_hz = [1000, 3200]\n"
    )
    result = firbeam("design", "wide.toml", "-o", "wide.json")
    assert "dB for delay-and-sum" in result.stdout
    assert "What costs most is the flat passband" in " ".join(result.stderr.split())


def test_the_printed_spec_gives_the_same_design(firbeam, tmp_path):
    result = firbeam(
        "design", "--array", "respeaker-2mic", "--look-deg", 30, "-o", "a.json", "--print-spec"
    )
    assert "Chose sample_rate_hz = 16000, band_hz = [100, 7200], taps = " in result.stderr
    saved = Beamformer.load(tmp_path / "a.json")
    np.testing.assert_allclose(
        design(Spec(**tomllib.loads(result.stdout))).taps, saved.taps, atol=1e-6
    )
    np.testing.assert_array_equal(saved.positions_m, Array.preset("respeaker-2mic").positions_m)
    assert json.loads((tmp_path / "a.json").read_text())["spec"]["taps"] == saved.taps.shape[1]


@pytest.mark.parametrize(
    ("kind", "zone", "message"),
    [
        ("passband", {"max_loss_db": 3}, "exactly one of angles_deg and within_deg"),
        ("passband", {"max_loss_db": 3, "within_deg": 9, "elevation_deg": 5}, "every elevation"),
        ("stopband", {"min_attenuation_db": 3, "beyond_deg": 5}, "Raise beyond_deg"),
        (
            "stopband",
            {"min_attenuation_db": 3, "beyond_deg": 50, "distance_m": 0.1},
            "among the mics",
        ),
    ],
)
def test_a_zone_that_makes_no_sense_is_named(kind, zone, message):
    with pytest.raises(InputError, match=message):
        Spec(**steered_tables() | {kind: [zone]})
