import base64
import io
import json
import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import soundfile
from scipy.signal import firwin2
from support import convolve

from firbeam.cli.simulate.values import overridden
from firbeam.core import Array, Beamformer, FirbeamWarning, InputError, save_bank
from firbeam.design import design_bank
from firbeam.plot.tables import room_tables
from firbeam.runtime import Chain
from firbeam.simulations import Scene, Source, Tolerance, simulate_room, simulate_rooms
from firbeam.simulations.rooms import simulate as room_module


@pytest.fixture
def wav(tmp_path):
    def write(name, audio, rate=8000):
        soundfile.write(tmp_path / name, audio, rate, subtype="FLOAT")
        return tmp_path / name

    return write


@pytest.fixture
def hiss(wav):
    return wav("hiss.wav", np.random.default_rng(0).normal(0, 0.1, 8000))


@pytest.fixture
def bare(steered):
    """Without a spec there are no baselines to design."""
    return replace(steered, spec=None)


def tone(hz, rate=8000):
    return np.sin(2 * np.pi * hz * np.arange(rate) / rate) * np.hanning(rate) / 2


def placed(file, azimuth_deg, **more):
    return Source(file=file, azimuth_deg=azimuth_deg, **more)


def test_a_beam_that_loses_the_sibilants_shows_it():
    shelf = firwin2(401, [0, 2900, 3100, 8000], [1, 1, 0.1, 0.1], fs=16000)
    dull = Beamformer(
        taps=np.outer([0, 1, 0], shelf),
        positions_m=[-0.03, 0, 0.05],
        sample_rate_hz=16000,
        delay_samples=200,
    )
    scene = Scene(rt60_s=0, target=Source(azimuth_deg=60), interferer=[Source(azimuth_deg=150)])
    result = simulate_room(dull, scene)
    assert result.as_dict()["high_speech_db"] == pytest.approx(-20, abs=0.5)
    headings, (mic, beam) = room_tables({"dull": result})[0]
    column = headings.index("Speech above 3150 Hz, dB")
    assert (mic[column], float(beam[column])) == ("0.0", pytest.approx(-20, abs=0.5))
    assert "True band gain, dB" in headings


@pytest.mark.parametrize("rt60_s", [0, 0.3])
def test_speech_beats_delay_and_sum_on_real_voices(designed, data, rt60_s):
    scene = Scene(
        rt60_s=rt60_s,
        target=placed(data / "speech/cmu_arctic_us_aew_a0001.wav", 90),
        interferer=[placed(data / "speech/cmu_arctic_us_axb_a0004.wav", 30)],
    )
    scores = simulate_room(designed("speech"), scene).scores
    assert list(scores) == ["one mic", "design", "delay-and-sum", "superdirective"]
    assert scores["design"].sir_gain_db > scores["delay-and-sum"].sir_gain_db + 0.3
    assert scores["design"].stoi > scores["one mic"].stoi


def test_anechoic_gains_follow_the_pattern_with_files_at_any_rate(delay_and_sum, wav):
    beamformer = replace(delay_and_sum(Array.preset("minidsp-uma8"), 300, stop_deg=None), spec=None)
    scene = Scene(
        rt60_s=0,
        snr_db=20,
        target=placed(wav("a.wav", tone(1000, 44100), 44100), 300, level_db=6),
        interferer=[placed(wav("b.wav", tone(2500, 16000), 16000), 170, elevation_deg=25)],
    )
    scores = simulate_room(beamformer, scene).scores
    wanted = abs(beamformer.response(1000, 300, distance_m=1.5))
    leaked = abs(beamformer.response(2500, 170, 25, distance_m=1.5))
    assert (scores["one mic"].sir_db, scores["one mic"].sir_gain_db) == pytest.approx((6, 0))
    assert scores["one mic"].snr_db == pytest.approx(20, abs=0.2)
    assert scores["design"].sir_gain_db == pytest.approx(20 * np.log10(wanted / leaked), abs=0.15)
    wng_db = 20 * np.log10(wanted / np.linalg.norm(beamformer.taps))
    assert scores["design"].snr_gain_db == pytest.approx(wng_db, abs=0.3)


def test_a_clean_talker_is_fully_intelligible_whatever_the_delay(bare):
    late = replace(bare, taps=np.pad(bare.taps, ((0, 0), (400, 0))), delay_samples=415.5)
    target = Source(azimuth_deg=60, distance_m=20)
    scene = Scene(rt60_s=0, target=target, interferer=[], snr_db=100, mismatch={"phase_deg": 1})
    for score in simulate_room(late, scene).scores.values():
        assert score.stoi > 0.99
        assert score.sir_db is None


