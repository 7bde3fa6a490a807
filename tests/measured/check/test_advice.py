"""`check` never advises harm, and each verdict that it prints can fail."""

import json
import warnings
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import soundfile
from housings import RATE, Bare, Sphere, in_a_room, measured, unit
from pasted_calibrations import Trial, pasted, run_trial, with_responses
from planted_faults import speech
from rigs import ring, write_listing
from scipy.signal import lfilter
from takes import hiss

from firbeam.core import Array, Beamformer, InputError
from firbeam.design import Spec, complete, design
from firbeam.measured import check_recording

RING_M = 0.04 * unit(np.arange(6) * 60)
GAINS = 10 ** (np.array([2, -1.5, 0.5, -2, 1.5, -0.5]) / 20)


@pytest.fixture(scope="module")
def beam():
    table = {"look_deg": 70, "passband_deg": [60, 80], "min_wng_db": -5, "band_hz": [200, 7000]}
    return design(Spec(taps=16, array={"positions_m": RING_M}, beam=table))


def take(housing=None, azimuth_deg=70, direct_db=8):
    rng, signal = np.random.default_rng(4), speech("talker")[: 4 * RATE]
    audio = in_a_room(rng, signal, housing or Bare(RING_M), 1.2 * unit(azimuth_deg), direct_db)
    return 0.02 * (audio + hiss(audio.shape, -35))


@pytest.fixture
def check(tmp_path):
    def check(beamformer, audio, **options):
        soundfile.write(tmp_path / "take.wav", audio, RATE, "FLOAT")
        return check_recording(beamformer, tmp_path / "take.wav", **options)

    return check


def with_any_taps(spec):
    """Enough to judge channels by, and far quicker than a design."""
    return Beamformer(
        taps=np.ones((spec.mics, spec.taps)),
        positions_m=spec.array and spec.array.positions_m,
        sample_rate_hz=RATE,
        delay_samples=0,
        spec=spec,
    )


def found(result):
    return [(finding.kind, *finding.channels) for finding in result.findings]


def test_a_table_that_is_offered_helps_and_is_not_offered_twice(check, beam):
    audio = take() * GAINS
    table = check(beam, audio).calibration
    assert table.gain_db == pytest.approx(20 * np.log10(GAINS), abs=0.5)
    trial = Trial("bare", None, Bare(RING_M), beam.spec, audio, None, lambda _: GAINS, 2 * unit(70))
    assert pasted(trial, beam, table).min() > 0.2
    calibrated = design(beam.spec.replace(calibration={"gain_db": table.gain_db}))
    assert "not sure to help" in check(calibrated, audio).no_calibration


def test_a_careless_expect_deg_does_not_steer_the_table(check, beam):
    table = check(beam, take() * GAINS, expect_deg=82).calibration
    assert np.abs(table.delay_us).max() < 5  # 12° are 24 µs


def on_channel_2(change):
    return lambda audio: np.column_stack([audio[:, 0], change(audio[:, 1]), audio[:, 2:]])


@pytest.mark.parametrize(
    ("fault", "findings", "reason"),
    [
        (lambda x: x / GAINS, [], "the mics match"),
        (lambda x: x[:, [0, 4, 2, 3, 1, 5]], [("order",)], "the order does not fit"),
        (on_channel_2(lambda x: x + hiss(len(x), -38, 1)), [("noisy", 2)], "noisy"),
        (on_channel_2(lambda x: x * (np.arange(len(x)) < 30_000)), [("dropout", 2)], "dropout"),
        (on_channel_2(lambda x: np.roll(x, 2)), [("geometry", 2)], "the order does not fit"),
        (on_channel_2(lambda x: np.convolve(x, [0.25, 0.5, 0.25], "same")), [], "bass to treble"),
        (lambda x: x + np.roll(take(azimuth_deg=200), RATE, axis=0) * GAINS, [], "one source"),
    ],
    ids=["matched", "swapped", "noisy", "dies", "late", "covered", "two talkers"],
)
def test_no_table_is_offered_and_the_reason_is_given(check, beam, fault, findings, reason):
    result = check(beam, fault(take() * GAINS))
    assert (found(result), result.calibration) == (findings, None)
    assert reason in result.no_calibration


