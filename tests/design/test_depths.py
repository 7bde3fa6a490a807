"""`min_attenuation_db = "max"`, by brute force and against a pair of mics worked by hand."""

import json

import numpy as np
import pytest
import rigs
from brute_force import witness
from support import steered_tables
from takes import UNEVEN_M, heard, hiss, mic_errors, save, voice

from firbeam.core import Beamformer, FirbeamWarning, InputError, UnmetSpecError
from firbeam.design import Spec, Stopband, baseline, depth, design, design_bank
from firbeam.design.designer import design_to_the_end
from firbeam.design.problem.basis import with_taps

BACK = {"angles_deg": [[110, 180]], "band_hz": [1400, 3200], "min_attenuation_db": "max"}
PAIR = """sample_rate_hz = 8000
[array]
mics = 2
spacing_m = 0.04
[beam]
look_deg = 20
band_hz = [500, 2000]
[[stopband]]
angles_deg = [[170, 170]]
min_attenuation_db = "max"
"""


def asking(*stopbands, **changes):
    tables = steered_tables(stopband=list(stopbands or [BACK]), **changes)
    return Spec(**tables)


def stating(spec, db):
    return spec.replace(stopband=[each.replace(min_attenuation_db=db) for each in spec.stopband])


@pytest.fixture(scope="module")
def deep():
    return design(asking())


def pair_bound_db():
    """At 500 Hz, weights of norm 1 have the parts 1/√2 along the talker, and 1/√2 across."""
    half_turn = np.pi * 500 * 0.04 / 343 * (np.cos(np.radians(20)) - np.cos(np.radians(170)))
    lowest_gain = 2 / (1 + 10 ** (1 / 20))
    return -20 * np.log10(lowest_gain * (np.cos(half_turn) - np.sin(half_turn)))


@pytest.mark.slow
def test_the_command_reports_the_depth_beside_the_bound(firbeam, tmp_path):
    (tmp_path / "s.toml").write_text(PAIR)
    result = firbeam("design", "s.toml", "-o", "d.json", "--json")
    found, beam = json.loads(result.stdout)["depth"], Beamformer.load(tmp_path / "d.json")
    assert (found["stopbands"], found["bound_hz"]) == ([1], 500)
    assert found["bound_db"] == pytest.approx(pair_bound_db(), abs=0.01)
    [reached_db] = witness(beam, tmp_path).assert_meets(beam.spec.tables())["attenuation_db"]
    assert reached_db == pytest.approx(found["attenuation_db"], abs=0.01)
    assert 0 < found["bound_db"] - reached_db < 0.6
    assert f"min_attenuation_db = {beam.spec.stopband[0].min_attenuation_db:g}" in result.stderr
    assert "NO" not in firbeam("report", "d.json", "--spec", "s.toml").stdout


def test_it_is_within_tenths_of_the_deepest_and_the_least_noisy_there(deep, tmp_path):
    witness(deep, tmp_path).assert_meets(deep.spec.tables())
    stated_db = deep.spec.stopband[0].min_attenuation_db
    np.testing.assert_array_equal(design(stating(asking(), stated_db)).taps, deep.taps)
    with pytest.raises(UnmetSpecError):
        design_to_the_end(stating(asking(), stated_db + 0.4), search=False)


@pytest.mark.slow
def test_several_go_down_together_and_a_number_stays(deep, tmp_path):
    near = {"angles_deg": [[0, 15]], "band_hz": [1400, 3200], "distance_m": 0.5}
    fixed = {"angles_deg": [[100, 105]], "band_hz": [2800, 3200], "min_attenuation_db": 3}
    spec = asking(BACK, fixed, BACK | near)
    beam = design(spec)
    first, second, third = (each.min_attenuation_db for each in beam.spec.stopband)
    assert second == 3 < first == third < deep.spec.stopband[0].min_attenuation_db
    witness(beam, tmp_path).assert_meets(beam.spec.tables())
    assert depth(beam, spec).stopbands == (1, 3)