def test_the_files_share_one_level_and_the_beam_is_the_mix_processed(steered, hiss, tmp_path):
    loud = replace(steered, taps=10 * steered.taps, spec=None)
    scene = Scene(rt60_s=0.2, target={"file": hiss})
    [[result, louder]] = simulate_rooms([steered, loud], [scene])
    result.save(tmp_path / "out")
    mix, before, after = (
        soundfile.read(tmp_path / "out" / name)[0]
        for name in ("mix.wav", "before.wav", "after.wav")
    )
    assert np.array_equal(before, mix[:, 3])
    assert after == pytest.approx(convolve(steered, mix), abs=1e-6)
    assert louder.after == pytest.approx(10 * result.after)
    assert np.abs(louder.after).max() < 1
    assert result.measured_rt60_s == pytest.approx(0.2, rel=0.3)
    assert [each.azimuth_deg for each in louder.scene.sources] == [60, 145]


def test_mismatch_changes_the_mics_by_the_seed(bare, hiss):
    scene = Scene(rt60_s=0, target=placed(hiss, 90, distance_m=30), interferer=[], snr_db=100)

    def levels_db(**changes):
        levels = simulate_room(bare, scene.replace(**changes)).mix.std(axis=0)
        return 20 * np.log10(levels / levels[3])

    rough = Tolerance(gain_db=3)
    assert np.ptp(levels_db()) < 0.05
    assert 2 < np.ptp(levels_db(mismatch=rough)) < 6
    assert np.array_equal(levels_db(mismatch=rough), levels_db(mismatch=rough))
    assert not np.allclose(levels_db(mismatch=rough), levels_db(mismatch=rough, seed=1), atol=0.1)


@pytest.mark.slow
def test_worker_processes_give_the_same_room(bare, hiss, monkeypatch):
    scene = Scene(rt60_s=0.15, target=placed(hiss, 60), interferer=[placed(hiss, 150)])
    alone = simulate_room(bare, scene, workers=1)
    monkeypatch.setattr(room_module, "_IMAGES_WORTH_PROCESSES", 0)
    assert np.array_equal(simulate_room(bare, scene, workers=2).mix, alone.mix)


def test_measured_responses_take_the_place_of_the_room(hiss, wav):
    adder = Beamformer(taps=[[1], [1]], positions_m=[0, 0.1], sample_rate_hz=8000, delay_samples=0)
    scene = Scene(
        target=Source(file=hiss, response=wav("front.wav", [[9, 0.5, 0.5]])),
        interferer=[Source(file=hiss, response=wav("side.wav", [[9, -0.25, 0.5]]))],
        channels="3,2",
    )
    result = simulate_room(adder, scene)
    assert result.scores["design"].sir_gain_db == pytest.approx(20 * np.log10(2 / 0.5))
    assert result.measured_rt60_s is None


def test_a_stereo_source_is_mixed_down_with_a_note(bare, wav):
    stereo = np.column_stack([tone(500), tone(900)])
    scene = Scene(rt60_s=0, target=placed(wav("stereo.wav", stereo), 60), interferer=[])
    with pytest.warns(FirbeamWarning, match="mixed down"):
        result = simulate_room(bare, scene)
    mono = scene.replace(target=placed(wav("mono.wav", stereo.mean(axis=1)), 60))
    assert result.mix == pytest.approx(simulate_room(bare, mono).mix, abs=1e-6)


@pytest.mark.parametrize("frames", [10, 2400, 3000])
def test_too_little_speech_has_no_stoi(bare, wav, frames):
    short = wav("short.wav", np.random.default_rng(0).normal(0, 0.1, frames))
    scene = Scene(rt60_s=0, target=placed(short, 60), interferer=[])
    assert simulate_room(bare, scene).scores["design"].stoi is None


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"target": {"distance_m": 4}}, r"target is at .* outside the 6 × 5 × 3 m room"),
        ({"interferer": [{}, {"elevation_deg": -70}]}, "Interferer 2 .* outside"),
        ({"array_m": [0.1, 2, 1]}, "Mic 1 .* outside"),
        ({"target": {"azimuth_deg": 0, "distance_m": 0.12}}, "touches a mic"),
        ({"rt60_s": 0.05}, "cannot have an RT60 of 0.05 s.* at least 0.12 s"),
        ({"rt60_s": 5}, "over the limit of 150"),
        ({"max_order": 5000}, "max_order"),
        ({"target": {"response": "a.wav"}}, "only some sources"),
        ({"channels": "1-7"}, "there are none"),
        ({"target": {"file": "missing.wav"}}, "missing.wav"),
    ],
)
def test_impossible_scenes(steered, fields, cause):
    with pytest.raises(InputError, match=cause):
        simulate_room(steered, Scene(**fields))


@pytest.mark.parametrize(
    ("audio", "cause"),
    [
        ([], "empty"),
        (np.zeros(800), "silent"),
        (np.full(800, 0.2), "silent"),
        (np.r_[np.zeros(80_000), tone(500)], "silent for as long as the target lasts"),
    ],
)
def test_files_without_sound(steered, wav, audio, cause):
    with pytest.raises(InputError, match=cause):
        simulate_room(steered, Scene(interferer=[{"file": wav("quiet.wav", audio)}]))


def test_a_design_without_a_spec_needs_angles(bare):
    with pytest.raises(InputError, match="azimuth"):
        simulate_room(bare)


