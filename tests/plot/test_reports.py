"""A report leads with the answer, and says what each line and row stands for."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firbeam import plot
from firbeam.cli.tables import print_mismatch
from firbeam.core import Beamformer
from firbeam.core.analysis.tables import limit_table
from firbeam.design import Spec, baseline, design
from firbeam.plot import drawing, headlines
from firbeam.plot.panels import design_panels
from firbeam.plot.tables import describe_misses, room_scores
from firbeam.simulations import Scene, simulate_mismatch, simulate_room

LEARNED = Beamformer.load(Path(__file__).parents[1] / "formats/v2-learned.json")


@pytest.fixture(scope="module")
def two_stopbands():
    stopbands = [
        {"angles_deg": [150, 180], "min_attenuation_db": 3},
        {"angles_deg": [0, 10], "min_attenuation_db": 7},
    ]
    beam = {"look_deg": 70, "min_wng_db": -2}
    spec = Spec(taps=16, array={"mics": 4, "spacing_m": 0.04}, beam=beam, stopband=stopbands)
    return baseline(spec, "delay-and-sum")


def test_a_learned_design_leads_with_four_plots_and_keeps_the_rest():
    panels = design_panels(LEARNED, LEARNED)
    assert [each.leads for each in panels[:5]] == [True] * 4 + [False]
    assert len(panels) >= 10


def test_each_limit_is_named_and_has_the_colour_of_its_curve(two_stopbands):
    lines = {line.get_label(): line for line in plot.stopbands(two_stopbands).lines}
    for number, floor_db in (1, 3), (2, 7):
        limit = lines[f"Stopband {number}'s limit"]
        assert set(limit.get_ydata()) == {-floor_db}
        assert limit.get_color() == lines[f"Stopband {number}"].get_color()
    assert lines["Stopband 1"].get_color() != lines["Stopband 2"].get_color()


def not_default(beam):
    _, rows = limit_table(beam.spec, beam.figures)
    return {name: whose for name, whose, *_ in rows if whose != "default"}


def small(tolerance=None, **beam):
    array = {"mics": 3, "spacing_m": 0.04}
    return Spec(taps=8, array=array, beam=beam | {"look_deg": 70}, tolerance=tolerance)


def test_the_table_tells_a_stated_limit_from_a_default(two_stopbands):
    stated = ["Stopband 1 attenuation", "Stopband 2 attenuation", "White noise gain"]
    assert not_default(two_stopbands) == dict.fromkeys(stated, "spec")


@pytest.mark.filterwarnings("ignore:The tolerance alone")
@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (small(), {}),
        (small(min_wng_db=0), {"White noise gain": "spec"}),
        (small(max_gain_db=3), {"Peak gain": "spec", "Peak noise gain": "spec"}),
        (small({"gain_db": 1}), {"Guaranteed ripple": "loosened"}),
        (small({"gain_db": 1}, max_ripple_db=3), {"Guaranteed ripple": "spec"}),
    ],
)
def test_a_limit_is_the_specs_only_if_it_was_stated_also_once_saved(spec, expected, tmp_path):
    (beam := design(spec)).save(tmp_path / "d.json")
    again = Beamformer.load(tmp_path / "d.json")
    assert not_default(beam) == not_default(again) == expected
    assert again.spec == beam.spec


def test_the_ripple_that_comes_with_max_is_a_default():
    rear = {"angles_deg": [150, 180], "band_hz": [2000, 3000], "min_attenuation_db": "max"}
    beam = design(small().replace(minimize="error", stopband=rear))
    assert not_default(beam) == {"Stopband 1 attenuation": "spec"}


def test_a_value_that_is_changed_later_is_the_specs(tmp_path):
    baseline(small(), "delay-and-sum").save(path := tmp_path / "d.json")
    beam = Beamformer.load(path)
    restated = replace(beam, spec=beam.spec.replace(beam=beam.spec.beam.replace(min_wng_db=0)))
    stored = json.loads(path.read_text())
    stored["spec"]["beam"]["min_wng_db"] = -1
    for unstated in stored["unstated"], None, "a key of the user's own":
        path.write_text(json.dumps(stored | {"unstated": unstated}))
        assert not_default(Beamformer.load(path)) == {"White noise gain": "spec"}
    assert not_default(restated) == {"White noise gain": "spec"}


def test_a_flat_group_delay_looks_flat(designed):
    ax = plot.group_delay(designed("speech"))
    assert ax.get_ylim() == pytest.approx((-0.6, 0.6))
    assert ax.texts[0].get_text() == "Exactly flat"


def test_smoothing_takes_the_mean_of_the_bands_within_reach():
    hz = 100 * 2 ** (np.arange(4) / 3)
    assert drawing.smoothed(hz, np.array([0, 3, 9, 0]), octaves=1) == pytest.approx(
        [1.5, 4, 4, 4.5]
    )


def test_the_headline_names_a_band_in_which_the_talker_is_lost():
    check = LEARNED.self_check
    holed = check.learned.replace(level_db=[-20, *check.delay_and_sum.level_db[1:]])
    sentences = headlines.gains(replace(LEARNED, self_check=check.replace(learned=holed)))
    assert sentences[1].endswith(f"it loses the talker at {holed.bands_hz[0]:.0f} Hz.")


def test_a_low_yield_comes_with_what_units_can_promise_and_the_cure(designed, capsys):
    result = simulate_mismatch(designed("speech"), trials=40, workers=1)
    text = headlines.production(result)
    assert f"95% have a ripple under {np.percentile(result.ripple_db, 95):.1f} dB" in text
    [cure] = headlines.low_yield([result])
    print_mismatch({"speech": result})
    assert "[tolerance]" in cure
    assert text.endswith(cure)
    assert " ".join(capsys.readouterr().out.split()).endswith(cure)
    assert not headlines.low_yield([result, replace(result, meets_limits=np.ones(40, bool))])


def test_each_row_of_a_room_lists_its_stages(steered):
    result = simulate_room(steered, Scene(rt60_s=0), adapt=True, post_filter=True, workers=1)
    rows = room_scores({"desk": result})
    assert rows["desk + adapt"] is result.scores["beam alone"]
    assert rows["desk + adapt + post-filter"] is result.scores["design"]


def test_a_bank_is_not_praised_if_one_beam_misses(designed):
    good = designed("speech")
    assert describe_misses([good, good]) == "Each meets every limit."
    loud = replace(good, taps=4 * good.taps)
    assert describe_misses([good, loud]) == "Limits are missed by 1 of the beams."
