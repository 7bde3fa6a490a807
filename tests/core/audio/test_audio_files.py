"""Audio as people really save it."""

import os
import re
import shutil
import struct
import subprocess
import warnings
from io import BufferedReader, FileIO

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile
from support import require
from virtual_devices import noise

from firbeam.core import Array, FirbeamWarning, InputError
from firbeam.core.audio import decoders
from firbeam.core.audio.encoders import WavWriter
from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.runtime import read_audio, write_audio

pytestmark = pytest.mark.filterwarnings("error")
AUDIO = noise(30_001, 3)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def patch(path, find, offset, new):
    data = bytearray(path.read_bytes())
    at = data.index(find) + offset
    data[at : at + len(new)] = new
    path.write_bytes(data)


@pytest.mark.parametrize(
    "form",
    [
        *(f"WAV PCM_{bits} LITTLE" for bits in ("U8", 16, 24, 32)),
        *(f"WAV {sub} LITTLE" for sub in ("FLOAT", "DOUBLE", "ULAW")),
        *(f"WAV {sub} BIG" for sub in ("PCM_16", "PCM_24", "FLOAT")),
        *("WAVEX PCM_24 FILE", "WAVEX FLOAT FILE", "RF64 PCM_16 FILE", "RF64 FLOAT FILE"),
        *("W64 PCM_16 FILE", "AIFF PCM_24 FILE", "FLAC PCM_24 FILE", "OGG VORBIS FILE"),
    ],
)
def test_each_format_reads_as_libsndfile_reads_it(form):
    format, subtype, endian = form.split()
    sf.write("IN.DAT", AUDIO, 16000, subtype, endian, format)
    audio, rate = read_audio("IN.DAT")
    assert rate == 16000
    np.testing.assert_allclose(audio, sf.read("IN.DAT")[0], atol=1e-7, rtol=0)


