"""`firbeam.enhance`: what it takes, which channels it uses, and what it refuses."""

import numpy as np
import pytest
import soundfile as sf
from boards import USB4_M, talk_over
from corpora import RATE, mean_of_mics, put, take
from takes import UNEVEN_M, hiss

from firbeam import Array, FirbeamWarning, InputError, enhance
from firbeam.core.errors import without_warnings
from firbeam.runtime.enhancing import enhancer

pytestmark = pytest.mark.filterwarnings("error::firbeam.FirbeamWarning")

MICS = take(seconds=4, positions_m=UNEVEN_M)
USB4 = Array.preset("respeaker-usb4")


@pytest.fixture
def aims(monkeypatch):
    """Average the mics instead of enhancing them, and keep each aim."""
    seen = []

    def enhanced(blocks, rate_hz, aim, channels):
        seen.append(aim)
        return mean_of_mics(blocks, rate_hz)

    monkeypatch.setattr(enhancer, "enhanced", enhanced)
    return seen


def assert_uses(speech, audio, numbers):
    np.testing.assert_allclose(speech, audio[:, np.subtract(numbers, 1)].mean(axis=1), atol=1e-6)


def with_channel(number, samples, audio=MICS):
    audio = audio.copy()
    audio[:, number - 1] = samples
    return audio


def test_arrays_and_files_give_the_same_samples(tmp_path):
    mics = put(tmp_path / "all.wav", take())
    before, files = mics.copy(), [tmp_path / f"{n}.wav" for n in range(4)]
    for file, mic in zip(files, mics.T, strict=True):
        put(file, mic)
    speech = enhance(mics, RATE)
    assert (speech.shape, speech.dtype) == ((len(mics),), np.float32)
    assert speech.std() > mics.std() / 4
    np.testing.assert_array_equal(enhance(tmp_path / "all.wav"), speech)
    np.testing.assert_allclose(enhance(files), speech, atol=1e-5)
    np.testing.assert_array_equal(mics, before)


def test_a_file_is_converted_to_the_rate_asked_for(aims, tmp_path):
    put(tmp_path / "a.wav", take(rate=16000), 16000)
    assert len(enhance(tmp_path / "a.wav", 8000)) == 12000


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (0, "silent"),
        (0.01 + hiss(len(MICS), -90), "silent"),
        (MICS[:, 2] + hiss(len(MICS), -30, seed=9), "noisy"),
        (hiss(len(MICS), -10, seed=9), "noisy"),
        (-0.5 * MICS[:, 0], "a copy of 1"),
        (MICS[:, 2] * (np.arange(len(MICS)) < 2 * RATE), "drops out"),
    ],
    ids=["zeros", "offset", "hiss", "roar", "copy", "dies"],
)
@pytest.mark.parametrize("array", [None, Array(UNEVEN_M)], ids=["blind", "placed"])
def test_a_bad_channel_is_left_out_and_named(aims, samples, reason, array):
    audio = with_channel(3, samples)
    with pytest.warns(FirbeamWarning, match=rf"Left out .*: channel 3 \({reason}\)\.$"):
        assert_uses(enhance(audio, RATE, array=array), audio, [1, 2, 4, 5])
    assert aims == [array and (array, None, [0, 1, 3, 4])]


def test_the_aim_follows_the_order_of_the_channels(aims):
    audio, array = with_channel(4, 0), Array(UNEVEN_M[:4])
    with pytest.warns(FirbeamWarning, match="channel 4"):
        speech = enhance(audio, RATE, array=array, look_deg=35, channels="5,4,1,2")
    assert_uses(speech, audio, [5, 1, 2])
    assert aims == [(array, 35, [0, 2, 3])]


@pytest.mark.parametrize("late", [0, 400], ids=["sum", "late beam"])
def test_a_boards_own_beam_and_playback_are_no_mics(aims, late):
    board = talk_over().usb4
    board[:, 0] = np.roll(board[:, 0], late)
    assert_uses(enhance(board, RATE, array=USB4), board, [2, 3, 4, 5])
    with pytest.warns(FirbeamWarning, match=r"channels 1 and 6 \(not a bare mic"):
        assert_uses(enhance(board, RATE), board, [2, 3, 4, 5])
    assert_uses(enhance(board, RATE, channels="2-6"), board, [2, 3, 4, 5, 6])


def test_a_board_that_rotated_its_channels_is_put_right(aims):
    mics = take(seconds=4, positions_m=USB4_M)
    board = np.roll(np.pad(mics, ((0, 0), (1, 1))), 2, axis=1)
    with pytest.warns(FirbeamWarning, match="took the mics from 4,5,6,1"):
        assert_uses(enhance(board, RATE, array=USB4), mics, [1, 2, 3, 4])


def test_mics_far_apart_are_all_kept(aims):
    audio = take(seconds=4, positions_m=20 * UNEVEN_M)
    assert_uses(enhance(audio, RATE), audio, [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("name", "numbers"),
    [("respeaker-usb4", range(2, 6)), ("xmos7", range(1, 8)), ("ring4-two-talkers", range(1, 5))],
)
def test_the_mics_of_real_boards_are_found(aims, data, name, numbers):
    path = data / "boards" / f"{name}.flac"
    with without_warnings():
        assert_uses(enhance(path), sf.read(path)[0], numbers)


def test_a_noisy_mic_is_kept_if_only_one_other_is_left(aims):
    audio = with_channel(2, MICS[:, 1] + hiss(len(MICS), -30, seed=9))[:, :2]
    with pytest.warns(FirbeamWarning, match=r"Kept .* channel 2 \(noisy\)"):
        assert_uses(enhance(audio, RATE), audio, [1, 2])


def test_a_loud_output_is_turned_down_as_a_whole(aims):
    loud = MICS * 2 / np.abs(MICS.mean(axis=1)).max()
    with pytest.warns(FirbeamWarning, match="down by 6.1 dB"):
        assert_uses(enhance(loud, RATE), loud * 0.99 / 2, [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("audio", "options", "message"),
    [
        (MICS[:, 0], {}, "one channel"),
        (MICS[:, [0, 0]], {}, r"Only one mic .* channel 2 \(a copy of 1\)"),
        (MICS[:, :3] * [0, 1, 0], {}, r"Only one mic .* channels 1 and 3 \(silent\)"),
        (MICS[: RATE - 1], {}, "only 0.99 s"),
        (0 * MICS, {}, "no speech"),
        (MICS.T, {}, "Transpose"),
        ("-", {}, "pipe"),
        (MICS, {"channels": "2"}, "2 mics or more"),
        (MICS, {"channels": "4-6"}, "no channel 6"),
        (MICS, {"look_deg": 30}, "needs the mics' positions"),
        (MICS, {"look_deg": np.nan, "array": USB4}, "number of degrees"),
        (MICS, {"array": USB4}, "5 channels .* the array has 4 mics"),
        (MICS, {"array": "respeaker-usb4"}, "Array.preset"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(audio, options, message):
    with pytest.raises(InputError, match=message):
        enhance(audio, RATE, **options)
