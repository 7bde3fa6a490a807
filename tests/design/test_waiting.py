"""No long wait: a time limit, drafts to have in hand, and defaults that give way."""

import importlib
import itertools
import math
import warnings

import numpy as np
import pytest
from support import slow, steered_tables
from takes import UNEVEN_M, arrival

from firbeam.core import FirbeamError, FirbeamWarning, InputError, UnmetSpecError, time_limit
from firbeam.core.acoustics.learned import Learned
from firbeam.design import Spec, design, design_bank, designer, phase_search, preset
from firbeam.design.defaults import loosened
from firbeam.design.preparation import prepare
from firbeam.design.solve import backends, clarabel_solver, interior_point


@pytest.fixture
def clock(monkeypatch):
    """It stands still until a test sets its `now`."""

    class Clock:
        now = 0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(time_limit, "time", clock := Clock())
    return clock


def gains_db(beam, positions_m, hz, azimuth_deg, mic_responses=1):
    """The beam's gain and its noise gain, from the plain formula."""
    filters = np.exp(-2j * np.pi * np.outer(hz, np.arange(beam.length)) / 8000) @ beam.taps.T
    gain = np.sum(filters * arrival(positions_m, hz, azimuth_deg) * mic_responses, axis=1)
    return 20 * np.log10([np.abs(gain), np.linalg.norm(filters, axis=1)])


@pytest.mark.parametrize(("taps", "delay"), [slow(96, None), (97, None), (96, 70.3), slow(96, 9)])
def test_a_draft_is_in_hand_when_time_runs_out(taps, delay, clock):
    spec = Spec(**steered_tables(taps=taps, delay_samples=delay, min_wng_db=0))
    sized = designer._sized

    def slowly(asked, progress):
        clock.now = 100 * (asked.taps == taps)
        return sized(asked, progress)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(designer, "_sized", slowly)
        with pytest.warns(FirbeamWarning, match="Ran out of time.*draft"):
            beam = design(spec, max_seconds=10)
    assert (beam.length, beam.spec.taps, beam.delay_samples) == (taps, taps, spec.delay_samples)
    assert beam.figures.delay_samples == pytest.approx(spec.delay_samples, abs=3)
    positions_m = spec.array.positions_m
    gain_db, noise_db = gains_db(beam, positions_m, np.linspace(600, 3200, 300), 65)
    assert np.ptp(gain_db) < 1.005
    assert (gain_db - noise_db).min() > -0.005
    assert gains_db(beam, positions_m, np.linspace(1400, 3200, 300), 110)[0].max() < -9.995


def test_enough_time_changes_nothing():
    spec = preset("speech").replace(taps=None)
    np.testing.assert_allclose(design(spec, max_seconds=1e6).taps, design(spec).taps, atol=1e-9)


@pytest.mark.slow
def test_a_bank_keeps_its_drafts(clock):
    def progress(line):
        clock.now += 100 * (line == "beam 1 of 2")

    spec = Spec(**steered_tables(taps=96, stopband=[]))
    with pytest.warns(FirbeamWarning, match="Ran out of time"):
        beams = design_bank(spec, [50, 80], progress=progress, max_seconds=10)
    assert [(x.length, x.spec.beam.look_deg, x.figures.missed) for x in beams] == [
        (96, 50, ()),
        (96, 80, ()),
    ]


@pytest.mark.parametrize("name", ["speech", "paper-1"])
def test_with_nothing_in_hand_it_says_so_and_blames_no_spec(name, clock):
    clock.monotonic = itertools.count().__next__
    with pytest.raises(TimeoutError, match=r"ran out of time.*may still be possible") as raised:
        design(preset(name), max_seconds=3)
    assert isinstance(raised.value, FirbeamError)
    assert not isinstance(raised.value, UnmetSpecError)
    assert math.isinf(time_limit.seconds_left())


def test_the_short_name_takes_a_time_limit_too(clock):
    clock.monotonic = itertools.count().__next__
    with pytest.raises(TimeoutError):
        importlib.import_module("firbeam").design(preset("speech"), max_seconds=3)


def test_clarabel_is_told_how_long_it_has(monkeypatch):
    monkeypatch.setattr(clarabel_solver, "seconds_left", lambda: 0)
    with pytest.raises(clarabel_solver.SolverError):
        design(preset("paper-1"))


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "5"])
def test_a_bad_time_limit_is_refused(seconds):
    with pytest.raises(InputError, match="seconds above 0"):
        design(preset("speech"), max_seconds=seconds)