def test_wav_files_from_other_programs(data):
    paths = sorted((data / "wav-forms").glob("*.wav"))
    assert len(paths) >= 8
    for path in paths:
        expected, rate = sf.read(path, always_2d=True)
        if "24bit-4byte" in path.name:  # in the low bytes, which libsndfile reads as noise
            expected = np.array([[-96, 23_052], [8_388_607, -8_360_672]]) / 2**23
        assert read_audio(path)[1] == rate
        np.testing.assert_allclose(read_audio(path)[0], expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize("shift", [0, 8], ids=["low", "high"])
@pytest.mark.parametrize("peak", [100, 2**23])
def test_24_bits_in_4_bytes(tmp_path, shift, peak):
    steps = np.random.default_rng(0).integers(-peak, peak, (500, 2), dtype=np.int32)
    sf.write("in.wav", steps << shift, 8000, "PCM_32", format="WAVEX")
    patch(tmp_path / "in.wav", b"fmt ", 26, struct.pack("<H", 24))
    np.testing.assert_array_equal(read_audio("in.wav")[0], steps / 2**23)


@pytest.mark.parametrize("stated", [0, 600, 0x7FFF_EFF8, 0x8000_0000, 0xFFFF_FFFF])
def test_a_length_that_was_never_filled_in_or_updated(tmp_path, stated):
    sf.write("in.wav", AUDIO, 8000, "FLOAT")
    patch(tmp_path / "in.wav", b"data", 4, struct.pack("<I", stated))
    np.testing.assert_array_equal(read_audio("in.wav")[0], AUDIO)


@pytest.fixture(params=["file", "pipe"])
def read_back(request, monkeypatch):
    def read(path):
        if request.param == "file":
            return read_audio(path)[0]
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as recorder:
            monkeypatch.setattr(decoders, "_standard_input", lambda: recorder.stdout)
            return read_audio("-")[0]

    return read


@pytest.mark.parametrize(
    "tail",
    [
        b"LIST\x04\0\0\0INFO",
        b"iXML\x03\0\0\0<a>\0cue \x04\0\0\0\0\0\0\0",
        b"note\x01\0\0\0xLIST\x04\0\0\0INFO",  # with no pad
        b"ID3\x04" + bytes(60),
        b"TAG" + bytes(125),
        b"LIST\x04\0\0\0INFOTAG" + bytes(125),
    ],
)
def test_metadata_after_the_samples_is_not_audio(tmp_path, read_back, tail):
    sf.write("in.wav", AUDIO, 8000, "PCM_24")  # of odd length, so with a pad byte
    with (tmp_path / "in.wav").open("ab") as file:
        file.write(tail)
    assert read_back("in.wav").shape == AUDIO.shape


@pytest.mark.parametrize("form", ["WAV", "RF64"])
@pytest.mark.parametrize("kept", [b"LIST\x28\0\0\0INFO", b"LIST\x28\0\0\0" + 70 * b"\xaa"])
def test_nor_is_metadata_that_is_cut_short_or_followed_by_junk(tmp_path, read_back, form, kept):
    sf.write("in.wav", AUDIO, 8000, "FLOAT", format=form)
    whole = (path := tmp_path / "in.wav").read_bytes()
    path.write_bytes(whole + kept)
    patch(
        path,
        b"RIFF" if form == "WAV" else b"ds64",
        4 if form == "WAV" else 8,
        struct.pack("<I", len(whole) + 40),
    )
    assert read_back("in.wav").shape == AUDIO.shape


@pytest.mark.parametrize("stated", [0, 1200])
@pytest.mark.parametrize("look", [b"abc8", b"LIST\x10\0\0\0", b"TAG9", b"ID3:", b"\0Zx_9", b"\x01"])
def test_samples_that_look_like_a_chunk_are_still_samples(tmp_path, read_back, stated, look):
    sf.write("in.wav", AUDIO, 8000, "PCM_32")
    patch(path := tmp_path / "in.wav", b"data", 8 + stated, look)
    expected = sf.read("in.wav")[0]
    patch(path, b"data", 4, struct.pack("<I", stated))
    patch(path, b"RIFF", 4, struct.pack("<I", 36 + stated))
    np.testing.assert_allclose(read_back("in.wav"), expected, atol=1e-7)


@pytest.mark.interop
@pytest.mark.parametrize(
    ("codec", "layout"),
    [
        *(("libvorbis", each) for each in ("3.0", "quad", "5.0", "5.1", "6.1", "7.1")),
        ("libopus", "5.1"),
    ],
)
def test_ogg_in_surround_order_gets_the_channels_that_undo_it(codec, layout):
    require(shutil.which("ffmpeg"), "ffmpeg")
    count = 4 if layout == "quad" else int(layout[0]) + int(layout[2])
    tones_hz = 30 + 10 * np.arange(count)  # low enough for the channel that is taken for a woofer's
    sf.write(
        "in.wav", 0.3 * np.sin(2 * np.pi * np.outer(np.arange(16000), tones_hz) / 16000), 16000
    )
    command = f"ffmpeg -v error -channel_layout {layout} -i in.wav -c:a {codec} in.ogg"
    subprocess.run(command.split(), check=True)
    array, advice = Array.line(count, 0.04), None
    if count != 4:
        with pytest.warns(FirbeamWarning, match="surround order") as caught:
            read_audio("in.ogg", array=array)
        advice = re.search(r"--channels (\S+)\.", str(caught[0].message))[1]
    audio = read_audio("in.ogg", array=array, channels=advice)[0]
    np.testing.assert_array_equal(abs(np.fft.rfft(audio, 16000, axis=0)).argmax(axis=0), tones_hz)


def test_ogg_that_libsndfile_wrote_keeps_its_order_and_any_other_is_doubted():
    sf.write("in.ogg", noise(4000, 6), 16000)
    board = Array.preset("respeaker-usb4")
    read_audio("in.ogg", array=board)
    sf.write("in.ogg", noise(4000, 6), 16000, "OPUS")  # which does not name its writer
    with pytest.warns(FirbeamWarning, match="give --channels 3,2,6,4"):
        read_audio("in.ogg", array=board)
    read_audio("in.ogg", array=board, channels="3,2,6,4")


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "AIFF", "FLAC", "OGG"])
def test_a_truncated_file_is_read_with_a_warning(tmp_path, format):
    sf.write("whole", AUDIO, 8000, format=format)
    data = (tmp_path / "whole").read_bytes()
    (tmp_path / "cut").write_bytes(data[: len(data) * 3 // 4])
    with pytest.warns(FirbeamWarning, match="cut is truncated"):
        audio, _ = read_audio("cut")
    assert len(AUDIO) / 2 < len(audio) < len(AUDIO)
    np.testing.assert_allclose(audio, sf.read("whole")[0][: len(audio)], atol=1e-7)


def test_non_finite_samples_become_silence_with_a_warning():
    spoilt, expected = AUDIO.astype(float), AUDIO.copy()
    spoilt[[5, 6, 20_000], 1], expected[[5, 6, 20_000], 1] = (np.nan, -np.inf, 1e300), 0
    sf.write("in.wav", spoilt, 8000, "DOUBLE")
    with pytest.warns(FirbeamWarning, match=r"3 NaN or infinite samples in in\.wav"):
        np.testing.assert_array_equal(read_audio("in.wav")[0], expected)


def test_files_without_audio_are_refused_by_name(tmp_path):
    (tmp_path / "blank.wav").touch()
    (tmp_path / "text.wav").write_text("not audio at all")
    (tmp_path / "folder.wav").mkdir()
    sf.write("header.wav", AUDIO[:0], 8000)
    sf.write("slow.wav", AUDIO, 10)
    causes = {"blank": "empty", "header": "empty", "text": "as audio", "slow": "limits"}
    for name, cause in (causes | {"folder": "directory", "absent": "No such file"}).items():
        with pytest.raises(InputError, match=rf"{name}\.wav.*{cause}"):
            read_audio(f"{name}.wav")


def test_a_damaged_header_loads_or_raises_our_own_error(tmp_path):
    sf.write("good.wav", AUDIO[:50], 8000, "PCM_24", format="RF64")
    good = (tmp_path / "good.wav").read_bytes()
    warnings.simplefilter("ignore", FirbeamWarning)

    @given(st.dictionaries(st.integers(0, 110), st.integers(0, 255)), st.integers(0, 999))
    def check(changes, length):
        (tmp_path / "bad.wav").write_bytes(bytes(changes.get(*b) for b in enumerate(good[:length])))
        try:
            audio, _ = read_audio("bad.wav")
        except InputError:
            return
        assert np.isfinite(audio).all()

    check()


def test_one_file_for_each_mic_goes_in_the_order_given():
    long = noise(150_000, 3)
    for name, column, subtype in (
        ("c.wav", 0, "FLOAT"),
        ("a.flac", 1, "PCM_24"),
        ("b.wav", 2, "DOUBLE"),
    ):
        sf.write(name, long[:, column], 8000, subtype)
    np.testing.assert_allclose(read_audio(["c.wav", "a.flac", "b.wav"])[0], long, atol=2e-7)


@pytest.mark.parametrize(
    ("frames", "rate", "message"),
    [(999, 8000, "b.wav is shorter than a.wav"), (1000, 16000, "b.wav is at 16000 Hz, but a.wav")],
)
def test_files_that_do_not_match_are_refused_by_name(frames, rate, message):
    sf.write("a.wav", AUDIO[:1000, 0], 8000)
    sf.write("b.wav", AUDIO[:frames, 1], rate)
    with pytest.raises(InputError, match=message):
        read_audio(["a.wav", "b.wav"])


def test_a_shell_that_put_mic10_before_mic2_gets_a_warning():
    names = [f"mic{n}.wav" for n in range(1, 12)]
    for name in names:
        sf.write(name, AUDIO[:10, 0], 8000)
    read_audio(names)
    read_audio(names[::-1])
    with pytest.warns(FirbeamWarning, match=r"mic11\.wav comes before mic2\.wav"):
        read_audio(sorted(names))


def test_resampling_keeps_a_tone_in_time_and_removes_one_above_nyquist():
    def tones(rate):
        return np.sin(2 * np.pi * np.outer(np.arange(4 * rate) / rate, [1000, 5000]))

    sf.write("in.wav", tones(44100), 44100, "FLOAT")
    audio, rate = read_audio("in.wav", sample_rate_hz=8000)
    assert (rate, len(audio)) == (8000, 32000)
    np.testing.assert_allclose(audio[200:-200], tones(8000)[200:-200] * [1, 0], atol=1e-4)


@pytest.mark.parametrize(("channels", "columns"), [("3,1", [2, 0]), ("3-1", [2, 1, 0]), ([2], [1])])
def test_channels_count_from_one(channels, columns):
    write_audio("in.wav", AUDIO, 8000)
    np.testing.assert_array_equal(read_audio("in.wav", channels=channels)[0], AUDIO[:, columns])


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ("0-1", "count from 1"),
        ("left", "as in 2-5"),
        ("1,1", "listed twice"),
        ("1,4", "no channel 4"),
        ("1-3", "lists 3 channels, but the design has 2 mics"),
        (None, "Found 3 channels in in.wav, but the design has 2 mics"),
    ],
)
def test_wrong_channels_are_refused(channels, message):
    write_audio("in.wav", AUDIO, 8000)
    with pytest.raises(InputError, match=message):
        read_audio("in.wav", channels=channels, array=Array.line(2, 0.04))


