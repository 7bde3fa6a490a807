"""Beams learned from recordings, judged on audio that they were not learned from."""

import json
import tracemalloc
import warnings
from functools import cache

import numpy as np
import pytest
import soundfile
from brute_force import witness
from scipy.signal import oaconvolve
from support import slow
from takes import UNEVEN_M, arrival, heard, hiss, mic_errors, rejection_db, save, voice

from firbeam.core import Beamformer, FirbeamWarning, InputError
from firbeam.design import Spec, baseline, design, headroom
from firbeam.design.preparation import prepare
from firbeam.measured import score
from firbeam.runtime import process_file, read_audio
from firbeam.simulations import Scene, Tolerance, simulate_room

pytestmark = pytest.mark.filterwarnings("error")
ERRORS = mic_errors(5)


def spec(positions_m=UNEVEN_M, look_deg=60, taps=24, stopband=(), **recordings):
    return Spec(
        sample_rate_hz=8000,
        taps=taps,
        array={"positions_m": positions_m},
        beam={"look_deg": look_deg, "band_hz": [200, 3600]},
        stopband=stopband,
        recordings=recordings or None,
    )


def fan(frames, seed=1, rate=8000):
    """Steady noise from 130°, on mismatched mics, with their own hiss."""
    steady = heard(hiss(frames, -12, seed), UNEVEN_M, 130, errors=ERRORS, rate=rate)
    return steady + hiss(steady.shape, -30, seed + 10)


@cache
def take(azimuth_deg=60, rate=8000):
    talker = heard(voice(rate=rate), UNEVEN_M, azimuth_deg, errors=ERRORS, rate=rate)
    return talker + fan(len(talker), rate=rate)


def learned(**recordings):
    return prepare(spec(**recordings)).spec.learned


def error_db(found, true):
    """After the best common gain and phase, which no array can observe."""
    fit = np.sum(found.conj() * true, axis=1) / np.sum(abs(found) ** 2, axis=1)
    miss = np.linalg.norm(fit[:, None] * found - true, axis=1) / np.linalg.norm(true, axis=1)
    return 20 * np.log10(miss + 1e-12)


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    stop = {"angles_deg": [[150, 180]], "band_hz": [1500, 3000], "min_attenuation_db": 8}
    path = save(tmp_path_factory.mktemp("beam") / "me.wav", take())
    result = design(spec(talker=path, stopband=[stop]))
    path.unlink()
    return result


@pytest.mark.parametrize("seed", range(3))
def test_the_learned_response_is_the_true_one(seed, tmp_path):
    errors, hz = mic_errors(5, seed), np.arange(200, 3400, 20.0)
    audio = heard(voice(), UNEVEN_M, 60, errors=errors)
    found = learned(talker=save(tmp_path / "me.wav", audio + hiss(audio.shape, -15, seed)))
    true = arrival(UNEVEN_M, hz, 60) * errors
    assert error_db(found.talker_response(hz), true).max() < -20
    assert error_db(arrival(UNEVEN_M, hz, 60), true).max() > -20


def test_it_beats_its_rivals_on_another_voice_and_says_so(beam):
    other = heard(voice("interferer"), UNEVEN_M, 60, errors=ERRORS)
    plain = beam.spec.replace(recordings=None)
    own, geometric, summed = (
        rejection_db(each.taps, other, fan(len(other), seed=5))
        for each in (beam, design(plain), baseline(plain, "delay-and-sum"))
    )
    assert own > max(geometric, summed) + 3
    check = beam.self_check
    assert check.learned.band_gain_db > max(check.rivals.values()) + 2


def test_the_limits_hold_for_the_real_talker_and_the_modelled_stopband(beam, tmp_path):
    seen, hz = witness(beam, tmp_path), np.linspace(300, 3400, 200)
    gain = abs(seen.gain(hz, [60], errors=ERRORS)[:, 0]) / np.sqrt(np.mean(abs(ERRORS) ** 2))
    assert abs(20 * np.log10(gain)).max() < 1
    assert abs(seen.gain(np.linspace(1500, 3000, 200), range(150, 181))).max() < 10 ** (-8 / 20)
    judges = {limit.name: limit.model for limit in beam.figures.limits}
    assert judges["ripple"] == judges["white noise gain"] == "talker recording"
    assert judges["stopband 1 attenuation"] == judges["peak gain"] == "geometry"