def test_a_learned_design_gets_no_table(check, beam, tmp_path):
    assert check(beam, take() * GAINS).calibration
    spec = complete(beam.spec.replace(recordings={"talker": tmp_path / "take.wav"}))
    assert "learned" in check(replace(beam, spec=spec), take() * GAINS).no_calibration


@pytest.mark.parametrize(("radius_m", "mics"), [(0.04, 6), (0.08, 6), (0.02, 4), (0.08, 2)])
def test_a_housings_shadow_is_no_calibration_and_no_wrong_order(check, radius_m, mics):
    positions_m = radius_m * unit(np.arange(mics) * 360 / mics)
    spec = Spec(taps=16, array={"positions_m": positions_m}, beam={"look_deg": 25})
    result = check(design(spec), take(Sphere(positions_m, radius_m), 25))
    assert (result.calibration, result.suggested_channels) == (None, None)
    assert "housing" in " ".join([result.no_calibration, *(f.message for f in result.findings)])


def test_measured_responses_overrule_the_positions(check, tmp_path):
    """They are of a level ring alone, and the talker stands between two of its directions."""
    sphere, hz = Sphere(2 * RING_M, 0.08), np.fft.rfftfreq(128, 1 / RATE)
    spectra = sphere.responses(hz, unit(*ring().T)) * np.exp(-((hz / 7000) ** 8))[:, None, None]
    impulses = np.roll(np.fft.irfft(spectra, axis=0), 40, axis=0).transpose(1, 2, 0)
    listing = write_listing(tmp_path / "rig", ring(), impulses, RATE)
    bare = Spec(taps=8, array={"positions_m": 2 * RING_M}, beam={"look_deg": 20})
    known = with_any_taps(complete(bare.replace(responses={"file": listing})))
    audio = take(sphere, 25)
    assert check(with_any_taps(bare), audio).order_fits is False
    result = check(known, audio, expect_deg=25)
    assert (found(result), result.order_fits) == ([], True)
    assert result.azimuth_deg == pytest.approx(25, abs=3)
    swapped = check(known, audio[:, [0, 1, 3, 2, 4, 5]], expect_deg=25)
    assert swapped.suggested_channels == (1, 2, 4, 3, 5, 6)
    assert found(check(known, audio, expect_deg=115)) == [("direction",)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mics"), [("em32", 32), ("kemar", 2), ("hearing-aid", 6)])
def test_real_housings_are_healthy_by_their_own_responses(check, data, name, mics):
    housing = measured(data, name, channels := tuple(range(1, mics + 1)))
    with warnings.catch_warnings(action="ignore"):
        known = with_any_taps(with_responses(housing.table["file"], channels))
    for azimuth_deg in (75, 310):
        audio = take(housing, azimuth_deg, direct_db=15)
        result = check(known, audio, expect_deg=azimuth_deg)
        assert (found(result), result.order_fits, result.calibration) == ([], True, None)
        assert result.azimuth_deg == pytest.approx(azimuth_deg, abs=12)
    swapped = audio[:, [1, 0, *range(2, mics)]]
    assert check(known, swapped, expect_deg=310).suggested_channels == (2, 1, *channels[2:])


@pytest.mark.parametrize(
    ("name", "array"),
    [("respeaker-usb4", None), ("xmos7", "xmos7.csv"), ("ring4-two-talkers", "ring4.csv")],
)
def test_real_boards_raise_no_alarm(data, name, array):
    folder = data / "boards"
    positions_m = array and np.loadtxt(folder / array, delimiter=",", skiprows=1)
    spec = Spec(
        taps=1, array=Array(positions_m) if array else Array.preset(name), beam={"look_deg": 0}
    )
    result = check_recording(with_any_taps(spec), folder / f"{name}.flac")
    assert (found(result), result.order_fits) == ([], True)


def as_files(folder, audio, starts, length=None):
    paths = [folder / f"mic{number}.wav" for number in range(1, len(starts) + 1)]
    for path, channel, start in zip(paths, audio.T, starts, strict=True):
        soundfile.write(path, channel[start:][:length], RATE, "FLOAT")
    return paths


@pytest.mark.parametrize(
    ("starts", "length"),
    [
        ([900, 880, 0, 2500, 900, 901], 50_000),
        ([0, 0, 0, 14, 0, 0], None),
        ([0] * 3 + [9000] * 3, None),
    ],
)
def test_files_that_start_apart_get_their_offsets(tmp_path, beam, starts, length):
    result = check_recording(beam, as_files(tmp_path, take(), starts, length))
    assert result.offsets_samples == tuple(starts[0] - start for start in starts)
    assert [finding.kind for finding in result.findings] == ["unsynchronised"]
    assert (result.azimuth_deg, result.order_fits, result.calibration) == (None, None, None)


def test_a_file_that_was_padded_with_silence_is_late_and_not_dead(tmp_path, beam):
    audio = take()[8000:]
    audio[:, 3] = np.pad(audio[:-12_000, 3], (12_000, 0))
    result = check_recording(beam, as_files(tmp_path, audio, [0] * 6))
    assert found(result) == [("unsynchronised", 4)]
    assert result.offsets_samples[3] == 12_000


def test_two_devices_in_one_file_are_out_of_step(check, beam):
    audio = take()
    audio[:, 4:] = np.roll(audio[:, 4:], 300, axis=0)
    [finding] = check(beam, audio).findings
    assert (finding.kind, finding.channels) == ("unsynchronised", (5, 6))
    assert "0, 0, 0, 0, 300 and 300 samples later" in finding.message


def test_files_in_step_are_no_finding_but_must_have_one_length(tmp_path, beam):
    paths = as_files(tmp_path, take(direct_db=-5), [0] * 6)
    assert found(check_recording(beam, paths)) == []
    soundfile.write(paths[2], take(direct_db=-5)[:40_000, 2], RATE)
    with pytest.raises(InputError, match=r"mic3\.wav is shorter"):
        check_recording(beam, paths)


def test_a_mic_that_dies_after_the_part_that_is_kept(check):
    pair = Spec(taps=1, array={"positions_m": RING_M[:2]}, beam={"look_deg": 0})
    audio = np.tile(take()[:, :2], (10, 1))
    audio[35 * RATE :, 1] = 0
    result = check(with_any_taps(pair), audio)
    assert (result.recording_s, result.read_s, result.searched_s) == (40, 40, 30)
    assert result.findings[0].message.startswith("Channel 2 dies at 35 s")


SOUND = (
    "Read:           all 4 s",
    "azimuth 70°",
    "°, in the passband",
    "Channel order:  fits the delays",
    "No faults found.",
    "[calibration]",
)


@pytest.mark.parametrize(
    ("fault", "lost", "instead"),
    [
        (lambda x: x, [], ""),
        (lambda x: x[:48_000], [0], "all 3 s"),
        (lambda _: take(azimuth_deg=200) * GAINS, [1, 2], "not in the passband"),
        (lambda x: x[:, [0, 4, 2, 3, 1, 5]], [1, 3, 4, 5], "Channel order:  does not fit"),
        (on_channel_2(np.negative), [4, 5], "No calibration to paste: it would take a fault"),
        (
            lambda x: lfilter([1], [1, -0.5], hiss(x.shape, -40), 0),
            [1, 2, 3, 4, 5],
            "could be checked",
        ),
    ],
    ids=["sound", "shorter", "elsewhere", "swapped", "inverted", "no talker"],
)
def test_each_printed_verdict_can_fail(firbeam, tmp_path, beam, fault, lost, instead):
    beam.save(tmp_path / "beam.json")
    soundfile.write(tmp_path / "take.wav", fault(take() * GAINS), RATE, "FLOAT")
    text = firbeam("check", "beam.json", "take.wav").stdout
    assert [index for index, verdict in enumerate(SOUND) if verdict not in text] == lost
    assert instead in text


def test_the_json_holds_no_table_that_should_not_be_pasted(firbeam, tmp_path, beam):
    beam.save(tmp_path / "beam.json")
    soundfile.write(tmp_path / "take.wav", take(), RATE, "FLOAT")
    printed = json.loads(firbeam("check", "beam.json", "take.wav", "--json").stdout)
    assert (printed["calibration"], printed["read_s"]) == (None, 4)
    assert "the mics match" in printed["no_calibration"]


@pytest.mark.slow
def test_pasting_a_table_never_costs(tmp_path):
    """docs/evidence/check.md has the figures of a long run."""
    trials = (run_trial(seed, tmp_path)[2] for seed in range(1000, 1030))  # a fifth get one
    gains_db = list(islice((each for each in trials if each is not None), 3))
    assert len(gains_db) >= 3
    assert np.min(gains_db) > -0.2
    assert np.mean(gains_db) > 0.2