def test_written_audio_is_unscaled_float_in_soundfile_and_scipy():
    write_audio("out.wav", AUDIO * 10, 8000)
    np.testing.assert_array_equal(sf.read("out.wav")[0], AUDIO * 10)
    np.testing.assert_array_equal(wavfile.read("out.wav")[1], AUDIO * 10)


def test_a_file_that_passes_4_gib_becomes_rf64():
    skipped = 2**30 - 10
    with FileIO("long.wav", "w") as file:
        writer = WavWriter(file, PcmFormat(Encoding.named("f32"), 1, 8000))
        writer._end += 4 * skipped  # a hole in the file stands for the first 37 hours
        writer.write(AUDIO[:, :1])
    info = sf.info("long.wav")
    assert (info.format, info.frames) == ("RF64", skipped + len(AUDIO))
    np.testing.assert_array_equal(sf.read("long.wav", start=skipped)[0], AUDIO[:, 0])
    np.testing.assert_array_equal(wavfile.read("long.wav", mmap=True)[1][skipped:], AUDIO[:, 0])


def test_so_does_a_first_track_that_has_no_number():
    names = ["take.wav", "take-2.wav", "take-3.wav"]
    for name in names:
        sf.write(name, AUDIO[:10, 0], 8000)
    read_audio(names)
    with pytest.warns(FirbeamWarning, match=r"take-3\.wav comes before take\.wav"):
        read_audio(sorted(names))