@pytest.mark.slow
def test_the_file_stands_alone(beam, tmp_path, firbeam):
    beam.save(tmp_path / "beam.json")
    again = Beamformer.load(tmp_path / "beam.json")
    assert (again.figures, again.self_check) == (beam.figures, beam.self_check)
    assert headroom(again) == headroom(beam)
    assert (tmp_path / "beam.json").stat().st_size < 60_000
    shown = firbeam("report", "beam.json", "-o", "beam.html").stdout
    assert "talker recording" in shown
    assert "held back" in shown
    assert "held back" in (tmp_path / "beam.html").read_text()


def test_a_damaged_model_is_refused(beam, tmp_path):
    beam.save(tmp_path / "beam.json")
    stored = json.loads((tmp_path / "beam.json").read_text())
    for key, change in (("talker", {"float32": "AAAA"}), ("noise", {"shape": [10**9, 5, 5]})):
        broken = stored | {"learned": stored["learned"] | {key: stored["learned"][key] | change}}
        (tmp_path / "broken.json").write_text(json.dumps(broken))
        with pytest.raises(InputError, match=f"learned.{key}: is (damaged|over the limit)"):
            Beamformer.load(tmp_path / "broken.json")


def test_what_was_learned_is_dropped_when_it_no_longer_applies(beam):
    assert beam.spec.replace(taps=32).learned == beam.spec.learned
    assert beam.spec.replace(beam=beam.spec.beam.replace(look_deg=70)).learned is None
    assert beam.spec.replace(sample_rate_hz=16000).learned is None


@pytest.mark.slow
def test_in_a_room_with_poor_mics_learning_beats_the_geometry(tmp_path):
    plain = spec(taps=32)
    geometric, poor = design(plain), Tolerance(gain_db=2, phase_deg=10)

    def room(beamformer, name, seed):
        talker = {"file": save(tmp_path / "dry.wav", voice(name))}
        noise = {"file": save(tmp_path / "fan.wav", hiss(8000, 0, seed)), "level_db": -10}
        return simulate_room(beamformer, Scene(target=talker, interferer=[noise], mismatch=poor))

    own = design(
        plain.replace(
            recordings={"talker": save(tmp_path / "me.wav", room(geometric, "talker", 0).mix)}
        )
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FirbeamWarning)
        before, after = (room(each, "interferer", 1).scores for each in (geometric, own))
    assert after["design"].band_gain_db > before["design"].band_gain_db + 0.5
    assert after["design"].stoi > before["delay-and-sum"].stoi


@pytest.mark.parametrize(
    ("positions_m", "angles_deg"),
    [
        (UNEVEN_M, (35, 0)),
        (UNEVEN_M[:, :1] * [1, 0, 0] + np.outer([3, -4, 5, 0, -2], [0, 0.01, 0]), (250, 30)),
    ],
)
def test_the_direction_is_found(positions_m, angles_deg, tmp_path):
    audio = heard(voice(), positions_m, *angles_deg)
    path = save(tmp_path / "me.wav", audio + hiss(audio.shape, -20))
    found = prepare(spec(positions_m, look_deg=None, talker=path)).spec.beam
    assert (found.look_deg, found.look_elevation_deg) == pytest.approx(angles_deg, abs=2)


def test_the_default_rate_comes_down_to_the_recordings(tmp_path):
    recordings = {"talker": save(tmp_path / "me.wav", take())}
    used = prepare(Spec(array={"positions_m": UNEVEN_M}, recordings=recordings)).spec
    assert (used.sample_rate_hz, used.band_hz) == (8000, (100, 3600))


