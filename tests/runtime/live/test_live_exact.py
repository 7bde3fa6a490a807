"""Live audio through real PortAudio and ALSA's file plugin, which is exact but not paced."""

import json
import re
import resource
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
import soxr
from scipy.io import wavfile
from scipy.signal import firwin
from support import convolve, lopsided
from virtual_devices import for_preset, noise

from firbeam.runtime.resampler import Resampler


@pytest.fixture
def live(firbeam, alsa):
    """Run `firbeam live` on beam.json, with some audio at the mics."""

    def run(audio, flags, **options):
        return firbeam(
            "live", "beam.json", "--input", "micarray", *flags.split(), env=alsa(audio), **options
        )

    return run


def played(folder, channels=1):
    """What reached the speaker, from its first sound."""
    out = np.fromfile(folder / "out.f32", "<f4").reshape(-1, channels)
    return out[np.flatnonzero(out.any(axis=1))[0] :].squeeze()


@pytest.mark.parametrize("flags", ["", "--block 7", "--block 5000"])
def test_mics_picked_out_of_order_equal_offline_convolution(live, beam, tmp_path, flags):
    audio = noise(16_000, 8)
    flags += " --channels 8,1,3,2,7,5,6 --output speaker --record b.wav --record-raw m.wav"
    summary = json.loads(live(audio, f"{flags} --seconds 2 --json").stdout)
    mics = audio[:, [7, 0, 2, 1, 6, 4, 5]]
    expected = convolve(beam, mics)
    np.testing.assert_array_equal(sf.read(tmp_path / "m.wav")[0], mics)
    np.testing.assert_allclose(sf.read(tmp_path / "b.wav")[0], expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(played(tmp_path)[:15_000], expected[:15_000], atol=1e-6, rtol=0)
    assert (summary["frames"], summary["sample_rate_hz"], summary["unrecorded_frames"]) == (
        16_000,
        8000,
        0,
    )
    levels_db = [*summary["mic_levels_db"], *summary["beam_levels_db"]]
    np.testing.assert_allclose(
        levels_db, 10 * np.log10(np.mean(np.c_[mics, expected] ** 2, axis=0)), atol=0.01
    )


def test_several_beams_get_a_channel_each(live, beam, tmp_path):
    other, audio = lopsided(7, 200, seed=2), noise(8000, 9)
    other.save(tmp_path / "other.json")
    result = live(
        audio, "--beam other.json --device-channels 9 --output speaker --record b.wav --seconds 1"
    )
    expected = np.stack([convolve(each, audio[:, :7]) for each in (beam, other)], axis=1)
    np.testing.assert_allclose(sf.read(tmp_path / "b.wav")[0], expected, atol=1e-6)
    np.testing.assert_allclose(played(tmp_path, 2)[:7000], expected[:7000], atol=1e-6)
    assert re.search(r"mic 7.*beam 2.*latency.*load.*dropouts", result.stdout, re.DOTALL)


def test_a_board_that_opens_only_with_all_its_channels(live, beam, tmp_path):
    audio = noise(8000, 10)
    result = live(audio, "--input board --channels 2-8 --record b.wav --seconds 1")
    assert len(result.stderr.splitlines()) == 1
    np.testing.assert_allclose(
        sf.read(tmp_path / "b.wav")[0], convolve(beam, audio[:, 1:8]), atol=1e-6
    )


def test_a_preset_array_needs_no_flags(live, tmp_path):
    beam, audio = for_preset("respeaker-usb4", rate=16000), noise(16_000, 6)
    beam.save(tmp_path / "beam.json")
    live(audio, "--record b.wav --seconds 1")
    np.testing.assert_allclose(
        sf.read(tmp_path / "b.wav")[0], convolve(beam, audio[:, 1:5]), atol=1e-6
    )


@pytest.mark.parametrize("rate", [16_000, 44_100, 48_000])
def test_at_another_rate_the_beam_keeps_its_passband_and_gains_no_aliases(
    live, designed, tmp_path, rate
):
    speech = designed("speech")
    beam = replace(
        speech, taps=speech.taps + lopsided(7, 32).taps / 4, spec=None
    )  # made asymmetric
    beam.save(tmp_path / "beam.json")
    clicks = np.zeros((7, rate // 10, 7))
    clicks[:, 0] = np.eye(7) / 2  # each mic in turn, which measures its whole filter
    result = live(clicks.reshape(-1, 7), f"--device-rate {rate} --record b.wav --seconds 0.7")
    assert f"the device runs at {rate} Hz" in result.stderr
    recording, recorded_rate = sf.read(tmp_path / "b.wav")
    assert recorded_rate == rate
    filters = 2 * np.fft.rfft(recording.reshape(7, -1))  # in steps of 10 Hz
    ratios = filters[:, :341] / np.fft.rfft(beam.taps, 800)[:, :341]
    error_db = np.abs(20 * np.log10(np.abs(ratios))).max()
    alias_db = 20 * np.log10(np.abs(filters[:, 460:]).sum(axis=0).max())  # from any direction
    added_ms = -np.diff(np.unwrap(np.angle(ratios))) / (2 * np.pi * 10) * 1000
    print(f"{rate} Hz: {error_db:.4f} dB, aliases {alias_db:.1f} dB, {np.median(added_ms):.2f} ms")
    assert error_db <= 0.05
    assert alias_db <= -60
    assert 0 < added_ms.min() <= added_ms.max() <= 5


def test_a_speaker_gets_no_nan_and_nothing_beyond_full_scale(live, beam, tmp_path):
    audio = noise(16_000, 7)
    audio[4000:4100] *= 1000
    clean = audio.copy()
    audio[[1000, 2000, 3000], 2], clean[[1000, 2000, 3000], 2] = (np.nan, np.inf, -3e38), 0
    result = live(audio, "--output speaker --record b.wav --seconds 2 --json")
    expected = convolve(beam, clean)
    np.testing.assert_allclose(played(tmp_path)[:15_000], expected[:15_000].clip(-1, 1), atol=1e-4)
    assert np.abs(played(tmp_path)).max() == 1
    np.testing.assert_allclose(sf.read(tmp_path / "b.wav")[0], expected, atol=1e-4)
    summary = json.loads(result.stdout)
    assert (summary["non_finite_samples"], summary["limited_samples"]) == (
        3,
        np.sum(np.abs(expected) > 1),
    )
    assert "3 NaN or infinite" in result.stderr


def test_silent_and_clipping_mics_are_named(live, beam):
    audio = noise(16_000, 8) / 300  # a quiet room is no fault, and nor are a few clipped samples
    audio[:3, 1] = 1
    audio[:, 2] = 0.01
    audio[:, 5] = (audio[:, 5] * 2000).clip(-1, 1)
    result = live(audio, "--channels 2-8 --seconds 2 --json")
    summary = json.loads(result.stdout)
    assert (summary["silent_mics"], summary["clipping_mics"]) == ([2], [5])
    assert result.stderr.count("Mic 2 (channel 3) is silent") == 1
    assert result.stderr.count("Mic 5 (channel 6) is clipping") == 1


def test_blocks_hand_the_beam_to_python(python, alsa, beam, tmp_path):
    audio = noise(8000, 7)
    script = """if True:
        import numpy as np
        from firbeam.core import Beamformer
        from firbeam.runtime import LiveBeam
        with LiveBeam(Beamformer.load("beam.json"), input="MICarr", seconds=1) as live:
            blocks = list(live.blocks(300))
        print(live.sample_rate_hz, live.input.name, *map(len, blocks))
        np.save("out.npy", np.concatenate(blocks))
    """
    assert python(script, env=alsa(audio)).stdout.split() == [
        "8000",
        "micarray",
        *["300"] * 26,
        "200",
    ]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), convolve(beam, audio), atol=1e-6)


def test_devices_are_listed(firbeam, alsa):
    env = alsa(noise(1, 1))
    listed = {
        each["name"]: each for each in json.loads(firbeam("devices", "--json", env=env).stdout)
    }
    array = listed["micarray"]
    assert (array["host_api"], array["sample_rate_hz"]) == ("ALSA", 44100)
    row = rf"{array['index']} +micarray +ALSA +{array['input_channels']} .* 44100"
    assert re.search(row, firbeam("devices", env=env).stdout)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--input absent", r"No input device matches 'absent'.*\d: micarray"),
        ("--input 999", r"No input device matches '999'.*\d: micarray"),
        ("--output alsa", r"Several output devices match.*micarray.*speaker"),
        ("--device-channels 6", "a mic is on channel 7"),
        ("--record beam.json", "also an input"),
        ("--record-raw ./old.wav", "Both recordings"),
        ("--record-raw raw.flac", "would hold WAV"),
        ("--seconds 0", "duration cannot be 0"),
    ],
)
def test_bad_arguments_are_refused_and_an_old_recording_is_kept(
    live, beam, tmp_path, flags, message
):
    (tmp_path / "old.wav").write_text("kept")
    result = live(noise(1, 7), f"--record old.wav {flags}", status=2)
    assert re.search(message, result.stderr, re.DOTALL)
    assert (tmp_path / "old.wav").read_text() == "kept"


