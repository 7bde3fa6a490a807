"""Where `process` takes the playback from, and what it says when that is wrong."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from boards import level_db, talk_over
from scipy.signal import resample_poly
from support import convolve, lopsided
from virtual_devices import for_preset, noise

from firbeam.core import Array, Beamformer, InputError
from firbeam.core.audio.playback import board_playback
from firbeam.runtime import Chain, playback, process_file

BOARD, PLAIN = for_preset("respeaker-usb4", 8000), lopsided(4)
TAKE, STEREO = talk_over(), talk_over(2, speakers=2)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(board=TAKE.usb4, mics=TAKE.mics, played=TAKE.playback)


def save(rate=8000, **audio):
    for name, samples in audio.items():
        sf.write(f"{name}.wav", samples, rate, "FLOAT")


def process(design, name, **options):
    """The output, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        process_file(design, f"{name}.wav", "out.wav", **options)
    return sf.read("out.wav")[0], [str(each.message) for each in caught]


def cancelled(design, take, **options):
    chain = Chain(design, echo=take.playback.shape[1], **options)
    return chain.process(take.mics, playback=take.playback)


@pytest.mark.parametrize(
    ("design", "name", "options"),
    [
        (BOARD, "board", {"echo": True}),
        (BOARD, "mics", {"echo_file": "played.wav"}),
        (BOARD, "mics", {"echo_file": "board.wav", "echo_channels": "6"}),
        (PLAIN, "board", {"channels": "2-5", "echo_channels": [6]}),
    ],
)
def test_every_source_gives_the_chain_the_same_playback(design, name, options):
    take = talk_over(1)
    save(board=take.usb4, mics=take.mics, played=take.playback)
    out, said = process(design, name, **options)
    np.testing.assert_allclose(out, cancelled(design, take), atol=1e-6)
    assert said == []


def test_stereo_after_the_mics_needs_no_list_of_mics(firbeam):
    PLAIN.save("plain.json")
    save(both=np.hstack(STEREO))
    flags = "--echo-channels 5,6 --echo-tail-ms 100 --align -o out.wav"
    firbeam("process", "plain.json", "both.wav", *flags.split())
    expected = cancelled(PLAIN, STEREO, echo_tail_ms=100)[9:]
    np.testing.assert_allclose(sf.read("out.wav")[0][:-9], expected, atol=1e-6)


def test_a_longer_playback_at_another_rate_is_converted():
    take = talk_over(talker_db=-200)
    save(mics=take.mics)
    save(44_100, played=resample_poly(np.pad(take.playback, ((0, 9000), (0, 0))), 441, 80))
    out, said = process(PLAIN, "mics", echo_file="played.wav")
    assert (len(out), said) == (len(take.mics), [])
    speech_band = [np.fft.rfft(each[-8000:])[:3300] for each in (out, convolve(PLAIN, take.mics))]
    assert level_db(abs(speech_band[0])) < level_db(abs(speech_band[1])) - 20


def test_boards_are_known_by_their_layout_in_a_saved_design():
    BOARD.save("board.json")
    assert board_playback(Beamformer.load("board.json").array) == (6,)
    hat = Array.preset("respeaker-6mic")
    faster = hat.stream.model_dump() | {"sample_rate_hz": 48_000}
    assert board_playback(Array(hat.positions_m, stream=faster)) == (7, 8)
    assert board_playback(Array(2 * hat.positions_m, stream=hat.stream)) == ()
    assert board_playback(Array.preset("respeaker-xvf3800")) == ()


@pytest.mark.parametrize(
    ("design", "name", "options", "message"),
    [
        (BOARD, "board", {"echo_channels": "5,6"}, "Channel 5 cannot be both a mic and"),
        (BOARD, "board", {"echo": True, "channels": "3-6"}, "Channel 6 cannot be both"),
        (PLAIN, "mics", {"echo_channels": "4"}, "Channel 4 cannot be both"),
        (PLAIN, "mics", {"echo": True}, "no playback channel that firbeam knows of.*--echo-file"),
        (BOARD, "mics", {"echo": True}, "channel 6 of 6, but the input has 4"),
        (BOARD, "board", {"echo_channels": "7"}, "no channel 7. Correct --echo-channels"),
        (BOARD, "board", {"echo_channels": "6,6"}, "listed twice. Give each loudspeaker"),
        (BOARD, "board", {"echo_channels": "4-6"}, "lists 3 channels"),
        (BOARD, "board", {"echo_channels": ""}, "Cannot use '' as channels"),
        (BOARD, "mics", {"echo_file": "board.wav"}, "6 channels in board.wav.*--echo-channels"),
        (BOARD, "mics", {"echo_file": "short.wav"}, r"short.wav is too short: 3.0 s.*of 4.0 s"),
        (BOARD, "mics", {"echo_file": "./mics.wav"}, "both the recording and --echo-file"),
        (BOARD, "mics", {"echo_file": "absent.wav"}, "Cannot read absent.wav"),
        (BOARD, "mics", {"echo_file": "out.wav"}, "also an input"),
        (BOARD, "mics", {"echo_tail_ms": 100}, "no playback to cancel"),
    ],
)
def test_a_wrong_playback_is_refused_and_the_old_output_kept(design, name, options, message):
    save(short=TAKE.playback[:24_000])
    Path("out.wav").write_text("kept")
    with pytest.raises(InputError, match=message):
        process(design, name, **options)
    assert Path("out.wav").read_text() == "kept"


