"""Every verdict can say no. Each test plants a fault, and sees the sound case pass beside it."""

from dataclasses import replace

import numpy as np
import pytest
from takes import heard, hiss, save, voice

from firbeam import FirbeamError, Scene, Spec, export, measure, process_file, score
from firbeam.cli import tables as printing
from firbeam.cli.verdict import print_verdict
from firbeam.core import FirbeamWarning, measure_bank
from firbeam.core.acoustics.propagation import SoundField
from firbeam.design import design, designer
from firbeam.plot import tables
from firbeam.plot.pages.demo import describe_gains
from firbeam.runtime.export import q15
from firbeam.simulations import (
    Source,
    Tolerance,
    simulate_far_field,
    simulate_mismatch,
    simulate_room,
)

SPEC = Spec(
    sample_rate_hz=8000,
    taps=16,
    array={"positions_m": [-0.08, -0.03, 0, 0.04, 0.07]},
    beam={"look_deg": 50, "passband_deg": [45, 55], "band_hz": [1500, 3000], "max_ripple_db": 1},
    stopband=[{"angles_deg": [115, 180], "min_attenuation_db": 10}],
    passband=[{"angles_deg": [40, 60], "max_loss_db": 3}],
)


@pytest.fixture(scope="module")
def good():
    return design(SPEC)


def scaled(beam, gain):
    return replace(beam, taps=gain * beam.taps)


def mirrored(beam):
    """Reversed in time, it looks at 180° less its direction."""
    return replace(beam, taps=beam.taps[:, ::-1])


def late(beam):
    return replace(beam, taps=np.pad(beam.taps, ((0, 0), (3, 0))))


def hissing(beam):
    """Two mics in opposite phase, with a gain of 20 dB and more."""
    return replace(beam, taps=beam.taps + np.outer([0, 10, -10, 0, 0], np.hanning(16) / 4))


def in_air(beam):
    units = simulate_mismatch(beam, tolerance=Tolerance(gain_db=1e-4), trials=3, workers=1)
    return simulate_far_field(beam), units


FAULTS = {
    "ripple": mirrored,
    "passband 1 loss": mirrored,
    "stopband 1 attenuation": mirrored,
    "white noise gain": mirrored,
    "passband offset": lambda beam: scaled(beam, 0.8),
    "peak gain": hissing,
    "peak noise gain": hissing,
    "delay offset": late,
}


def test_each_limit_has_a_fault_here_and_is_met_without_it(good):
    assert {each.name: each.met for each in good.figures.limits} == dict.fromkeys(FAULTS, True)


@pytest.mark.parametrize("name", FAULTS)
def test_each_limit_can_be_missed(good, name, capsys):
    printing.print_figures(FAULTS[name](good))
    rows = capsys.readouterr().out.splitlines()
    assert "NO, by" in next(row for row in rows if row.startswith(name.capitalize()))


def test_the_limits_of_a_tolerance_and_of_a_spec_without_ripple_can_be_missed(good):
    loose = SPEC.replace(tolerance={"gain_db": 2, "phase_deg": 10})
    assert {"guaranteed ripple", "guaranteed stopband 1 attenuation"} <= {
        each.name for each in measure(good, loose).missed
    }
    free = SPEC.replace(beam=SPEC.beam.replace(max_ripple_db=None), passband=[], minimize="error")
    assert not measure(good, free).missed
    assert [each.name for each in measure(scaled(good, 0.01), free).missed] == ["passband gain"]


def test_a_solver_that_errs_gets_no_design_past_the_last_check(monkeypatch):
    iterates = designer.iterates

    def erring(*arguments, **options):
        for each in iterates(*arguments, **options):
            wrong = replace(each.solution, beamformer=mirrored(each.solution.beamformer))
            yield replace(each, solution=wrong)

    monkeypatch.setattr(designer, "iterates", erring)
    with pytest.raises(FirbeamError):
        designer.design_to_the_end(SPEC, search=False)


def test_the_page_of_a_report_counts_the_misses(good, monkeypatch, tmp_path):
    from firbeam.plot.pages import design as page

    monkeypatch.setattr(page, "pictures", lambda panels: [])
    for beam, words in (good, "Meets every limit"), (late(good), "Misses 1 of its limits"):
        page.save_report(beam, tmp_path / "page.html")
        assert words in (tmp_path / "page.html").read_text("utf-8")


def test_a_beam_behind_delay_and_sum_and_far_from_its_bound_is_told_so(good, capsys):
    def printed(beam):
        print_verdict(beam, as_json=False)
        return "".join(capsys.readouterr())

    one_mic = replace(good, taps=np.outer([0, 0, 1, 0, 0], np.sinc(np.arange(16) - 7.5)))
    sound, wrong = printed(good), printed(one_mic)
    for words in "less directive than delay-and-sum", "more taps may help":
        assert (words in sound, words in wrong) == (False, True)


