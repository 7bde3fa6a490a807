"""Advice comes soon, in a useful order, and leaves something worth having."""

import re

import numpy as np
import pytest
from brute_force import db, witness
from support import slow, steered_tables
from takes import UNEVEN_M, heard, hiss, save, voice

from firbeam.core import UnmetSpecError
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.design import Spec, complete, design, design_bank, designer, suggest
from firbeam.design.bank import design_alike
from firbeam.design.diagnose import changes
from firbeam.design.diagnose.bounds import Conflict, conflict, frequencies
from firbeam.design.diagnose.explain import array_conflict
from firbeam.design.diagnose.screen import Screen
from firbeam.design.preparation import prepare
from firbeam.design.remedies import remedies
from firbeam.design.turning import turned

REAR = {"angles_deg": [[110, 180]], "band_hz": [1400, 3200], "min_attenuation_db": 40}


def greedy(*stopbands, **more):
    return complete(Spec(**steered_tables(stopband=list(stopbands or [REAR]), **more)))


def assert_works(suggestion, folder):
    witness(design(suggestion.spec), folder).assert_meets(suggestion.spec.tables())


@pytest.mark.slow
@pytest.mark.parametrize("taps", [12, None])
def test_the_first_advice_is_the_depth_that_is_possible(taps, tmp_path):
    easy = {"angles_deg": [[0, 10]], "band_hz": [2800, 3200], "min_attenuation_db": 3}
    first = next(remedies(greedy(easy, REAR, taps=taps)))
    kept, lowered = first.spec.stopband
    most_db = lowered.min_attenuation_db
    assert first.text == f"This much is possible in stopband 2: min_attenuation_db = {most_db:g}"
    assert kept.min_attenuation_db == 3
    assert_works(first, tmp_path)
    deeper = first.spec.replace(stopband=[kept, lowered.replace(min_attenuation_db=most_db + 1)])
    with pytest.raises(UnmetSpecError):
        designer.design_to_the_end(deeper, search=False)


@pytest.mark.slow
def test_a_tolerance_that_is_in_the_way_is_the_last_thing_to_go(tmp_path):
    rear = REAR | {"min_attenuation_db": 20}
    spec = greedy(rear, tolerance={"gain_db": 2, "phase_deg": 10})
    *others, last = remedies(spec)
    assert {each.spec.tolerance for each in others} == {spec.tolerance}
    assert "remove [tolerance]" in last.text
    assert (last.spec.tolerance, last.spec.stopband[0].min_attenuation_db) == (None, 20)
    assert_works(last, tmp_path)


@pytest.mark.filterwarnings("ignore:The tolerance alone")
def test_the_room_that_a_tolerance_got_goes_with_it():
    """Or a change would be confirmed with more ripple than it gets once it is typed in."""
    given = Spec(**steered_tables(tolerance={"gain_db": 1.6}))
    sizes = [each.apply(prepare(given).spec) for each in changes.ask_less_tolerance(given)]
    assert [each.max_ripple_db for each in sizes] == [3.4, 2.6, 1, 1]
    stated = given.replace(beam=given.beam.replace(max_ripple_db=4.2))
    assert {x.apply(stated).max_ripple_db for x in changes.ask_less_tolerance(given)} == {4.2}


@pytest.mark.slow
@pytest.mark.parametrize(("taps", "second"), [(32, ""), (288, "End passband 1")])
def test_a_conflict_elsewhere_is_left_to_another_phase_or_a_second_change(taps, second):
    spec = Spec(
        sample_rate_hz=8000,
        taps=taps,
        array={"mics": 2, "spacing_m": 0.07},
        beam={"look_deg": 90, "band_hz": [300, 3400]},
        passband={"angles_deg": [[60, 120]], "max_loss_db": 3},
        stopband={"angles_deg": [[0, 20]], "band_hz": [1000, 1500], "min_attenuation_db": 30},
    )
    first, _, rest = next(remedies(complete(spec))).text.partition(". And also: ")
    assert first.startswith("This much is possible")
    assert rest[:14] == second


def test_advice_that_turns_the_talker_down_says_how_little_is_left(tmp_path):
    """At 1 kHz this pair hears the side almost as it hears the front."""
    side = {"angles_deg": [[0, 20]], "band_hz": [1000, 3200], "min_attenuation_db": 6}
    pair = {"mics": 2, "spacing_m": 0.03}
    spec = greedy(
        side,
        side | {"angles_deg": [[160, 180]]},
        array=pair,
        look_deg=90,
        passband_deg=None,
        max_ripple_db=3,
    )
    beam = design((found := next(x for x in remedies(spec) if "This much" in x.text)).spec)
    judge, hz = witness(beam, tmp_path), np.linspace(1000, 3200, 200)
    left_db = db(abs(judge.gain(hz, [90]) / judge.gain(hz, [*range(21), *range(160, 181)]))).min()
    assert found.text.endswith(f"A stopband is then only {left_db:.1f} dB below the talker")


@pytest.mark.filterwarnings("ignore:A line hears both")
def test_taps_that_all_failed_are_not_designed_again_to_confirm_a_change(monkeypatch):
    monkeypatch.setattr(designer, "iterates", None)
    with pytest.raises(UnmetSpecError):
        designer.design_to_the_end(greedy(taps=None), search=False)
    with pytest.raises(UnmetSpecError):
        design_alike([turned(greedy(taps=None), x) for x in (65, 66)], search=False)