@pytest.mark.parametrize("more", [["-o", "x.json"], ["-o", "x", "--steer", "70,90"]])
def test_the_command_runs_out_of_time_and_saves_nothing(more, firbeam, tmp_path):
    result = firbeam("design", "speech", "--max-seconds", 1e-6, *more, status=1)
    assert "Error: The designer ran out of time" in result.stderr
    assert not list(tmp_path.iterdir())


def echoing(taps, echo, **beam):
    """A learned talker with an echo that comes later than the filters reach."""
    talker = np.zeros((2 * taps - 1, len(UNEVEN_M)))
    talker[taps - 1], talker[-4] = 1, echo
    learned = Learned(sample_rate_hz=8000, talker=talker, talker_delays_us=np.zeros(5))
    beam |= {"look_deg": 90, "band_hz": [500, 3000]}
    spec = Spec(sample_rate_hz=8000, taps=taps, array={"positions_m": UNEVEN_M}, beam=beam)
    return spec.knowing(learned=learned)


@pytest.fixture
def no_slow_way(monkeypatch):
    def fail(*_, **__):
        raise AssertionError

    monkeypatch.setattr(backends, "minimize", fail)
    monkeypatch.setattr(phase_search, "descents", lambda *_: [])


@pytest.mark.parametrize("taps", [16, 64])
def test_a_default_gives_way_with_a_warning(taps, no_slow_way):
    spec = echoing(taps, 0.65, min_wng_db=0)
    with pytest.warns(
        FirbeamWarning, match=r"this design has max_ripple_db = 3, max_gain_db = 5\. "
    ):
        beam = design(spec)
    assert (beam.spec.max_ripple_db, beam.spec.beam.min_wng_db) == (3, 0)
    whose = {each.kind: each.whose for each in beam.figures.limits}
    assert (whose["ripple"], whose["wng"], whose["cap"]) == ("loosened", "spec", "loosened")
    hz = np.linspace(500, 3000, 2000)
    heard = 1 + 0.65 * np.exp(-2j * np.pi * hz * (taps - 4) / 8000)
    gain_db, noise_db = gains_db(beam, UNEVEN_M, hz, 90, (heard / np.abs(heard))[:, None])
    assert 1 < np.ptp(gain_db) < 3.005
    assert (gain_db - noise_db).min() > -0.005


def test_no_more_gives_way_than_must(no_slow_way):
    with pytest.warns(FirbeamWarning, match=r"this design has max_ripple_db = 2\. "):
        beam = design(echoing(16, 0.6))
    assert (beam.spec.max_ripple_db, beam.spec.beam.min_wng_db) == (2, 0)


@pytest.mark.parametrize(("taps", "ripples_db"), [(85, []), (86, [2, 3])])
def test_without_recordings_only_a_design_of_over_512_taps_gives_way(taps, ripples_db):
    spec = Spec(**steered_tables(taps=taps))
    assert [each.max_ripple_db for each in loosened(spec, slack_db=0.5)] == ripples_db


def test_a_stated_limit_never_gives_way_and_a_large_miss_skips_clarabel(no_slow_way):
    spec = echoing(64, 0.65, max_ripple_db=1, min_wng_db=0, max_gain_db=3)
    with warnings.catch_warnings(action="error"), pytest.raises(UnmetSpecError, match="no design"):
        design(spec)


@pytest.mark.parametrize(("gain_db", "ripple_db"), [(0.5, 2), (1, 3)])
def test_a_default_ripple_makes_room_for_a_tolerance_and_a_stated_one_does_not(gain_db, ripple_db):
    spec = Spec(
        sample_rate_hz=8000,
        taps=12,
        array={"mics": 3, "spacing_m": 0.04},
        beam={"look_deg": 70},
        tolerance={"gain_db": gain_db, "phase_deg": 3},
    )
    with pytest.warns(FirbeamWarning, match=f"max_ripple_db = {ripple_db}"):
        assert 2 * gain_db <= design(spec).figures.guaranteed_ripple_db <= ripple_db + 0.005
    stated = spec.replace(beam=spec.beam.replace(max_ripple_db=1))
    assert prepare(stated).spec.max_ripple_db == 1


def test_a_design_keeps_the_figures_of_its_final_check():
    spec = Spec(taps=8, array={"mics": 3, "spacing_m": 0.02}, beam={"look_deg": 70})
    assert "figures" in vars(design(spec))


def test_a_change_of_solver_is_no_note_for_the_user(monkeypatch, caplog):
    stalls = []

    def stall(*_):
        stalls.append(1)
        raise interior_point.StalledError

    monkeypatch.setattr(backends.FastProgram, "solve", stall)
    with caplog.at_level("INFO", "firbeam"):
        design(Spec(taps=8, array={"mics": 3, "spacing_m": 0.02}, beam={"look_deg": 70}))
    assert stalls
    assert not caplog.messages
