"""Designs on measured responses and calibrations, judged on the raw files."""

import json
import tomllib
import warnings
from dataclasses import replace

import numpy as np
import pyroomacoustics as pra
import pytest
from brute_force import witness
from rigs import KITE_M, RATE, globe, housed, judged, read_listing, ring, write_listing, write_sofa
from scipy.signal import oaconvolve, resample_poly
from support import lopsided, slow, steered_tables
from takes import UNEVEN_M, heard, hiss, rejection_db, save, voice

from firbeam.core import Beamformer, FirbeamWarning, InputError, UnmetSpecError
from firbeam.design import Spec, baseline, design, headroom
from firbeam.measured import check_recording
from firbeam.plot import save_report
from firbeam.runtime import export, process_file
from firbeam.simulations import Tolerance, simulate_far_field, simulate_mismatch, simulate_room

pytestmark = pytest.mark.filterwarnings("error")
RING, ON_RING, FINE = ring(), housed(ring()), ring(2)
STOP = {"angles_deg": [[190, 280]], "band_hz": [1000, 3000], "min_attenuation_db": 9}
BEAM = {"look_deg": 50, "band_hz": [500, 3000], "min_wng_db": -6, "max_gain_db": 6}


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = write_listing(tmp_path_factory.mktemp("ring"), RING, ON_RING)
    return Spec(sample_rate_hz=8000, taps=16, responses={"file": path}, beam=BEAM, stopband=[STOP])


@pytest.fixture(scope="module")
def beam(spec):
    return design(spec)


def test_the_figures_are_those_of_the_files_and_hold_between_them(beam):
    found, figures = judged(beam, RING, ON_RING), beam.figures
    for key in ("ripple_db", "min_wng_db", "directivity_db"):
        assert getattr(figures, key) == pytest.approx(found[key], abs=0.01)
    assert found["attenuation_db"] >= 9
    assert figures.directivity_over == "ring"
    assert judged(beam, FINE, housed(FINE))["attenuation_db"] > 8.7


@pytest.mark.parametrize("minimize", ["error", slow("group-delay")])
def test_the_other_objectives(minimize, spec):
    found = design(spec.replace(minimize=minimize, taps=10))
    assert judged(found, RING, ON_RING)["attenuation_db"] >= 8.99
    assert found.figures.passband_error < 0.05 or found.figures.delay_deviation_samples < 0.05


def test_tolerances_hold_at_their_corners(spec):
    found = design(
        spec.replace(tolerance={"gain_db": 0.3, "phase_deg": 1}, beam=BEAM | {"max_ripple_db": 2.5})
    )
    for gain, phase in np.random.default_rng(0).choice([-1, 1], (20, 2, 4)):
        errors = 10 ** (0.3 * gain / 20) * np.exp(1j * np.radians(phase))
        assert judged(found, RING, ON_RING, errors=errors)["attenuation_db"] >= 9


def test_the_bound_the_baselines_and_a_conflict(spec, beam):
    assert -0.005 < headroom(beam).noise_gap_db < 0.3
    summed, best = (baseline(spec, name).figures for name in ("delay-and-sum", "superdirective"))
    assert summed.min_wng_db == pytest.approx(10 * np.log10(4), abs=0.05)
    assert summed.directivity_db < beam.figures.directivity_db < best.directivity_db + 0.05
    with pytest.raises(UnmetSpecError, match=r"stopband 1.* conflict"):
        design(
            spec.replace(stopband=[STOP | {"angles_deg": [[70, 280]], "min_attenuation_db": 30}])
        )


@pytest.mark.slow
def test_recorded_noise_is_rejected_further(spec, beam, tmp_path):
    def from_direction(signal, index):
        return oaconvolve(signal[:, None], ON_RING[index].T, axes=0)

    fan = from_direction(hiss(3 * RATE, 0), 13)
    path = save(tmp_path / "fan.wav", fan + hiss(fan.shape, -30), RATE)
    own = design(spec.replace(recordings={"noise": path}))
    talker, other = (
        from_direction(voice(name, RATE), n) for name, n in (("talker", 5), ("interferer", 13))
    )
    talker, other = (resample_poly(each, 2, 3) for each in (talker, other))
    assert rejection_db(own.taps, talker, other) > rejection_db(beam.taps, talker, other) + 3