@pytest.mark.slow
def test_a_playback_that_lacks_only_a_recorders_last_buffer_is_taken():
    save(played=TAKE.playback[:-400])
    out, said = process(PLAIN, "mics", echo_file="played.wav")
    np.testing.assert_allclose(out[:-400], cancelled(PLAIN, TAKE)[:-400], atol=1e-6)
    assert (len(out), said) == (len(TAKE.mics), [])


@pytest.mark.slow
def test_a_nan_in_the_playback_is_silenced_and_counted():
    save(played=np.r_[[[np.nan]], TAKE.playback[1:]])
    out, [said] = process(PLAIN, "mics", echo_file="played.wav")
    assert "1 NaN or infinite sample in played.wav" in said
    assert np.isfinite(out).all()


@pytest.mark.slow
def test_a_pipe_outlasts_its_playback_with_one_warning(firbeam):
    PLAIN.save("plain.json")
    save(played=TAKE.playback[:24_000])
    command = ["process", "plain.json", "-", "--raw", "f32", "--echo-file", "played.wav", "-o", "-"]
    result = firbeam(*command, input=TAKE.mics.tobytes(), text=False)
    assert result.stderr.count(b"too short: it ends at 3.0 s") == 1
    silenced = TAKE._replace(playback=TAKE.playback * (np.arange(32_000) < 24_000)[:, None])
    out = sf.read(io.BytesIO(result.stdout))[0]
    np.testing.assert_allclose(out, cancelled(PLAIN, silenced), atol=1e-6)


@pytest.mark.parametrize(("gain", "hints"), [(1, 1), (0.001, 0)])
@pytest.mark.parametrize("frames", [8000, None])
def test_without_echo_a_board_that_plays_gets_one_hint(gain, hints, frames):
    save(board=TAKE._replace(playback=gain * TAKE.playback + 0.01).usb4[:frames])
    out, said = process(BOARD, "board")
    np.testing.assert_allclose(out, convolve(BOARD, TAKE.mics[:frames]), atol=1e-6)
    assert len(said) == hints
    assert all(each.startswith("Channel 6 holds this board's playback") for each in said)


def test_a_rotated_board_is_told_of_that_and_not_of_playback():
    hat = for_preset("respeaker-6mic", 8000)
    save(board=np.roll(np.pad(noise(32_000, 6), ((0, 0), (0, 2))), 2, axis=1))
    for options in ({}, {"echo": True}):
        said = " ".join(process(hat, "board", **options)[1])
        assert "seem to be on channels 3,4,5,6,7,8" in said
        assert "Give --echo" not in said


def test_stereo_playback_is_not_taken_for_two_mics_that_have_rotated():
    mics = noise(32_000, 2) / 100
    save(both=np.c_[mics, noise(32_000, 1, seed=2) + noise(32_000, 2, seed=3) / 10])
    [said] = process(lopsided(2), "both", channels="1,2")[1]
    assert "seem to be on channels 3,4" in said
    said = process(lopsided(2), "both", echo_channels="3,4")[1]
    assert not any("channels" in each for each in said)


@pytest.mark.parametrize(
    ("played", "message"),
    [
        (0 * TAKE.playback, "is silent"),
        (noise(32_000, 1), "is not heard in the mics"),
        (np.roll(TAKE.playback, 800), "later than its echo"),
    ],
)
def test_a_playback_that_cancels_nothing_gets_one_warning(played, message):
    save(board=TAKE._replace(playback=played).usb4)
    [said] = process(BOARD, "board", echo=True)[1]
    assert message in said


def test_a_stream_is_warned_once_and_only_of_a_problem_that_lasts(monkeypatch, recwarn):
    monkeypatch.setattr(playback, "echo_problem", lambda chain: chain)
    watch = playback.EchoWatch()
    warnings.simplefilter("always")
    for second, problem in enumerate([None] + ["passing"] * 9 + [None] + ["lasting"] * 30):
        watch.update(problem, second)
        assert len(recwarn) == (second >= 20)
    watch.finish("at the end")
    assert [str(each.message) for each in recwarn] == ["lasting"]