@pytest.mark.slow
def test_the_depth_holds_for_mics_within_the_tolerance(deep, tmp_path):
    spec = asking(tolerance={"gain_db": 0.2, "phase_deg": 1}, max_ripple_db=2, taps=12)
    beam, rng = design(spec), np.random.default_rng(0)
    found, judge = depth(beam, spec), witness(beam, tmp_path)
    assert found.attenuation_db == beam.figures.guaranteed_attenuation_db[0] > 6
    for gain, phase in rng.choice([-1, 1], (20, 2, 6)):
        errors = 10 ** (0.2 * gain / 20) * np.exp(1j * np.radians(phase))
        leak = abs(judge.gain(np.linspace(1400, 3200, 60), range(110, 181, 2), errors=errors))
        assert -20 * np.log10(leak.max()) >= found.attenuation_db - 0.005


@pytest.mark.slow
def test_on_measured_responses(tmp_path):
    angles_deg = rigs.ring()
    file = rigs.write_sofa(tmp_path / "r.sofa", angles_deg, impulses := rigs.housed(angles_deg))
    rear = BACK | {"angles_deg": [[180, 240]], "band_hz": [1000, 3000]}
    beam = {"look_deg": 30, "band_hz": [500, 3000]}
    spec = Spec(sample_rate_hz=8000, responses={"file": file}, beam=beam, stopband=rear)
    found = depth(made := design(spec), spec)
    assert rigs.judged(made, angles_deg, impulses)["attenuation_db"] > found.bound_db - 1 > 5


@pytest.mark.slow
def test_each_beam_of_a_bank_has_its_own_depth(firbeam, tmp_path):
    ring = "positions_m = [[0.03, 0], [0, 0.03], [-0.03, 0], [0, -0.03]]"
    text = PAIR.replace("mics = 2\nspacing_m = 0.04", ring).replace("170, 170", "140, 220")
    (tmp_path / "s.toml").write_text(text)
    steer = "design", "s.toml", "--steer", "0,45,90", "-o", "bank"
    found = [each["depth"] for each in json.loads(firbeam(*steer, "--json").stdout)["beams"]]
    assert all(each["bound_db"] - each["attenuation_db"] < 1 for each in found)
    beams = list(map(Beamformer.load, sorted((tmp_path / "bank").iterdir())))
    for beam in beams:
        witness(beam, tmp_path).assert_meets(beam.spec.tables())
    np.testing.assert_array_equal(np.sort(beams[0].taps, axis=0), np.sort(beams[2].taps, axis=0))


@pytest.mark.slow
def test_a_banks_depths_say_that_they_are_for_the_worst_mics(firbeam, tmp_path):
    (tmp_path / "s.toml").write_text(f"taps = 16\n{PAIR}[tolerance]\ngain_db = 0.1")
    shown = firbeam("design", "s.toml", "--steer", "0,20", "-o", "bank").stdout
    assert 'The stopbands that ask for "max", for the worst mics' in shown


@pytest.fixture
def take(tmp_path):
    audio = heard(voice(), UNEVEN_M, 65, errors=mic_errors(5, gain_db=4, phase_deg=25))
    return save(tmp_path / "me.wav", audio + hiss(audio.shape, -15))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Learning did not help")
def test_a_learned_beam_is_checked_against_the_deepest_without_recordings(take, monkeypatch):
    asked, lines = [], []
    monkeypatch.setattr(
        "firbeam.design.designer.design_to_the_end",
        lambda spec: asked.append(spec) or design_to_the_end(spec),
    )
    spec = asking(array={"positions_m": UNEVEN_M}, passband_deg=None)
    beam = design(spec.replace(recordings={"talker": take}), progress=lines.append)
    assert [each.max_stopbands for each in asked] == [[0]]
    assert beam.self_check.unlearned
    assert "without the recordings" in lines[-1]


@pytest.mark.slow
def test_a_learned_depth_says_that_no_recording_shows_it(take, firbeam, tmp_path):
    asking(array={"positions_m": UNEVEN_M}, passband_deg=None).save(tmp_path / "s.toml")
    shown = firbeam("design", "s.toml", "--talker", take, "-o", "d.json").stdout
    assert "That is by the geometry alone" in " ".join(shown.split())


def test_without_positions_it_is_refused(take):
    with pytest.raises(InputError, match="needs the mics' positions"):
        Spec(recordings={"talker": take}, stopband=BACK)


