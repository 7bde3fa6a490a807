"""`firbeam process`, on files and pipes."""

import io
import os
import resource
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from support import convolve, lopsided
from virtual_devices import for_preset, noise, wait_until

from firbeam.core import Array, FirbeamWarning, InputError
from firbeam.core.analysis.figures import peak_gain
from firbeam.runtime import process_file
from firbeam.runtime.amplification import loud_peak

MICS = noise(40_000, 7)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sf.write("in.wav", MICS, 8000, "FLOAT")


def assert_holds(path, expected, atol=1e-6):
    np.testing.assert_allclose(sf.read(path)[0], expected, atol=atol, rtol=0)


def test_picked_channels_go_through_each_beam(firbeam, beam):
    other = lopsided(7, 200, seed=1)
    other.save("other.json")
    audio = noise(40_000, 8)
    sf.write("in.wav", audio, 8000, "FLOAT")
    command = "process beam.json in.wav -o out.wav --channels 8,1-3,7,5,6 --beam other.json"
    [said] = firbeam(*command.split()).stderr.splitlines()
    assert said.endswith("each channel: 1 from design 1, 2 from design 2.")
    mics = audio[:, [7, 0, 1, 2, 6, 4, 5]]
    assert_holds("out.wav", np.stack([convolve(beam, mics), convolve(other, mics)], axis=1))
    assert (sf.info("out.wav").subtype, sf.info("out.wav").samplerate) == ("FLOAT", 8000)


@pytest.mark.parametrize("frames", [5, 40_000])
def test_align_removes_each_beams_whole_samples_of_delay(beam, frames):
    sf.write("in.wav", MICS[:frames], 8000, "FLOAT")
    beams = [replace(beam, delay_samples=delay) for delay in (15.5, 3, -2)]
    process_file(beams, "in.wav", "out.wav", align=True)
    full = convolve(beam, np.pad(MICS[:frames], ((2, 20), (0, 0))))
    assert_holds("out.wav", np.stack([full[2 + n :][:frames] for n in (15, 3, -2)], axis=1))


@pytest.mark.parametrize(("channels", "mics"), [(6, slice(1, 5)), (4, slice(4))])
def test_a_preset_array_needs_no_flags(channels, mics):
    beam = for_preset("respeaker-usb4", rate=16000)
    sf.write("in.wav", MICS[:, :channels], 16000, "FLOAT")
    process_file(beam, "in.wav", "out.wav")
    assert_holds("out.wav", convolve(beam, MICS[:, mics]))


def test_raw_input_defaults_to_the_preset_arrays_stream(tmp_path):
    beam = for_preset("respeaker-usb4", rate=8000)
    sf.write("in.wav", MICS[:, :6], 16000, "PCM_16")
    sf.write("in.raw", MICS[:, :6], 16000, "PCM_16")
    process_file(beam, "in.wav", "expected.wav")
    process_file(beam, "in.raw", "out.wav", raw="S16_LE")
    assert sf.info("out.wav").frames == 20_000
    assert_holds("out.wav", sf.read("expected.wav")[0])


@pytest.mark.parametrize(
    ("name", "encoding", "bits"),
    [
        ("o.wav", "u8", 8),
        ("o.wav", "s16", 16),
        ("o.wav", "s24", 24),
        ("o.wav", "s32", 32),
        ("o.flac", None, 24),
    ],
)
def test_integer_output_that_clips_says_so(beam, name, encoding, bits):
    sf.write("in.wav", 20 * MICS[:9999], 8000, "FLOAT")
    expected = convolve(beam, 20 * MICS[:9999])
    with pytest.warns(FirbeamWarning, match=f"^{np.sum(np.abs(expected) > 1)} samples .* clipped"):
        process_file(beam, "in.wav", name, encoding=encoding)
    assert_holds(name, expected.clip(-1, 1), atol=2.0 ** (1 - bits) + 2e-6)


@pytest.mark.parametrize(
    ("mics", "length", "flat"), [(1, 9, 0), (7, 20, 2), (6, 40, 1), (4, 8, 0), (5, 400, 2)]
)
def test_the_quick_gain_search_agrees_with_the_dense_one(mics, length, flat):
    positions = np.random.default_rng(mics).uniform(-0.06, 0.06, (mics, 3 - flat))
    beam = replace(lopsided(mics, length), positions_m=Array(positions).positions_m)
    unity = beam.taps / 10 ** (peak_gain(beam).value / 20)
    assert loud_peak(replace(beam, taps=unity * 10 ** (5.9 / 20))) is None
    for gain_db in (6.1, 20):
        found_db, _ = loud_peak(replace(beam, taps=unity * 10 ** (gain_db / 20)))
        assert found_db == pytest.approx(gain_db, abs=0.1)