def test_saving_never_overwrites_a_source(bare, wav, tmp_path):
    source = wav("after.wav", tone(500))
    result = simulate_room(bare, Scene(rt60_s=0, target=placed(source, 60), interferer=[]))
    with pytest.raises(InputError, match="also an input"):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["after.wav"]


def test_sources_on_the_command_line(wav, hiss):
    def parsed(target, *interferers):
        return overridden(Scene(), {}, {}, str(target), interferers, None, None)

    odd = wav("me@home.wav", tone(500))
    assert parsed(odd).target == Source(file=odd)
    assert parsed(f"{odd}@-20", "@30").sources == (placed(odd, -20), Source(azimuth_deg=30))
    assert parsed(f"@{hiss}").sources == (Source(response=hiss),)
    with pytest.raises(InputError, match="neither an azimuth nor a file"):
        parsed("talker.wav@left")


@pytest.mark.slow
def test_the_command_runs_scenes_and_designs_side_by_side(firbeam, steered_file, hiss, tmp_path):
    (tmp_path / "dry.toml").write_text("rt60_s = 0\n[[interferer]]\nazimuth_deg = 170")
    (tmp_path / "live.toml").write_text("rt60_s = 0.15\nsnr_db = 5")
    scenes = "--scene", "dry.toml", "--scene", "live.toml"
    options = "--target", "hiss.wav@55", "--snr-db", 40, "--json", "-o", "out"
    result = firbeam("simulate", "room", steered_file, steered_file, *scenes, *options)
    dry, _, live, _ = json.loads(result.stdout)
    assert dry["scene"]["interferer"][0]["azimuth_deg"] == 170
    assert (live["scene"]["target"]["azimuth_deg"], live["scene"]["snr_db"]) == (55, 40)
    assert dry["sir_gain_db"] == dry["scores"]["design"]["sir_gain_db"]
    assert len(list(tmp_path.glob("out/*/*/*.wav"))) == 12
    assert len(list(tmp_path.glob("out/*/room.png"))) == 2


def test_the_command_refuses_to_overwrite_a_source(firbeam, steered_file, wav):
    source = wav("before.wav", tone(500))
    result = firbeam("simulate", "room", steered_file, "--target", source, "-o", ".", status=2)
    assert "also an input" in result.stderr


def test_each_part_gets_the_gains_that_the_mix_gets(steered, hiss):
    """On its own the faint interferer would fall by 10 dB. Under the talker, it passes."""
    other = Source(azimuth_deg=150, level_db=-40)
    scene = Scene(rt60_s=0, target=placed(hiss, 60, distance_m=20), interferer=[other], snr_db=90)
    scores = simulate_room(steered, scene, post_filter=True).scores
    assert scores["design"].sir_gain_db == pytest.approx(scores["beam alone"].sir_gain_db, abs=0.5)
    assert scores["design"].estoi > 0.95


def test_a_folder_is_followed(firbeam, steered, tmp_path):
    bank = design_bank(steered.spec.replace(stopband=[]), [30, 90, 150], baseline="delay-and-sum")
    save_bank(bank, tmp_path / "bank")
    options = "--follow --rt60 0 --target @145 --interferer @30 --sir-db 25 --json"
    result = json.loads(firbeam("simulate", "room", "bank", *options.split()).stdout)
    assert [switch["look_deg"] for switch in result["track"]] == [30, 150]
    assert result["estoi"] == pytest.approx(result["scores"]["best fixed beam"]["estoi"], abs=0.02)


@pytest.mark.slow
def test_the_demo(firbeam, tmp_path):
    result, folder = json.loads(firbeam("demo", "--json").stdout), tmp_path / "firbeam-demo"
    mic, beam = result["scores"]["one mic"], result["scores"]["beam alone"]
    assert result["sir_gain_db"] >= 6
    assert result["adapted"]["estoi"] > result["estoi"] > beam["estoi"] > mic["estoi"]
    page = (folder / "demo.html").read_text()
    assert f"{beam['sir_gain_db']:.1f} dB from the beam" in page

    speech, mix = Beamformer.load(folder / "speech.json"), soundfile.read(folder / "mix.wav")[0]
    expected = mix[:, 3], convolve(speech, mix), Chain(speech, post_filter=True).process(mix)
    expected += (Chain(speech, adapt=True, dereverb=True, post_filter=True).process(mix),)
    played = re.findall('"data:audio/wav;base64,(.*?)"', page)
    for name, clip, audio in zip(
        ("before", "beam", "after", "adapted"), played, expected, strict=True
    ):
        heard = soundfile.read(io.BytesIO(base64.b64decode(clip)))[0]
        assert heard == pytest.approx(soundfile.read(folder / f"{name}.wav")[0], abs=1e-4)
        assert np.corrcoef(heard, audio)[0, 1] > 0.9999
        assert 20 * np.log10(heard.std() / mix[:, 3].std()) == pytest.approx(0, abs=0.5)


def test_the_clips_are_small():
    clips = files("firbeam.simulations") / "clips"
    assert sum(len(clip.read_bytes()) for clip in clips.iterdir()) < 200_000