def test_a_design_with_no_positions_gets_advice_too(tmp_path):
    audio = heard(voice(), UNEVEN_M[:3], 60)
    take = save(tmp_path / "me.wav", audio + hiss(audio.shape, -15))
    spec = Spec(sample_rate_hz=8000, taps=8, recordings={"talker": take}, beam={"min_wng_db": 9})
    assert next(suggest(spec)).text == "Lower the WNG floor: min_wng_db = 4"


UNEVEN = {"positions_m": [[0.05, 0], [0, 0.03], [-0.04, 0.01], [0.01, -0.05]]}
BEHIND = {"angles_deg": [[150, 230]], "band_hz": [800, 3000], "min_attenuation_db": 22}


@pytest.mark.slow
def test_a_banks_advice_holds_for_every_beam_and_is_in_the_specs_own_angles(tmp_path):
    spec, looks_deg = greedy(BEHIND, array=UNEVEN, passband_deg=None, look_deg=10), [40, 100, 340]
    found = list(suggest(spec, looks_deg))
    alone_db = [next(remedies(turned(spec, x))).spec.stopband[0].floor_db for x in looks_deg]
    assert found[0].spec.stopband[0].floor_db == min(alone_db) < max(alone_db) - 1
    [narrower] = [each for each in found if "angles_deg" in each.text]
    [(start, end)] = narrower.spec.stopband[0].angles_deg
    assert 150 <= start < end <= 230
    assert f"[[{start:g}, {end:g}]]" in narrower.text
    for each in found[0], narrower:
        for beam in design_bank(each.spec, looks_deg):
            witness(beam, tmp_path).assert_meets(beam.spec.tables())


@pytest.mark.filterwarnings("ignore:A line hears both")
def test_a_banks_advice_counts_stopbands_as_the_spec_does():
    lost = {"angles_deg": [[0, 20]], "min_attenuation_db": 3}  # past the axis, at 30°
    first = next(suggest(greedy(lost, REAR, taps=8, passband_deg=None), [30]))
    assert first.text.startswith("This much is possible in stopband 2:")
    assert first.spec.stopband[0].floor_db == 3


def test_a_banks_proof_waits_for_no_design(monkeypatch):
    monkeypatch.setattr(designer, "_Attempt", None)
    spec = greedy(REAR | {"angles_deg": [[100, 110]], "min_attenuation_db": 12}, taps=None)
    with pytest.raises(UnmetSpecError, match="For the beam at 135°: This array cannot"):
        design_bank(spec, [65, 135])


@pytest.mark.slow
def test_a_refused_bank_gets_advice_from_the_command(firbeam, tmp_path):
    spec = greedy(BEHIND, array=UNEVEN, passband_deg=None, look_deg=10, taps=8)
    spec.save(tmp_path / "s.toml")
    words = "design", "s.toml", "--steer", "40,100", "-o", "bank"
    assert "Each of" not in firbeam(*words, "--no-suggest", status=3).stderr
    said = firbeam(*words, status=3).stderr
    assert not (tmp_path / "bank").exists()
    found = re.search(r"every beam passes:\n  - This much .* min_attenuation_db = ([\d.]+)", said)
    lower = spec.stopband[0].replace(min_attenuation_db=float(found[1]))
    spec.replace(stopband=lower).save(tmp_path / "s.toml")
    firbeam(*words)


def test_no_change_leaves_a_sliver():
    cone = {"beyond_deg": 100, "min_attenuation_db": 9}
    narrow = {"within_deg": 8, "max_loss_db": 1}
    spec = greedy(REAR, cone).replace(passband=narrow)
    hz = frequencies(spec)
    all_but_the_top = Conflict(hz, 1.0 * (hz < 3200), {})

    def smallest(sizes):
        return list(sizes)[-1].apply(spec)

    low, high = smallest(changes.narrow_zone_band(spec, "stopband 1", all_but_the_top)).bands_hz[
        "stopband 1"
    ]
    assert 1.25 < high / low < 1.3
    [(start, end)] = smallest(changes.shrink_zone(spec, "stopband 1")).stopband[0].angles_deg
    assert 70 / 4 <= end - start < 25
    beyond_deg = smallest(changes.shrink_zone(spec, "stopband 2")).stopband[1].beyond_deg
    assert 0.25 < (1 + np.cos(np.radians(beyond_deg))) / (1 + np.cos(np.radians(100))) < 0.4
    assert smallest(changes.shrink_zone(spec, "passband 1")).passband[0].within_deg == 6


@pytest.mark.parametrize("knows_the_worst", [slow(True), False])
def test_the_screen_finds_the_size_that_the_whole_bound_does(knows_the_worst):
    spec = greedy()
    found = array_conflict(spec)
    if not knows_the_worst:
        upside_down = np.where(found.slack_db > SLACK_DB, 100 - found.slack_db, 0)
        found = Conflict(found.hz, upside_down, found.blame)
    sizes = [each.apply(spec) for each in changes.ask_less(spec, "stopband 1")]
    first = Screen(spec, found).first_possible(sizes, lambda each: each)
    too_small, enough = (conflict(each).slack_db.max() for each in sizes[first - 1 : first + 1])
    assert enough <= SLACK_DB < too_small


def test_a_proof_comes_before_any_round():
    lines = []
    with pytest.raises(UnmetSpecError, match="any number of taps"):
        design(greedy(taps=None), progress=lines.append)
    assert not [line for line in lines if "round" in line]
