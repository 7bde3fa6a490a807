"""Advice comes soon, in a useful order, and leaves something worth having."""

import numpy as np
import pytest
from brute_force import witness
from support import slow, steered_tables

from firbeam.core import UnmetSpecError
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.design import Spec, complete, design, designer
from firbeam.design.diagnose import changes
from firbeam.design.diagnose.bounds import Conflict, conflict, frequencies
from firbeam.design.diagnose.explain import array_conflict
from firbeam.design.diagnose.screen import Screen
from firbeam.design.remedies import remedies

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
    db = lowered.min_attenuation_db
    assert first.text == f"This much is possible in stopband 2: min_attenuation_db = {db:g}"
    assert kept.min_attenuation_db == 3
    assert_works(first, tmp_path)
    deeper = first.spec.replace(stopband=[kept, lowered.replace(min_attenuation_db=db + 1)])
    with pytest.raises(UnmetSpecError):
        designer.design_to_the_end(deeper, search=False)


@pytest.mark.slow
def test_a_tolerance_that_is_in_the_way_can_be_given_up(tmp_path):
    rear = REAR | {"min_attenuation_db": 20}
    found = list(remedies(greedy(rear, tolerance={"gain_db": 2, "phase_deg": 10})))
    assert "remove [tolerance]" in found[0].text
    assert (found[0].spec.tolerance, found[0].spec.stopband[0].min_attenuation_db) == (None, 20)
    assert_works(found[0], tmp_path)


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
