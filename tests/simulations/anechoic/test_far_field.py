import json
from dataclasses import replace

import numpy as np
import pyroomacoustics as pra
import pytest
import soundfile
import soxr
from brute_force import FAR_M, look_vector, unit_vectors, witness
from scipy.signal.windows import tukey
from support import lopsided

from firbeam.core import Array, InputError
from firbeam.core.acoustics.propagation import SoundField
from firbeam.core.spec import Spec
from firbeam.design import baseline
from firbeam.plot.simulations import draw_far_field, draw_mismatch
from firbeam.runtime import Processor
from firbeam.simulations import simulate_far_field, simulate_mismatch

CLOUD = Array(np.random.default_rng(1).uniform(-0.04, 0.04, (5, 3)))


def assert_agrees(result):
    simulated, predicted = result.simulated, result.predicted
    assert result.max_error_db < -45
    for name in ("ripple_db", "attenuation_db", "min_wng_db", "directivity_db", "peak_gain_db"):
        assert getattr(simulated, name) == pytest.approx(getattr(predicted, name), abs=0.15), name
    for name in ("passband_level_db", "delay_samples", "delay_deviation_samples"):
        assert getattr(simulated, name) == pytest.approx(getattr(predicted, name), abs=0.05), name


@pytest.mark.parametrize("speed", [340, 343])
@pytest.mark.parametrize("rate", [8000, 16000])
def test_a_steered_line_does_in_air_what_is_predicted(delay_and_sum, rate, speed):
    assert_agrees(simulate_far_field(delay_and_sum(rate=rate, speed=speed)))


@pytest.mark.parametrize("name", ["speech", "paper-2"])
def test_optimal_designs_meet_their_limits_in_air(designed, name):
    result = simulate_far_field(designed(name))
    assert_agrees(result)
    assert result.meets_limits


@pytest.mark.parametrize("array", [Array.preset("respeaker-usb4"), CLOUD], ids=["flat", "3-D"])
def test_any_geometry_with_wrapping_and_elevation_ranges(delay_and_sum, array):
    beamformer = delay_and_sum(array, 355, stop_deg=(150, 200), elevation_deg=[5, 30])
    assert_agrees(simulate_far_field(beamformer))


def test_a_band_that_reaches_nyquist(delay_and_sum):
    spec = delay_and_sum(band_hz=[0, 4000]).spec
    assert simulate_far_field(replace(lopsided(length=32), spec=spec)).max_error_db < -45


def test_taps_that_magnify_every_error_still_agree(steered):
    """A second difference with a noise gain of 29 dB, as a very fragile design might have."""
    taps = np.zeros_like(steered.taps)
    taps[2:5, 0] = [12, -24, 12]
    assert simulate_far_field(replace(steered, taps=taps)).max_error_db < -45


def test_mirrored_taps_fail(steered):
    mirrored = simulate_far_field(replace(steered, taps=steered.taps[::-1]))
    intended = np.abs(steered.response(mirrored.hz, mirrored.azimuth_deg))
    assert np.abs(10 ** (mirrored.pattern_db / 20) - intended).max() > 0.5
    assert not mirrored.meets_limits
    assert simulate_far_field(steered).meets_limits


def test_a_mirrored_steering_formula_would_be_caught(steered, monkeypatch):
    arrival = SoundField.arrival
    monkeypatch.setattr(SoundField, "arrival", lambda self, towards: arrival(self, -towards))
    result = simulate_far_field(replace(steered))
    assert result.max_error_db > -6
    assert result.simulated.ripple_db < 3 < result.predicted.ripple_db


def test_a_design_made_on_a_mirrored_formula_is_not_praised(steered, monkeypatch):
    """Its own prediction is perfect, and in air it points the other way."""
    from firbeam.simulations import Tolerance, simulate_mismatch

    arrival = SoundField.arrival
    monkeypatch.setattr(SoundField, "arrival", lambda self, towards: arrival(self, -towards))
    mirrored = replace(steered, taps=steered.taps[::-1])
    result = simulate_far_field(mirrored)
    assert result.predicted.ripple_db < 3 < result.simulated.ripple_db
    assert not result.meets_limits
    units = simulate_mismatch(mirrored, tolerance=Tolerance(gain_db=0.01), trials=4, workers=1)
    assert (units.nominal.meets_limits, units.yield_share) == (False, 0)


def test_a_near_field_design_is_confirmed_at_its_distance():
    from firbeam.design import design

    beam = {"look_deg": 60, "passband_deg": [55, 65], "band_hz": [500, 3400], "distance_m": 0.25}
    near = design(Spec(sample_rate_hz=8000, taps=20, array=Array.line(6, 0.04), beam=beam))
    result = simulate_far_field(near)
    assert_agrees(result)
    assert result.simulated.ripple_db < 1.02

    far_spec = near.spec.replace(beam=near.spec.beam.replace(distance_m=None))
    from_afar = simulate_far_field(replace(near, spec=far_spec)).simulated
    assert from_afar.passband_level_db < result.simulated.passband_level_db - 0.5