def test_a_bank_names_the_beam_that_misses_and_the_gap_between_beams(delay_and_sum, capsys):
    def printed(*beams):
        printing.print_bank(beams, measure_bank(beams))
        return capsys.readouterr().out

    first, near, far = (delay_and_sum(look_deg=deg, stop_deg=None) for deg in (50, 60, 130))
    assert "NO" not in printed(first, near)
    assert "dull" not in printed(first, near)
    assert printed(first, mirrored(near)).count("NO:") == 1
    assert "dull" in printed(first, far)


def test_a_sound_design_passes_in_air(good):
    far_field, units = in_air(good)
    assert (far_field.meets_limits, units.yield_share) == (True, 1)


def test_a_design_made_with_the_wrong_sign_fails_in_air(monkeypatch):
    arrival = SoundField.arrival
    monkeypatch.setattr(SoundField, "arrival", lambda self, towards: arrival(self, -towards))
    wrong = design(SPEC)
    assert not wrong.figures.missed
    far_field, units = in_air(wrong)
    assert (far_field.meets_limits, units.yield_share) == (False, 0)
    assert "MISSED" in str(tables.far_field_table({"wrong": far_field}))


@pytest.mark.parametrize("max_ripple_db", [1, None])
def test_a_mute_beam_fails_in_air(good, max_ripple_db):
    beam = SPEC.beam.replace(max_ripple_db=max_ripple_db)
    spec = SPEC.replace(beam=beam, passband=[], minimize="error")
    far_field, units = in_air(replace(scaled(good, 0.01), spec=spec))
    assert (far_field.meets_limits, units.nominal.meets_limits, units.yield_share) == (0, 0, 0)
    assert "level, -40." in tables.describe_yield(units)


def test_nothing_is_said_to_hold_where_there_is_no_limit(good, capsys):
    beam = SPEC.beam.replace(max_ripple_db=None)
    free = replace(good, spec=SPEC.replace(beam=beam, passband=[], stopband=[], minimize="error"))
    printing.print_far_field({"free": simulate_far_field(free, distance_m=0.1)})
    printing.print_mismatch({"free": simulate_mismatch(free, trials=2, workers=1)})
    printed = capsys.readouterr().out
    assert "holds" not in printed
    assert "100" not in printed.splitlines()[-2]
    assert printed.count("Give --max-ripple-db") == 2


def test_a_room_and_the_demo_say_that_a_beam_hurts(good):
    scene = Scene(rt60_s=0, target=Source(azimuth_deg=50), interferer=[Source(azimuth_deg=130)])

    def told(beam):
        result = simulate_room(replace(beam, spec=None), scene, workers=1)
        own = result.scores["design"]
        result = replace(result, scores={**result.scores, "beam alone": own})
        return np.sign([own.band_gain_db, own.sir_gain_db]).tolist(), describe_gains(result, result)

    (right, praise), (wrong, blame) = told(good), told(mirrored(good))
    assert (right, wrong) == ([1, 1], [-1, -1])
    assert "rises" in praise[1]
    assert "falls" in blame[1]


def test_score_says_that_a_beam_hurts(delay_and_sum, tmp_path):
    beam, speech = delay_and_sum(look_deg=50), voice()
    mics = heard(speech, beam.positions_m, 50) + heard(hiss(len(speech), -5), beam.positions_m, 130)
    take, paths = (
        save(tmp_path / "take.wav", mics),
        [tmp_path / "right.wav", tmp_path / "wrong.wav"],
    )
    for each, path in zip((beam, mirrored(beam)), paths, strict=True):
        process_file(each, take, path)
    mic, right, wrong = score(take, paths, reference=save(tmp_path / "clean.wav", speech))
    assert right.estoi > mic.estoi > wrong.estoi
    assert right.bands.band_gain_db > 0 > wrong.bands.band_gain_db


def test_an_export_states_the_harm_of_coarse_taps(good, monkeypatch, tmp_path):
    fine = export(good, tmp_path / "fine.h", to="c")
    monkeypatch.setattr(q15, "_ONE", 2**4)
    with pytest.warns(FirbeamWarning, match="With q15 taps, .* its limit"):
        coarse = export(good, tmp_path / "coarse.h", to="c")
    assert coarse.q15_figures.missed
    assert fine.q15_max_error < 0.01 < coarse.q15_max_error
    # The worst input has the sign of each tap's error.
    errors = q15.Q15.of(good.taps).taps - good.taps
    assert np.sum(errors * np.sign(errors)) <= coarse.q15_max_error


def test_the_paper_names_a_design_that_misses_its_spec(good):
    from firbeam.cli.paper import _remarks
    from firbeam.design import PaperResult

    def remarks(beam):
        return _remarks(
            1, [PaperResult(1, "C-A", replace(beam, baseline="design-c"), 0, None, None, False)]
        )

    assert "misses" not in remarks(good)[0]
    assert "misses the spec" in remarks(mirrored(good))[0]