@pytest.mark.slow
def test_every_form_of_a_recording_teaches_the_same(tmp_path):
    hz, audio = np.arange(300, 3400, 50.0), take(rate=24000)
    wanted = learned(talker=save(tmp_path / "plain.wav", audio, 24000)).talker_response(hz)
    padded = np.pad(audio[:, ::-1], ((24000, 0), (1, 1)))
    (tmp_path / "raw").write_bytes((1000 * audio).astype("<i2").tobytes())
    for recordings in (
        {
            "talker": [
                save(tmp_path / f"mic{n}.flac", audio[:, n], 24000, "PCM_24") for n in range(5)
            ]
        },
        {
            "talker": [
                save(tmp_path / f"{n}.wav", half, 24000)
                for n, half in enumerate(np.array_split(audio, 2))
            ]
        },
        {"talker": save(tmp_path / "wide.wav", padded, 24000), "channels": "6-2"},
        {"talker": save(tmp_path / "offset.wav", (audio + np.arange(5)).clip(-7, 11), 24000)},
        {"talker": tmp_path / "raw", "raw": "s16", "raw_rate_hz": 24000},
        {"talker": tmp_path / "plain.wav", "noise": save(tmp_path / "fan.wav", fan(16000))},
    ):
        assert error_db(learned(**recordings).talker_response(hz), wanted).mean() < -25, recordings


@pytest.mark.slow
def test_a_talker_is_found_in_a_long_take_in_constant_memory(tmp_path):
    hz, peaks = np.arange(300, 3400, 50.0), []
    for seconds in (30, 150):
        path = save(tmp_path / "long.wav", np.vstack([fan(8000 * seconds), take()]))
        tracemalloc.start()
        found = learned(talker=path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert error_db(found.talker_response(hz), arrival(UNEVEN_M, hz, 60) * ERRORS).mean() < -20
    assert peaks[1] < 1.1 * peaks[0]


def _with(channel, samples):
    return np.column_stack([samples if n == channel else each for n, each in enumerate(take().T)])


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (lambda: take()[:, :4], 8000, "Found 4 channels in .*me.wav, but the design has 5 mics"),
        (lambda: take()[8000:12000], 8000, "too short .* Record at least 1 s"),
        (lambda: take()[:10], 8000, "too short"),
        (lambda: 0 * take() + 1, 8000, "me.wav is silent"),
        (take, 6000, "at 6000 Hz, below the design's 8000 Hz.*sample_rate_hz = 6000"),
        (lambda: _with(2, 1e-3 * take()[::-1, 0]), 8000, "Channel 3 is silent"),
        (lambda: _with(3, -0.5 * take()[:, 1]), 8000, "Channels 2 and 4 carry the same signal"),
        (lambda: fan(32000), 8000, "no speech or no pauses.* --noise"),
        (lambda: take(100), 8000, r"talker is at (99|10\d)°, but look_deg is 60"),
    ],
)
def test_a_bad_recording_gets_its_cause_and_cure(audio, rate, message, tmp_path):
    with pytest.raises(InputError, match=message):
        learned(talker=save(tmp_path / "me.wav", audio(), rate))


def test_without_a_talker_the_direction_must_be_given(tmp_path):
    with pytest.raises(InputError, match="look_deg is missing"):
        design(spec(look_deg=None, noise=save(tmp_path / "fan.wav", fan(16000))))


def test_speech_with_no_pauses_is_not_taken_for_noise(tmp_path):
    swelling = hiss(32000, 0) * (1.2 + np.sin(np.arange(32000) / 400))
    audio = heard(swelling, UNEVEN_M, 60)
    with pytest.warns(FirbeamWarning, match="no pauses"):
        assert (
            learned(talker=save(tmp_path / "me.wav", audio + hiss(audio.shape, -40))).noise is None
        )


def test_noise_that_holds_the_talker_gets_a_warning(tmp_path):
    learned(noise=save(tmp_path / "fan.wav", fan(16000)))
    with pytest.warns(FirbeamWarning, match="sound from the look direction"):
        learned(noise=save(tmp_path / "both.wav", take()))