@pytest.mark.slow
def test_the_file_stands_alone_and_runs_without_positions(beam, tmp_path):
    beam.save(tmp_path / "beam.json")
    stored = json.loads((tmp_path / "beam.json").read_text())
    stored["spec"]["responses"]["file"] = "gone.csv"
    (tmp_path / "beam.json").write_text(json.dumps(stored))
    again = Beamformer.load(tmp_path / "beam.json")
    assert (again.positions_m, again.figures) == (None, beam.figures)
    take = save(tmp_path / "take.wav", heard(voice(), KITE_M, 50) + hiss((len(voice()), 4), -30))
    process_file(again, take, tmp_path / "out.wav")
    for to in ("mat", "c", "wav"):
        assert export(again, tmp_path / f"taps.{to}", to=to).paths[0].stat().st_size
    save_report(again, tmp_path / "page.html")
    assert "directivity over the ring" in (tmp_path / "page.html").read_text()
    assert check_recording(again, take).azimuth_deg == pytest.approx(50, abs=3)
    for simulate in (simulate_room, simulate_far_field):
        with pytest.raises(InputError, match="needs the mics' positions"):
            simulate(again)


def test_mismatch_is_simulated_on_the_measurements(beam):
    result = simulate_mismatch(beam, trials=20, workers=1)
    assert result.nominal.attenuation_db == pytest.approx(beam.figures.attenuation_db[0], abs=0.05)
    assert result.worst.quick.attenuation_db < result.nominal.attenuation_db - 0.2
    assert result.worst.full.attenuation_db == pytest.approx(
        result.worst.quick.attenuation_db, abs=0.05
    )
    with pytest.raises(InputError, match="position error needs the positions of bare mics"):
        simulate_mismatch(beam, tolerance=Tolerance(position_m=0.001))


def test_a_free_air_design_is_judged_on_the_measurements(spec, tmp_path, firbeam):
    free = design(spec.replace(responses=None, array={"positions_m": KITE_M}))
    free.save(tmp_path / "free.json")
    (tmp_path / "real.toml").write_text(
        f"sample_rate_hz = 8000\ntaps = 16\n[responses]\nfile = '{spec.responses.file}'\n"
        + "".join(
            f"{head}\n" + "".join(f"{k} = {v}\n" for k, v in keys.items())
            for head, keys in (("[beam]", BEAM), ("[[stopband]]", STOP))
        )
    )
    shown = json.loads(firbeam("report", "free.json", "--spec", "real.toml", "--json").stdout)
    found = judged(free, RING, ON_RING)
    assert shown["ripple_db"] == pytest.approx(found["ripple_db"], abs=0.01)
    assert (
        found["attenuation_db"] - 0.2
        < shown["attenuation_db"][0]
        <= found["attenuation_db"] + 0.01
        < 9
    )


@pytest.mark.slow
def test_simulated_responses_of_bare_mics_give_the_free_fields_figures(tmp_path):
    angles_deg, mics_m = globe(12), KITE_M - KITE_M.mean(axis=0)
    room = pra.AnechoicRoom(3, fs=16000)
    room.add_microphone_array(mics_m.T)
    for azimuth, elevation in angles_deg:
        room.add_source(pra.doa.spher2cart(azimuth, 90 - elevation, 20, degrees=True))
    room.compute_rir()
    impulses = np.array(
        [[np.pad(each, (0, 99))[920:1030] for each in mic] for mic in room.rir]
    ).swapaxes(0, 1)
    path = write_sofa(
        tmp_path / "bare.sofa", angles_deg, impulses, **{"Data.SamplingRate": [16000]}
    )
    free = Spec(
        sample_rate_hz=8000,
        taps=16,
        array={"positions_m": mics_m},
        beam=BEAM | {"passband_deg": [40, 60]},
        stopband=[STOP],
    )
    wanted, found = (
        design(free).figures,
        design(free.replace(array=None, responses={"file": path})).figures,
    )
    assert found.directivity_over == "sphere"
    for key in ("ripple_db", "attenuation_db", "min_wng_db", "directivity_db"):
        assert getattr(found, key) == pytest.approx(getattr(wanted, key), abs=0.1)