def test_the_nearest_talker_is_where_the_exact_ripple_crosses_its_limit(steered):
    limit_db = steered.figures.ripple_db + 0.5
    result = simulate_far_field(steered, distance_m=0.15, max_ripple_db=limit_db)

    def ripple_db(distance_m):
        hz, angles_deg = np.linspace(1500, 3200, 100), np.linspace(52, 68, 50)
        gain = np.abs(steered.response(hz, angles_deg, distance_m=distance_m))
        return 20 * np.log10(gain.max() / gain.min())

    distances_m = [near.distance_m for near in result.distances]
    assert distances_m == sorted(distances_m, reverse=True)
    assert distances_m[-1] == 0.15
    for near in result.distances:
        assert near.ripple_db == pytest.approx(ripple_db(near.distance_m), abs=0.05)
    next_m = distances_m[distances_m.index(result.nearest_talker_m) + 1]
    assert ripple_db(result.nearest_talker_m) < limit_db + 0.16 < ripple_db(next_m) + 0.02


def test_the_simulator_is_left_as_it_was_even_after_a_failure(steered, monkeypatch):
    names = "c", "rir_hpf_enable", "frac_delay_length", "sinc_lut_granularity", "num_threads"
    before = [pra.constants.get(name) for name in names]
    simulate_far_field(steered)
    monkeypatch.setattr(pra.Room, "compute_rir", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        simulate_far_field(steered)
    assert [pra.constants.get(name) for name in names] == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"distance_m": 0.1}, "among the mics"),
        ({"distance_m": float("nan")}, "out of range"),
        ({"max_ripple_db": 0}, "ripple limit"),
        ({"min_attenuation_db": float("inf")}, "attenuation limit"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(steered, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_far_field(steered, **options)


def test_a_design_without_a_spec_is_refused():
    with pytest.raises(InputError, match="no spec"):
        simulate_far_field(lopsided())


@pytest.mark.slow
def test_the_command_compares_designs(firbeam, steered_file, tmp_path):
    arguments = steered_file, steered_file, "--distance-m", 5, "--json", "-o", "beam.png"
    first, second = json.loads(firbeam("simulate", "far-field", *arguments).stdout)
    assert (first["design"], second["design"]) == ("1-steered", "2-steered")
    assert first["max_error_db"] < -45
    assert first["ripple_db"] == pytest.approx(first["predicted"]["ripple_db"], abs=0.15)
    assert first["nearest_talker_m"] == 5
    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("floor_db", [0, 6])
def test_the_pattern_of_a_real_office_array(data, floor_db):
    """The direct sound of 52 measured windows, from 51° to 131°, against a beam steered to 65°.

    These mics are off by about ±1 dB and ±21 µs, an error power of -14 dB in the middle of the
    band. The beam's error should be no more than that, less its white noise gain.
    """
    from firbeam.design import design

    beam = {"look_deg": 65, "passband_deg": [60, 70], "band_hz": [1500, 3400]}
    beam["min_wng_db"] = floor_db
    beamformer = design(Spec(sample_rate_hz=8000, taps=20, array=Array.line(7, 0.03), beam=beam))
    folder, hz = data / "office-line32", np.linspace(1500, 3400, 39)
    windows = np.genfromtxt(folder / "subarray_angles.csv", delimiter=",", names=True)
    responses = {n: soundfile.read(folder / f"rir_source_{n}.wav")[0] for n in (7, 9)}

    def gain(audio):
        return np.abs(np.exp(-2j * np.pi * np.outer(hz, np.arange(len(audio))) / 8000) @ audio)

    measured, predicted, mirrored = [], [], []
    for window in windows:
        first = int(window["first_channel"]) - 1
        mics = responses[window["source"]][:, first : first + 7]
        start = np.abs(mics[:, 3]).argmax() - 72
        direct = mics[start : start + 192] * tukey(192, 0.4)[:, None]  # 1.5 ms before, 2.5 after
        audio = soxr.resample(np.pad(direct, ((600, 900), (0, 0))), 48000, 8000)
        measured.append(gain(Processor(beamformer).process(audio)) / gain(audio).mean(axis=1))
        angle_deg, distance_m = window["stated_deg"], window["distance_m"]
        predicted.append(np.abs(beamformer.response(hz, angle_deg, distance_m=distance_m)))
        mirrored.append(np.abs(beamformer.response(hz, 180 - angle_deg, distance_m=distance_m)))

    def error_db(pattern):
        return 10 * np.log10(np.mean(np.subtract(measured, pattern) ** 2))

    print(f"RMS error {error_db(predicted):.1f} dB; against the mirror {error_db(mirrored):.1f} dB")
    assert error_db(predicted) < -14 - floor_db
    assert error_db(mirrored) > -10


@pytest.mark.slow
def test_a_beam_that_points_down_is_turned_through_its_axis(tmp_path):
    beam = {"look_deg": 20, "elevation_deg": -85, "band_hz": [1000, 3500]}
    down = baseline(Spec(sample_rate_hz=8000, taps=16, array=CLOUD, beam=beam), "delay-and-sum")
    turns = simulate_far_field(down), simulate_mismatch(down, trials=1, workers=1)
    for turn, draw in zip(turns, (draw_far_field, draw_mismatch), strict=True):
        sources = np.vstack(
            list(map(unit_vectors, turn.azimuth_deg[:, None], turn.elevation_deg[:, None]))
        )
        along = sources @ look_vector(beam)
        assert (along.min(), along.max()) == pytest.approx((-1, 1))
        exact = witness(down, tmp_path).gain_from(turn.hz, FAR_M * sources)
        assert 10 ** (turn.pattern_db / 20) == pytest.approx(abs(exact), abs=0.01)
        assert "off the axis" in draw({"down": turn}).axes[0].get_xlabel()