def test_without_portaudio_only_live_audio_fails(python, beam, tmp_path):
    sf.write(tmp_path / "in.wav", noise(100, 7), 8000)
    script = """if True:
        import ctypes.util, sys
        find = ctypes.util.find_library
        ctypes.util.find_library = lambda name: None if "portaudio" in name else find(name)
        from firbeam.cli.main import main
        sys.argv[1:] = {!r}.split()
        main()
    """
    for command in ("devices", "live beam.json --input 0"):
        assert "apt install libportaudio2" in python(script.format(command), status=1).stderr
    python(script.format("process beam.json in.wav -o out.wav"))
    assert sf.info(tmp_path / "out.wav").frames == 100


def test_a_full_disk_ends_the_run_with_a_playable_recording(live, beam, tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_001,) * 2)

    audio = noise(40_000, 7)
    result = live(audio, "--record-raw m.wav --seconds 5", status=1, preexec_fn=fill_disk)
    assert re.search(r"Cannot write m\.wav.*free space", result.stderr)
    recording = wavfile.read(tmp_path / "m.wav")[1]
    assert len(recording) > 500_000 / 28 - 8000
    np.testing.assert_array_equal(recording, audio[: len(recording)])


@pytest.mark.slow
def test_a_board_with_more_channels_than_mics_gets_a_warning(live, beam):
    result = live(noise(8000, 9), "--input board --seconds 1")
    assert "Using channels 1-7 of 9, which may not be the mics" in result.stderr
    result = live(noise(8000, 9), "--input board --channels 2-8 --seconds 1")
    assert "channels 2-8 of 9" in result.stderr
    assert "Warning" not in result.stderr


