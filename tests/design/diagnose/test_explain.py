import re

import numpy as np
import pytest
from brute_force import db, witness
from support import slow, steered_tables

from firbeam.core import Array, FirbeamWarning, UnmetSpecError
from firbeam.design import Spec, baseline, complete, design, designer, headroom, preset, suggest
from firbeam.design.diagnose.explain import array_conflict, why_no_design
from firbeam.design.remedies import remedies


@pytest.fixture(scope="module")
def impossible():
    """The speech preset, with its stopband down to 300 Hz."""
    spec = preset("speech")
    stopband = spec.stopband[0].replace(band_hz=None, min_attenuation_db=10)
    return spec.replace(minimize="error", stopband=[stopband])


def refusal(spec):
    with pytest.raises(UnmetSpecError) as caught:
        design(spec)
    return str(caught.value)


def advice(spec):
    """As `suggest`, without first failing to design it again."""
    return remedies(complete(spec))


@pytest.mark.slow
def test_the_array_is_blamed_with_its_frequency_and_its_best(impossible):
    message = refusal(impossible)
    assert "any number of taps" in message
    assert "ripple limit, the WNG floor and stopband 1 conflict from 300" in message
    most_db = float(re.search(r"At 300 Hz .* at most ([\d.]+) dB", message)[1])

    def asking(db):
        stopband = impossible.stopband[0].replace(min_attenuation_db=db)
        return impossible.replace(taps=16, stopband=[stopband])

    assert "any number of taps" in refusal(asking(most_db + 0.05))
    assert not design(asking(most_db - 0.2)).figures.missed


@pytest.mark.slow
def test_every_suggestion_gives_a_design_that_passes(impossible, tmp_path):
    suggestions = list(suggest(impossible))
    assert suggestions[0].text.startswith("Start stopband 1 at 1350 Hz")
    assert len(suggestions) > 1
    for suggestion in suggestions:
        tables = suggestion.spec.model_dump(exclude_none=True)
        witness(design(suggestion.spec), tmp_path).assert_meets(tables)


@pytest.mark.slow
def test_too_few_taps_are_blamed_and_more_suggested():
    spec = Spec(**steered_tables(taps=2))
    assert re.search(r"with 2 taps .* is [\d.]+ dB at \d+ Hz", refusal(spec))
    assert next(advice(spec)).text.startswith("Use longer filters")


@pytest.mark.slow
def test_a_half_sample_delay_at_nyquist_is_named_and_cured():
    beam = {"look_deg": 90, "passband_deg": [85, 95], "band_hz": [0, 4000], "max_ripple_db": 0.05}
    spec = Spec(**steered_tables(taps=4, stopband=[], **beam))
    assert "fractional delay near Nyquist" in refusal(spec)
    assert next(advice(spec)).text.endswith("taps = 5")


@pytest.mark.slow
def test_a_distant_origin_is_named_and_cured():
    spec = Spec(**steered_tables(array={"positions_m": [[0.04 * n, 0.38] for n in range(6)]}))
    assert "far from the middle of this array" in refusal(spec)
    assert next(advice(spec)).text.startswith("Centre the array")


@pytest.mark.slow
def test_a_stopband_that_conflicts_at_both_ends_is_narrowed():
    triangle = {"positions_m": [[0.035, 0], [-0.0175, 0.03], [-0.0175, -0.03]]}
    beam = {"look_deg": 0, "passband_deg": [-10, 10], "band_hz": [300, 3400]}
    rear = [{"angles_deg": [[150, 210]], "min_attenuation_db": 12}]
    spec = Spec(**steered_tables(array=triangle, taps=32, stopband=rear, **beam))
    assert next(advice(spec)).text.startswith("Narrow stopband 1")


@pytest.mark.parametrize(("taps", "changes"), [(64, 1), slow(24, 2)])
def test_a_cardioid_is_kept_at_the_price_of_hiss(taps, changes):
    spec = preset("cardioid")
    first = next(suggest(spec.replace(taps=taps, beam=spec.beam.replace(min_wng_db=0))))
    assert re.match(r"Lower the WNG floor: .* hiss .* mics must match", first.text)
    assert first.spec.stopband == spec.stopband
    assert len(first.text.split("And also")) == changes