def test_float_wav_states_its_frames():
    write_audio("out.wav", AUDIO, 8000)
    assert re.search(r"fact : 4\s+frames +: 30001", sf.info("out.wav", verbose=True).extra_info)


def test_a_rate_that_flac_cannot_hold_is_named(tmp_path):
    with pytest.raises(InputError, match="FLAC cannot hold a sample rate of 768000 Hz"):
        write_audio("out.flac", AUDIO, 768_000)
    assert not list(tmp_path.iterdir())


class WindowsPipe(FileIO):
    """There a pipe says that it can seek, and each seek does nothing."""

    def seekable(self):
        return True

    def seek(self, *_):
        return 0

    tell = seek


def test_audio_survives_a_windows_pipe_at_both_ends(monkeypatch):
    source, sink = os.pipe()
    with WindowsPipe(sink, "w") as pipe:
        writer = WavWriter(pipe, PcmFormat(Encoding.named("f32"), 3, 8000))
        writer.write(AUDIO[:700])
        writer.write(AUDIO[700:1500])
    monkeypatch.setattr(decoders, "_standard_input", lambda: BufferedReader(WindowsPipe(source)))
    np.testing.assert_array_equal(read_audio("-")[0], AUDIO[:1500])


def test_a_pipe_that_ends_where_arecord_stops_gets_the_cure(monkeypatch):
    source, sink = os.pipe()
    with FileIO(sink, "w") as pipe:
        WavWriter(pipe, PcmFormat(Encoding.named("s16"), 3, 8000)).write(AUDIO[:100])
    monkeypatch.setattr(decoders, "_ARECORD_BYTES", 600)
    monkeypatch.setattr(decoders, "_standard_input", lambda: BufferedReader(FileIO(source)))
    with pytest.warns(FirbeamWarning, match="Use -t raw"):
        read_audio("-")