def test_a_design_that_amplifies_gets_a_warning(beam):
    with pytest.warns(FirbeamWarning, match=r"amplifies by up to 16\.9 dB, at 0 Hz"):
        process_file(replace(beam, taps=np.full((7, 2), 0.5)), "in.wav", "out.wav")


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("in.wav", {}, "also an input"),
        ("absent/out.wav", {}, "no folder"),
        ("out.mp3", {}, "would hold WAV"),
        ("out.flac", {"encoding": "f32"}, "FLAC holds"),
        ("out.wav", {"encoding": "s12"}, "Choose from"),
        ("out.wav", {"raw": "S24_LE"}, "Choose from"),
        ("out.wav", {"raw": "s16"}, "not raw"),
        ("out.wav", {"raw_rate_hz": 8000}, "needs an encoding"),
        ("out.wav", {"raw": "s16", "raw_channels": 0}, "Give 1 to"),
        ("out.wav", {"raw": "s16", "raw_rate_hz": 0}, "sample rate"),
    ],
)
def test_bad_arguments_write_nothing(beam, tmp_path, output, options, message):
    with pytest.raises(InputError, match=message):
        process_file(beam, "in.wav", output, **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["beam.json", "in.wav"]
    assert_holds("in.wav", MICS)


def test_neither_the_design_nor_redirected_input_is_overwritten(firbeam, beam, tmp_path):
    assert (
        "also an input"
        in firbeam("process", "beam.json", "in.wav", "-o", "beam.json", status=2).stderr
    )
    with (tmp_path / "in.wav").open("rb") as file:
        firbeam("process", "beam.json", "-", "-o", "in.wav", stdin=file, status=2)
    assert_holds("in.wav", MICS)


@pytest.mark.parametrize("name", ["out.wav", "out.flac"])
@pytest.mark.parametrize("missing_bytes", [50_000, 100])
def test_a_full_disk_keeps_the_old_output(firbeam, beam, tmp_path, name, missing_bytes):
    process_file(beam, "in.wav", name)
    old = (tmp_path / name).read_bytes()

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) - missing_bytes,) * 2)

    result = firbeam("process", "beam.json", "in.wav", "-o", name, status=1, preexec_fn=fill_disk)
    assert "free space" in result.stderr
    assert (tmp_path / name).read_bytes() == old
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("flags", ["", "--raw f32"])
def test_a_pipe_is_written_as_it_is_read(start, beam, tmp_path, flags):
    data = MICS[:800].tobytes()
    header = (tmp_path / "in.wav").read_bytes().split(b"data")[0] + b"data\xff\xff\xff\xff"
    process = start(f"process beam.json - -o - {flags}", bufsize=0)
    os.set_blocking(process.stdout.fileno(), False)
    out = bytearray()
    process.stdin.write((b"" if flags else header) + data[:2803])  # 100 frames and a bit
    wait_until(lambda: out.extend(process.stdout.read() or b"") or len(out) > 400)
    os.set_blocking(process.stdout.fileno(), True)
    rest, errors = process.communicate(data[2803:])
    assert (process.returncode, errors[:22]) == (0, b"Wrote standard output:")
    assert_holds(io.BytesIO(out + rest), convolve(beam, MICS[:800]))


@pytest.mark.parametrize("name", ["ffmpeg-piped-7ch-24bit.wav", "sox-piped-7ch-16bit.wav"])
def test_what_ffmpeg_and_sox_pipe_gives_the_same_as_a_file(firbeam, beam, data, name):
    path = data / "wav-forms" / name
    process_file(beam, path, "out.wav")
    result = firbeam("process", "beam.json", "-", "-o", "-", input=path.read_bytes(), text=False)
    assert [line[:6] for line in result.stderr.splitlines()] == [b"Wrote "]
    assert_holds(io.BytesIO(result.stdout), sf.read("out.wav")[0])


def test_a_pipe_with_no_header_is_not_guessed_at(firbeam, beam):
    result = firbeam("process", "beam.json", "-", "-o", "out.wav", input="x" * 999, status=2)
    assert "--raw" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupting_a_pipe_keeps_what_has_come(start, beam, tmp_path, number):
    process = start("process beam.json - -o out.wav --raw f32", bufsize=0)
    process.stdin.write(MICS[:1000].tobytes())
    wait_until(lambda: any(path.stat().st_size > 4000 for path in tmp_path.glob(".firbeam-*")))
    time.sleep(0.1)
    process.send_signal(number)
    assert process.wait(60) == 128 + number
    assert_holds("out.wav", convolve(beam, MICS[:1000]))