@pytest.mark.slow
def test_a_lines_bank_may_lose_a_stopband():
    spec = asking(BACK | {"angles_deg": [[0, 20]]}, BACK, passband_deg=None)
    with pytest.warns(FirbeamWarning, match="past its axis"):
        [beam] = design_bank(spec, [30])
    assert depth(beam, spec).stopbands == (1,)


@pytest.mark.slow
def test_a_passband_that_needs_another_phase_is_deepened_too(tmp_path):
    """With a plain delay, this pair loses 6 dB at the passband's top corners."""
    spec = Spec(
        sample_rate_hz=8000,
        taps=32,
        array={"mics": 2, "spacing_m": 0.07},
        beam={"look_deg": 90, "band_hz": [300, 3400]},
        passband={"angles_deg": [[60, 120]], "max_loss_db": 3},
        stopband=BACK | {"angles_deg": [[0, 20]], "band_hz": [1000, 1500]},
    )
    beam = design(spec)
    found = depth(beam, spec)
    assert 3 < beam.spec.stopband[0].min_attenuation_db < found.bound_db + 0.005
    witness(beam, tmp_path).assert_meets(beam.spec.tables())


def test_a_design_past_the_plain_bound_gets_one_for_any_phase():
    """No plain delay keeps this passband flat, but one mic alone does."""
    array = {"positions_m": [-0.11, 0.09]}
    spec = asking(array=array, passband_deg=[20, 90], max_ripple_db=0.3)
    one_mic = np.outer([0, 1], np.arange(spec.taps) == 5)
    found = depth(with_taps(stating(spec, 0), one_mic), spec)
    assert found.any_phase
    assert found.attenuation_db == pytest.approx(0, abs=1e-6)
    assert 0 < found.bound_db < 1  # at some frequency, the stopband is an alias of the passband


@pytest.mark.slow
@pytest.mark.parametrize("minimize", ["error", "group-delay"])
def test_the_passband_is_not_turned_down_for_it(minimize, deep):
    beam = design(asking(minimize=minimize))
    assert (beam.spec.beam.max_ripple_db, beam.spec.stopband) == (1, deep.spec.stopband)
    assert beam.figures.passband_level_db > -0.5


def test_a_null_ends_at_60_db():
    null = BACK | {"angles_deg": [[150, 150]], "band_hz": [2000, 2100]}
    assert 59.5 < design(asking(null)).spec.stopband[0].min_attenuation_db < 60


def test_a_mirror_image_gets_a_warning():
    with pytest.warns(FirbeamWarning, match="only 0.. dB down. A line array cannot tell front"):
        design(asking(BACK | {"angles_deg": [[280, 310]]}, taps=12))


def test_a_shallow_result_names_what_is_in_the_way():
    pair = {"mics": 2, "spacing_m": 0.015}
    low = BACK | {"band_hz": [600, 3200]}
    spec = asking(low, array=pair, passband_deg=None, tolerance={"gain_db": 0.3}, taps=8)
    with pytest.warns(FirbeamWarning, match="from 600 Hz, .* relax the ripple .* the tolerance"):
        design(spec)


def test_other_limits_that_fail_are_blamed():
    with pytest.raises(UnmetSpecError, match="6 mics give at most"):
        design(asking(min_wng_db=9, taps=None))


def test_a_baseline_keeps_the_word_in_its_file(tmp_path):
    baseline(asking(), "delay-and-sum").save(tmp_path / "d.json")
    assert json.loads((tmp_path / "d.json").read_text())["version"] == 3
    assert Beamformer.load(tmp_path / "d.json").spec.stopband[0].is_max


def test_the_word_and_its_mistakes(deep):
    assert Stopband(beyond_deg=90, min_attenuation_db=" MAX").min_attenuation_db == "max"
    for wrong, message in ("most", 'a number or "max"'), (True, "not true"), (np.nan, "not nan"):
        with pytest.raises(InputError, match=message):
            Stopband(beyond_deg=90, min_attenuation_db=wrong)
    with pytest.raises(InputError, match="the spec that this design was made from"):
        depth(deep, deep.spec)