@pytest.mark.slow
def test_two_changes_are_offered_when_one_is_not_enough(tmp_path):
    stopband = [{"angles_deg": [[80, 90]], "min_attenuation_db": 20}]
    spec = Spec(
        **steered_tables(
            array={"mics": 3, "spacing_m": 0.04},
            stopband=stopband,
            min_wng_db=6,
            max_gain_db=0.5,
            taps=8,
        )
    )
    first = next(advice(spec))
    assert first.text.count("And also") == 1
    witness(design(first.spec), tmp_path).assert_meets(first.spec.tables())


def test_a_narrow_conflict_is_found_and_not_blamed_on_the_taps():
    """Near 2950 Hz, a ring of this size cannot hear the part of a sound that has no direction."""
    rear = [{"angles_deg": [[170, 250]], "band_hz": [500, 3500], "min_attenuation_db": 12}]
    spec = Spec(taps=16, array=Array.circle(6, 0.045), beam={"look_deg": 30}, stopband=rear)
    found = array_conflict(complete(spec))
    assert 2800 < found.hz[found.slack_db.argmax()] < 3100
    assert "more taps" not in why_no_design(baseline(spec, "delay-and-sum"), found)


@pytest.mark.slow
def test_the_closest_design_gets_no_credit_for_turning_the_talker_down(monkeypatch, tmp_path):
    seen, check = [], designer._Attempt.checked
    monkeypatch.setattr(designer._Attempt, "checked", lambda x: seen.append(x._best) or check(x))
    rear = {"angles_deg": [[150, 180]], "band_hz": [1000, 3200], "min_attenuation_db": 16}
    message = refusal(Spec(**steered_tables(taps=2, passband_deg=None, stopband=[rear])))
    quoted_db = float(re.search(r"stopband 1 attenuation[a-z ]* is (\S+) dB", message)[1])
    judge, hz = witness(seen[-1].solution.beamformer, tmp_path), np.linspace(1000, 3200, 400)
    talker, leak = abs(judge.gain(hz, [65])), abs(judge.gain(hz, range(150, 181)))
    assert quoted_db == pytest.approx(db(talker / leak).min(), abs=0.02)
    assert quoted_db < -db(leak.max()) - 1


def test_a_spec_that_can_be_met_gets_no_suggestions():
    assert list(suggest(preset("speech"))) == []


def test_a_line_cannot_tell_front_from_back():
    behind = [{"angles_deg": [[270, 330]], "min_attenuation_db": 6}]
    assert "cannot tell front from back" in refusal(Spec(**steered_tables(stopband=behind)))


def test_a_flat_array_cannot_tell_above_from_below():
    below = [{"angles_deg": [[0, 360]], "elevation_deg": [-40, -20], "min_attenuation_db": 6}]
    tables = steered_tables(array={"preset": "respeaker-usb4"}, elevation_deg=30, stopband=below)
    assert "cannot tell above from below" in refusal(Spec(**tables))


@pytest.mark.parametrize("minimize", ["noise", "error", "group-delay"])
def test_a_wng_floor_above_the_mic_count(minimize):
    message = refusal(Spec(**steered_tables(min_wng_db=9, minimize=minimize)))
    assert "6 mics give at most 7.78" in message


def test_a_poor_passband_with_no_ripple_limit_gets_a_warning(impossible):
    with pytest.warns(FirbeamWarning, match="poor passband"):
        design(impossible.replace(beam=impossible.beam.replace(max_ripple_db=None)))


@pytest.mark.parametrize("example", [1, 2, 3, 4])
def test_the_papers_ripples_are_the_limit_of_the_array(example, designed):
    assert 0 < headroom(designed(f"paper-{example}")).ripple_gap_db <= 0.005


def test_the_noise_gap_closes_with_more_taps():
    short, long = (headroom(design(Spec(**steered_tables(taps=n)))).noise_gap_db for n in (5, 48))
    assert short > 0.1
    assert -0.005 < long < 0.03


def test_a_search_that_is_interrupted_gives_no_verdict(impossible, monkeypatch, capsys):
    from firbeam.cli.refusal import print_suggestions

    def interrupted(*_):
        raise KeyboardInterrupt

    for search, said in (interrupted, "was stopped"), (lambda *_: [], "Found no change"):
        monkeypatch.setattr("firbeam.cli.refusal.remedies", search)
        print_suggestions(impossible)
        [line] = capsys.readouterr().err.splitlines()
        assert said in line
