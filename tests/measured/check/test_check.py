import json
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from planted_faults import outcome, run_trial
from scipy.signal import oaconvolve
from takes import heard, hiss, voice

from firbeam.core import Array, Beamformer, InputError
from firbeam.design import Spec, design
from firbeam.runtime import Processor, read_audio
from firbeam.simulations import Scene, check_recording, simulate_room

LINE = Array.line(7, 0.04)
OFFICE = Array.line(7, 0.03)
SQUARE = Array(np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * 0.02285)
UMA8 = Array.preset("minidsp-uma8")


def bare(array):
    """A design with only the required keys."""
    taps = np.ones((array.mics, 1))
    return Beamformer(
        taps=taps, positions_m=array.positions_m, sample_rate_hz=16000, delay_samples=0
    )


def plane_wave(array, azimuth_deg, elevation_deg=0, rate=16000):
    """Two seconds of bursts of noise, at -55 dBFS, with each mic's own noise 30 dB down."""
    rng = np.random.default_rng(0)
    source = rng.standard_normal(2 * rate) * (np.arange(2 * rate) % (rate // 4) < rate // 8)
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    flat = np.cos(elevation)
    ahead_s = array.positions_m @ [
        flat * np.cos(azimuth),
        flat * np.sin(azimuth),
        np.sin(elevation),
    ]
    hz = np.fft.rfftfreq(len(source), 1 / rate)[:, None]
    audio = np.fft.irfft(
        np.fft.rfft(source)[:, None] * np.exp(2j * np.pi * hz * ahead_s / 343), axis=0
    )
    return 0.0025 * (audio + 0.03 * rng.standard_normal(audio.shape))


def found(result):
    return [(finding.kind, finding.channels) for finding in result.findings]


@pytest.fixture
def check(tmp_path):
    def check(design, audio, rate=16000, **options):
        soundfile.write(tmp_path / "take.wav", audio, rate, subtype="FLOAT")
        design = bare(design) if isinstance(design, Array) else design
        return check_recording(design, tmp_path / "take.wav", **options)

    return check


@pytest.mark.parametrize(
    ("array", "azimuth_deg", "elevation_deg"),
    [
        (LINE, 35, None),
        (Array.preset("ps3-eye"), 140, None),
        (Array([[0, 0], [0, 0.05], [0, 0.08], [0, 0.15]]), 25, None),
        (UMA8, 250, 30),
        (Array(np.random.default_rng(1).uniform(-0.08, 0.08, (6, 3))), 359, -40),
    ],
)
def test_a_sound_array_of_any_shape(check, array, azimuth_deg, elevation_deg):
    audio = plane_wave(array, azimuth_deg, elevation_deg or 0)
    result = check(array, audio, expect_deg=azimuth_deg)
    assert found(result) == []
    assert result.order_fits
    assert result.azimuth_deg == pytest.approx(azimuth_deg, abs=1)
    assert result.elevation_deg == pytest.approx(elevation_deg, abs=2)
    assert result.in_passband is None


def test_the_passband(check, steered):
    assert check(steered, plane_wave(LINE, 63)).in_passband
    outside = check(steered, plane_wave(LINE, 120))
    assert (outside.in_passband, outside.findings) == (False, ())


FAULTS = {
    "silent": lambda x: 0.1 + x / 100,
    "inverted": lambda x: -x,
    "clipped": lambda x: x.clip(-0.004, 0.004),
    "unrelated": lambda x: np.random.default_rng(1).normal(0, x.std(), len(x)),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_one_bad_channel_is_named_and_the_talker_still_found(check, kind):
    audio = plane_wave(LINE, 50)
    audio[:, 1] = FAULTS[kind](audio[:, 1])
    result = check(LINE, audio)
    assert found(result) == [(kind, (2,))]
    assert result.azimuth_deg == pytest.approx(50, abs=1)


def test_copies_levels_and_a_few_clipped_samples(check):
    audio = plane_wave(LINE, 50).clip(-0.009, 0.009)
    audio[:, 5] = 0.8 * audio[:, 0]
    audio[:, 2] /= 3
    result = check(LINE, audio)
    assert [kind for kind, _ in found(result)] == ["duplicated", "level"]
    assert result.findings[0].channels == (1, 6)
    assert result.level_spread_db == pytest.approx(9.5, abs=0.2)


def test_most_channels_dead(check):
    result = check(LINE, plane_wave(LINE, 50) * [1, 0, 0, 0, 0, 0, 0])
    assert found(result) == [("silent", (n,)) for n in range(2, 8)]
    assert (result.azimuth_deg, result.order_fits) == (None, None)


@pytest.mark.parametrize("order", [[0, 2, 1, 3, 4, 5, 6], [3, 0, 6, 1, 5, 2, 4]], ids=str)
@pytest.mark.parametrize("array", [LINE, UMA8], ids=["line", "circle"])
def test_the_suggested_channels_undo_a_shuffle(check, array, order):
    audio = plane_wave(array, 10)[:, order]
    result = check(array, audio, expect_deg=10)
    assert result.order_fits is False
    fixed = check(array, audio, expect_deg=10, channels=result.suggested_channels)
    assert found(fixed) == []
    if array is LINE:
        assert [order[n - 1] for n in result.suggested_channels] == list(range(7))


def test_a_mirrored_order_shows_only_against_the_expected_angle(check):
    audio = plane_wave(LINE, 40)[:, ::-1]
    unaware = check(LINE, audio)
    assert found(unaware) == []
    assert "--expect-deg" in " ".join(unaware.notes)
    assert check(LINE, audio, expect_deg=40).suggested_channels == (7, 6, 5, 4, 3, 2, 1)


def test_broadside_hides_a_swap_and_says_so(check):
    result = check(LINE, plane_wave(LINE, 90)[:, [0, 5, 2, 3, 4, 1, 6]])
    assert (result.order_fits, result.findings) == (None, ())
    assert "hides every swap" in " ".join(result.notes)


def test_the_wrong_geometry_or_direction(check):
    assert found(check(LINE, plane_wave(Array.line(7, 0.07), 20))) == [("geometry", ())]
    assert found(check(LINE, plane_wave(LINE, 20), expect_deg=70)) == [("direction", ())]


def test_noise_alone_shows_nothing(check):
    result = check(LINE, np.random.default_rng(0).normal(0, 0.1, (8000, 7)))
    assert (result.azimuth_deg, result.findings) == (None, ())
    assert "share no talker" in result.notes[0]


@pytest.mark.parametrize("noise_db", [0, 4, 6, 8, 12])
def test_a_talker_drowned_in_noise_raises_no_false_alarm(check, noise_db):
    audio = plane_wave(LINE, 50)
    noise = np.random.default_rng(noise_db).standard_normal(audio.shape)
    assert found(check(LINE, audio + noise * audio.std() * 10 ** (noise_db / 20))) == []


def test_a_live_room_raises_no_false_alarm(check):
    scene = Scene(rt60_s=0.6, max_order=25, target={"azimuth_deg": 60}, interferer=[])
    result = check(LINE, simulate_room(bare(LINE), scene).mix)
    assert found(result) == []
    assert result.azimuth_deg == pytest.approx(60, abs=4)


def test_a_device_stream_is_picked_and_its_channels_named(check, delay_and_sum):
    array = Array.preset("respeaker-usb4")
    audio = np.pad(plane_wave(array, 200, rate=48000) * [1, 1, -1, 1], ((0, 0), (1, 1)))
    result = check(delay_and_sum(array), audio, 48000)
    assert result.channels == (2, 3, 4, 5)
    assert found(result) == [("inverted", (4,))]
    assert result.azimuth_deg == pytest.approx(200, abs=1)


def test_one_mic(check):
    result = check(Array([0]), plane_wave(Array([0]), 0))
    assert (result.azimuth_deg, result.findings) == (None, ())


@pytest.mark.parametrize(
    ("audio", "cause"),
    [
        (np.zeros((16000, 7)), "silent"),
        (plane_wave(LINE, 50)[:2000], "too little"),
        (plane_wave(SQUARE, 50), "4 channels"),
    ],
)
def test_useless_recordings(check, audio, cause):
    with pytest.raises(InputError, match=cause):
        check(LINE, audio)


def test_the_command_exits_0_with_findings(firbeam, tmp_path):
    bare(LINE).save(tmp_path / "line.json")
    names = [f"mic{n}.wav" for n in range(1, 8)]
    for name, channel in zip(names, plane_wave(LINE, 40).T, strict=True):
        soundfile.write(tmp_path / name, channel, 16000)
    result = firbeam("check", "line.json", *names, "--channels", "2,1,3-7", "--json")
    [finding] = json.loads(result.stdout)["findings"]
    assert (finding["kind"], finding["channels"]) == ("order", [1, 2])
    assert "--channels 1,2,3,4,5,6,7 fits" in finding["message"]


@pytest.mark.parametrize(
    ("name", "array", "azimuth_deg", "within_deg"),
    [
        ("cmu-line7/an101.wav", LINE, 90, 3),
        ("cmu-line7/an103.wav", LINE, 90, 3),
        ("respeaker-square4/one_150cm.wav", SQUARE, 180, 5),
    ],
)
def test_real_recordings(check, data, name, array, azimuth_deg, within_deg):
    result = check_recording(bare(array), data / name)
    assert result.azimuth_deg == pytest.approx(azimuth_deg, abs=within_deg)
    assert found(result) == []
    audio, rate = soundfile.read(data / name)
    audio[:, 0] *= -1
    audio[:, 2] = 0
    assert found(check(array, audio, rate)) == [("silent", (3,)), ("inverted", (1,))]


def test_a_swap_in_another_programs_recording(data):
    recording = data / "respeaker-square4/one_150cm.wav"
    assert check_recording(bare(SQUARE), recording, channels="2,1,3,4").order_fits is False
    told = check_recording(bare(SQUARE), recording, channels="2,1,3,4", expect_deg=180)
    assert told.suggested_channels == (1, 2, 3, 4)


def test_a_beam_at_that_recordings_talker_is_louder(data):
    audio, _ = read_audio(data / "respeaker-square4/one_150cm.wav", sample_rate_hz=8000)

    def level_db(look_deg):
        sector = [look_deg - 15, look_deg + 15]
        beam = {"look_deg": look_deg, "passband_deg": sector, "band_hz": [300, 3400]}
        spec = Spec(sample_rate_hz=8000, taps=16, array=SQUARE, beam=beam | {"min_wng_db": -5})
        return 20 * np.log10(Processor(design(spec)).process(audio).std())

    towards_db, away_db = level_db(180), level_db(0)
    print(f"{towards_db - away_db:.1f} dB louder")
    assert towards_db > away_db + 2


@pytest.mark.parametrize(("source", "first", "azimuth_deg"), [(9, 1, 52), (7, 26, 130)])
def test_swaps_in_a_real_office(check, data, source, first, azimuth_deg):
    speech, rate = read_audio(data / "speech/arctic_a0007.wav")
    path, window = data / f"office-line32/rir_source_{source}.wav", range(first, first + 7)
    audio = oaconvolve(speech, read_audio(path, channels=window, sample_rate_hz=rate)[0], axes=0)
    result = check(OFFICE, audio)
    assert (found(result), result.order_fits) == ([], True)
    assert result.azimuth_deg == pytest.approx(azimuth_deg, abs=3)
    for channels in ("1,5,3,4,2,6,7", "2,1,3-7", "1,2,4,3,5-7"):
        assert check(OFFICE, audio, channels=channels).suggested_channels == tuple(range(1, 8))


RING = Array.preset("respeaker-6mic")


def test_dead_mics_are_told_from_the_channels_that_have_sound(check):
    audio = np.pad(plane_wave(SQUARE, 10)[:, :2], ((0, 0), (4, 0)))
    [finding] = check(SQUARE, audio, channels="1-4").findings
    assert (finding.kind, finding.channels) == ("silent", (1, 2, 3, 4))
    assert "Channels 5-6, not in use, have sound" in finding.message


@pytest.mark.parametrize(("slots", "playback"), [(2, 0), (5, 0), (6, 0.1)])
def test_the_cure_may_lie_in_unused_channels(check, delay_and_sum, slots, playback):
    audio = plane_wave(RING, 100)
    music = (
        playback
        * np.random.default_rng(3).standard_normal((len(audio), 3))
        @ [[1, 1], [1, 0], [0, 1]]
    )
    result = check(delay_and_sum(RING), np.roll(np.hstack([audio, music]), slots, axis=1))
    assert result.suggested_channels == tuple((n + slots) % 8 + 1 for n in range(6))


@pytest.mark.parametrize("lost", [1, 3])
def test_a_stream_that_lost_some_samples(check, lost):
    samples = plane_wave(LINE, 70).ravel()
    result = check(LINE, samples[lost : lost - 7].reshape(-1, 7), expect_deg=70)
    assert [finding.kind for finding in result.findings] == ["slipped"]
    assert result.suggested_channels == tuple((n - lost) % 7 + 1 for n in range(7))
    assert result.early_channels == tuple(range(8 - lost, 8))


def test_an_end_fire_pair_fits_and_its_reverse_does_not(check):
    pair = Array([[0, -0.006], [0, 0.006]])
    assert check(pair, plane_wave(pair, 90), expect_deg=90).order_fits
    assert check(pair, plane_wave(pair, 90)[:, ::-1], expect_deg=90).order_fits is False
    assert check(pair, plane_wave(pair, 90)).order_fits is None


def test_two_talkers_are_found_and_the_weaker_may_be_the_expected_one(check):
    audio = sum(
        gain * heard(voice(name, 16000)[:56_000], UMA8.positions_m, azimuth_deg, rate=16000)
        for name, azimuth_deg, gain in (("talker", 20, 0.02), ("interferer", 310, 0.03))
    )
    audio += hiss(audio.shape, -70)
    result = check(UMA8, audio, expect_deg=20)
    assert (result.order_fits, result.findings) == (True, ())
    assert result.source_azimuths_deg == pytest.approx((20, 310), abs=5)
    swapped = check(UMA8, audio, expect_deg=20, channels="1,2,6,4,5,3,7")
    assert swapped.suggested_channels == tuple(range(1, 8))


@pytest.mark.parametrize(("elevation_deg", "is_inside"), [(-84, True), (-50, False)])
def test_a_beam_that_points_down_is_judged_on_the_sphere(check, elevation_deg, is_inside):
    beam = {"look_deg": 0, "passband_deg": [-5, 5], "elevation_deg": -90}
    ceiling = replace(bare(UMA8), spec=Spec(taps=1, array=UMA8, beam=beam))
    result = check(ceiling, plane_wave(UMA8, 170, elevation_deg), expect_deg=0, channels="1-7")
    assert result.elevation_deg == pytest.approx(elevation_deg, abs=2)
    assert (result.in_passband, not result.findings) == (is_inside, is_inside)


def test_the_mics_are_found_among_more_channels_or_not_guessed(check):
    mics = plane_wave(SQUARE, 65)
    own_beam = mics.mean(axis=1, keepdims=True)
    assert check(SQUARE, np.hstack([own_beam, 0 * own_beam, mics])).suggested_channels == (
        3,
        4,
        5,
        6,
    )
    unsure = check(Array.line(4, 0.04), plane_wave(LINE, 65))
    assert (unsure.channels, unsure.suggested_channels) == ((), None)
    assert "cannot tell" in unsure.findings[0].message


def test_raw_samples_from_a_pipe(firbeam, tmp_path):
    bare(LINE).save(tmp_path / "line.json")
    samples = (plane_wave(LINE, 40, rate=48000) * 2**31).astype("<i4").tobytes()
    options = "- --raw s32 --raw-rate 48000 --json".split()  # noqa: SIM905
    result = firbeam("check", "line.json", *options, input=samples, text=False)
    assert json.loads(result.stdout)["azimuth_deg"] == pytest.approx(40, abs=1)


@pytest.mark.slow
def test_planted_faults_get_the_right_cure_or_none(tmp_path):
    """FIRBEAM_TRIALS sets how many. docs/evidence/check.md has the rates of a long run."""
    count = int(os.environ.get("FIRBEAM_TRIALS", "18"))
    tally = Counter(outcome(*run_trial(seed, tmp_path)) for seed in range(1000, 1000 + count))
    assert tally["wrong cure"] + tally["missed"] <= 0.02 * count, tally
    assert tally["false alarm"] <= 0.01 * count, tally
    assert tally["right cure"] >= count / 3, tally