def test_a_reader_that_leaves_ends_the_pipe_quietly(start, beam):
    process = start("process beam.json in.wav -o -")
    process.stdout.read(100)
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (1, b"")


@pytest.mark.parametrize("rate", [4000, 11_025, 48_000])
@pytest.mark.parametrize("align", [False, True])
def test_a_tone_comes_out_at_the_chosen_rate_and_on_time(rate, align):
    beam = replace(lopsided(2), taps=np.eye(2, 9, 8), delay_samples=8)
    tone = np.sin(2 * np.pi * 700 * np.arange(8000) / 8000)
    sf.write("in.wav", np.c_[tone, MICS[:8000, 0]], 8000, "FLOAT")
    process_file(beam, "in.wav", "out.wav", output_rate_hz=rate, align=align)
    out, out_rate = sf.read("out.wav")
    assert (len(out), out_rate) == (rate, rate)
    late_s = 0 if align else 8 / 8000 + 20 / min(rate, 8000)
    expected = np.sin(2 * np.pi * 700 * (np.arange(rate) / rate - late_s))
    inner = slice(rate // 50, -rate // 150)
    np.testing.assert_allclose(out[inner], expected[inner], atol=1e-4)


def test_bare_samples_go_to_a_pipe_or_to_a_file_whose_name_promises_no_header(firbeam, beam):
    command = ["process", "beam.json", "in.wav", "--no-header", "--encoding", "s24", "-o"]
    piped = firbeam(*command, "-", text=False).stdout
    firbeam(*command, "out.raw")
    assert Path("out.raw").read_bytes() == piped
    out = sf.read("out.raw", samplerate=8000, channels=1, subtype="PCM_24")[0]
    np.testing.assert_allclose(out, convolve(beam, MICS), atol=1e-6)
    assert "Name it .raw" in firbeam(*command, "out.wav", status=2).stderr
    assert (
        "sample rate of 0 Hz" in firbeam(*command, "out.raw", "--output-rate", 0, status=2).stderr
    )


def save_parts(*counts, frames=4000):
    """Files with so many channels each, and all of those side by side."""
    audio, names = noise(frames, sum(counts)), [f"{n}.wav" for n in range(len(counts))]
    for name, part in zip(names, np.split(audio, np.cumsum(counts)[:-1], axis=1), strict=True):
        sf.write(name, part, 8000, "FLOAT")
    return names, audio


@pytest.mark.parametrize("channels", [None, "1-7", "8-14"])
def test_several_takes_are_sent_to_enhance(beam, channels):
    with pytest.raises(InputError, match="firbeam enhance"):
        process_file(beam, save_parts(7, 7, 7)[0], "out.wav", channels=channels)
    assert not Path("out.wav").exists()


@pytest.mark.parametrize(("frames", "rate"), [(3000, 8000), (4000, 16000)])
def test_multichannel_files_that_do_not_match_are_sent_to_enhance(beam, frames, rate):
    names, _ = save_parts(4, 3)
    sf.write(names[1], noise(frames, 3), rate)
    with pytest.raises(InputError, match=r"recorded together.*firbeam enhance"):
        process_file(beam, names, "out.wav")


@pytest.mark.parametrize(
    ("counts", "unused"),
    [([1] * 8, "7.wav"), ([7, 1], "1.wav"), ([4, 4, 4], "2.wav"), ([1] * 12, "9.wav and 2 more")],
)
def test_a_file_that_is_not_used_is_named(beam, counts, unused):
    names, audio = save_parts(*counts)
    with pytest.warns(FirbeamWarning, match=f"no channel in use is in .*{unused}"):
        process_file(beam, names, "out.wav", channels="1-7")
    assert_holds("out.wav", convolve(beam, audio[:, :7]))


@pytest.mark.parametrize(("counts", "has_hint"), [([1] * 7, False), ([4, 3], True)])
def test_the_parts_of_one_recording_go_side_by_side(firbeam, beam, counts, has_hint):
    names, audio = save_parts(*counts)
    printed = firbeam("process", "beam.json", *names, "-o", "out.wav").stderr
    assert ("firbeam enhance" in printed, "Warning" in printed) == (has_hint, False)
    assert_holds("out.wav", convolve(beam, audio))