def test_a_board_that_opened_with_its_channels_rotated_is_noticed(live, tmp_path):
    for_preset("respeaker-6mic", rate=16000).save(tmp_path / "beam.json")
    audio = np.roll(np.pad(noise(32_000, 6), ((0, 0), (0, 2))), 2, axis=1)
    result = live(audio, "--seconds 2 --json")
    assert "seem to be on channels 3,4,5,6,7,8, not 1,2,3,4,5,6" in result.stderr
    assert [each["kind"] for each in json.loads(result.stdout)["findings"]] == ["silent", "rotated"]


def test_a_pipe_gets_the_beam_at_a_chosen_rate(live, tmp_path):
    beam, audio = lopsided(3, rate=48_000), noise(48_000, 3)
    beam.save(tmp_path / "beam.json")
    flags = "--output - --output-rate 16000 --encoding s16 --no-header --seconds 1"
    result = live(audio, flags, text=False)
    heard = np.frombuffer(result.stdout, "<i2") / 2**15
    assert len(heard) == 16_000
    expected = np.pad(soxr.resample(convolve(beam, audio), 48_000, 16_000), (20, 0))[:16_000]
    in_band = firwin(101, 6000, fs=16_000)
    assert np.abs(np.convolve(heard - expected, in_band, "valid")).max() < 1e-4
    assert b"dropouts" in result.stderr


@pytest.mark.parametrize(("from_hz", "to_hz"), [(44_100, 16_000), (8000, 16_000), (16_000, 11_025)])
def test_the_live_resampler_keeps_a_tone_and_drops_an_alias(from_hz, to_hz):
    low_hz = min(from_hz, to_hz)
    tones = np.sin(2 * np.pi * np.outer(np.arange(4000) / from_hz, [0.4 * low_hz, 0.6 * to_hz]))
    resampler, cuts = Resampler(from_hz, to_hz, 2), [0, 1, 3, 500, 501, 2222]
    out = np.concatenate([resampler.process(part) for part in np.split(tones, cuts)])
    expected = np.sin(2 * np.pi * 0.4 * low_hz * (np.arange(len(out)) / to_hz - 20 / low_hz))
    np.testing.assert_allclose(out[200:, 0], expected[200:], atol=1e-4)
    assert to_hz > from_hz or np.abs(out[200:, 1]).max() < 1e-4