def test_learning_that_does_not_help_gets_a_warning(tmp_path):
    with pytest.warns(FirbeamWarning, match="did not help.*over delay-and-sum"):
        design(spec(noise=save(tmp_path / "hiss.wav", hiss((16000, 5), 0))))


@pytest.mark.slow
def test_the_command_learns_from_a_pipe_and_guards_its_recordings(tmp_path, firbeam):
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/mine.toml").write_text(
        f"sample_rate_hz = 8000\ntaps = 16\n[array]\npositions_m = {UNEVEN_M.tolist()}\n"
        "[beam]\nband_hz = [300, 3400]\n[recordings]\nnoise = '../fan.wav'\n"
    )
    save(tmp_path / "fan.wav", fan(16000))
    with save(tmp_path / "me.wav", take()).open("rb") as pipe:
        result = firbeam(
            "design", "specs/mine.toml", "--talker", "-", "-o", "b.json", "--json", stdin=pipe
        )
    assert "Found the talker at 6" in result.stderr or "Found the talker at 59" in result.stderr
    assert json.loads(result.stdout)["self_check"]["learned"]["band_gain_db"] > 3
    refused = firbeam("design", "specs/mine.toml", "--talker", "me.wav", "-o", "fan.wav", status=2)
    assert "also an input" in refused.stderr


@pytest.mark.parametrize(("teacher", "judge"), [slow("an101", "an103"), slow("an103", "an101")])
def test_a_real_array_beats_delay_and_sum_on_the_other_take(teacher, judge, data, tmp_path):
    line, folder = 0.04 * np.arange(-3, 4), data / "cmu-line7"
    wanted = spec(line, 90, taps=128, talker=folder / f"{teacher}.wav")
    for name, each in (("own", design(wanted)), ("sum", baseline(spec(line, 90), "delay-and-sum"))):
        process_file(each, folder / f"{judge}.wav", tmp_path / f"{name}.wav")
    headset = folder / "an103-headset.wav" if judge == "an103" else None
    _, own, summed = score(
        folder / f"{judge}.wav", [tmp_path / "own.wav", tmp_path / "sum.wav"], reference=headset
    )
    assert own.bands.band_gain_db >= summed.bands.band_gain_db + 1.5
    assert -6 <= min(own.bands.level_db) <= max(own.bands.level_db) <= 3
    if headset:
        assert own.bands.band_gain_db >= 3.6
        assert own.stoi >= 0.87


def test_noise_from_one_voice_rejects_another_in_a_real_room(data, tmp_path):
    def voice_at(name, place):
        dry, _ = soundfile.read(data / f"speech/{name}.wav")
        response, _ = soundfile.read(data / f"rooms-circle8/room1-near-{place}.wav")
        path = save(tmp_path / f"{name}.wav", oaconvolve(dry[:, None], response, axes=0), 16000)
        return read_audio(path, sample_rate_hz=8000)[0]

    turn = np.radians(45 * np.arange(8))
    ring = 0.1 * np.column_stack([np.cos(turn), np.sin(turn)])
    talker, other = voice_at("arctic_a0007", "a"), voice_at("cmu_arctic_us_axb_a0004", "b")
    noise = save(tmp_path / "noise.wav", voice_at("cmu_arctic_us_aew_a0001", "b"))
    own, plain = (design(spec(ring, 46, taps=32, **each)) for each in ({"noise": noise}, {}))
    assert rejection_db(own.taps, talker, other) > rejection_db(plain.taps, talker, other) + 3


def test_an_interrupted_rival_is_not_called_impossible(tmp_path, monkeypatch):
    from firbeam.plot.tables import self_check_table

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("firbeam.design.designer.design_to_the_end", interrupted)
    with pytest.warns(FirbeamWarning, match="was not finished"):
        check = design(spec(talker=save(tmp_path / "take.wav", take()))).self_check
    assert "cannot" not in str(self_check_table(check))