@pytest.mark.slow
def test_a_hearing_aid_on_a_head(data):
    listing = data / "hearing-aid6/directions.csv"
    found = design(
        Spec(
            sample_rate_hz=16000,
            taps=64,
            responses={"file": listing, "channels": [1, 3, 5]},
            beam={"look_deg": 0, "band_hz": [300, 6000], "min_wng_db": -10, "max_gain_db": 9},
            stopband=[
                {"angles_deg": [[120, 240]], "band_hz": [800, 6000], "min_attenuation_db": 8}
            ],
        )
    )
    figures = judged(found, *read_listing(listing, [1, 3, 5]))
    assert figures["ripple_db"] <= 1
    assert figures["attenuation_db"] >= 7.995
    assert figures["min_wng_db"] >= -10.005
    assert figures["directivity_db"] >= 4.9


@pytest.mark.parametrize(
    ("name", "channels", "radius_m"),
    [slow("mit_kemar_normal_pinna", None, 0.09), slow("EM32_Directivity", [1, 7, 19, 27], 0.042)],
)
def test_real_sofa_files_give_a_design(name, channels, radius_m, data):
    responses = {"file": data / f"sofa/{name}.sofa", "channels": channels}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*colatitude")
        found = design(
            Spec(
                sample_rate_hz=8000,
                taps=16,
                responses=responses,
                beam={"look_deg": 30, "band_hz": [300, 3400]},
            )
        )
    assert found.array.radius_m == pytest.approx(radius_m)
    assert np.all(abs(found.response(2000, 30)) > 1.5 * abs(found.response(2000, 210)))


GAIN_DB, DELAY_US = np.array([1.5, -1, 0.5, -2, 1]), np.array([12, -20, 25, -7, -10])


def test_a_calibration_is_undone(tmp_path):
    tables = steered_tables(
        array={"positions_m": UNEVEN_M},
        taps=24,
        stopband=[{"angles_deg": [[110, 150]], "band_hz": [1400, 3000], "min_attenuation_db": 12}],
    )
    calibration = {"gain_db": GAIN_DB, "delay_us": DELAY_US}

    def on_the_real_array(beamformer):
        seen = witness(beamformer, tmp_path)
        plain = seen.filters
        seen.filters = lambda hz: (
            plain(hz) * 10 ** (GAIN_DB / 20) * np.exp(-2e-6j * np.pi * np.outer(hz, DELAY_US))
        )
        return seen.figures(tables)

    calibrated = design(Spec(**tables, calibration=calibration))
    undone, ignored = on_the_real_array(calibrated), on_the_real_array(design(Spec(**tables)))
    assert undone["ripple_db"] <= 1.005
    assert undone["attenuation_db"][0] >= 11.995 > 1 + ignored["attenuation_db"][0]
    with pytest.warns(FirbeamWarning, match="bare, ideal mics"):
        simulate_far_field(calibrated)
    with pytest.raises(InputError, match=r"calibration\.gain_db has 2 numbers for 5 mics"):
        Spec(**tables, calibration={"gain_db": [0, 1]})


@pytest.mark.parametrize("expect_deg", [None, 40])
def test_check_finds_planted_errors(expect_deg, tmp_path):
    hz = np.fft.rfftfreq(len(voice(rate=16000)), 1 / 16000)
    errors = 10 ** (GAIN_DB / 20) * np.exp(-2e-6j * np.pi * np.outer(hz, DELAY_US))
    audio = heard(voice(rate=16000), UNEVEN_M, 40, errors=errors, rate=16000)
    take = save(tmp_path / "take.wav", audio + hiss(audio.shape, -25), 16000)
    found = check_recording(
        replace(lopsided(5), positions_m=UNEVEN_M), take, expect_deg=expect_deg
    ).calibration
    slope = np.polyval(np.polyfit(UNEVEN_M[:, 0], DELAY_US, 1), UNEVEN_M[:, 0])
    assert found.gain_db == pytest.approx(GAIN_DB, abs=0.3)
    assert found.delay_us == pytest.approx(DELAY_US - (0 if expect_deg else slope), abs=10)
    assert found.is_significant
    assert tomllib.loads(found.as_toml())["calibration"]["gain_db"] == list(found.gain_db)
