"""What `enhance` does to the sound, on plane waves, a room of noise, and real recordings."""

import numpy as np
import pytest
from conversations import at_level, estoi, fan, high_speech_db, in_room, read, read_response
from plane_waves import MICS_M, RATE, error_db, hum, talk
from support import slow
from takes import band_levels_db, heard, hiss, mic_errors, voice

from firbeam.core import Array, InputError
from firbeam.runtime.enhancing import enhancer
from firbeam.runtime.enhancing.enhancer import Aim, enhanced

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SECONDS = 4
FRAMES = SECONDS * RATE
ERRORS = mic_errors(5, gain_db=2, phase_deg=8)
DRY, OTHER = (0.05 * voice(name)[:FRAMES] for name in ("talker", "interferer"))
TALKER = talk("talker", 130, SECONDS, errors=ERRORS)


def cleaned(mics, aim=None, rate=RATE, hiss_db=-60):
    return np.concatenate(list(enhanced([mics + hiss(mics.shape, hiss_db)], rate, aim)))


def level_db(audio):
    return 10 * np.log10(np.mean(np.square(audio)))


def test_a_clean_talker_comes_out_in_step_and_at_its_own_level():
    at_centre = heard(DRY, MICS_M.mean(axis=0, keepdims=True), 130)[:, 0]
    assert error_db(cleaned(talk("talker", 130, SECONDS)), at_centre) < -15


def test_it_takes_out_a_fan_from_the_first_word_on_and_keeps_every_band():
    mics = TALKER + hum(SECONDS, 20, 0.1, ERRORS)
    speech, first = cleaned(mics), slice(0, 3 * RATE // 2)
    assert estoi(DRY, mics[:, 0], RATE) < 0.5
    assert estoi(DRY, speech, RATE) > 0.85
    assert estoi(DRY[first], speech[first], RATE) > 0.85
    assert np.abs(band_levels_db(speech) - band_levels_db(DRY)).max() < 3


def test_it_takes_out_reverberation():
    tails = hiss((2400, 5), -25) * np.exp(-np.arange(2400) / 500)[:, None]
    mics = TALKER + in_room(DRY, np.pad(tails, ((260, 0), (0, 0))))
    assert estoi(DRY, cleaned(mics), RATE) > estoi(DRY, mics[:, 0], RATE) + 0.2


@pytest.mark.parametrize(("look_deg", "wanted"), [(140, DRY), (275, OTHER)], ids=["140", "275"])
def test_a_rough_look_picks_one_of_two_voices(look_deg, wanted):
    mics = TALKER + talk("interferer", 290, SECONDS, 25, ERRORS)
    order = [3, 0, 4, 1]
    speech = cleaned(mics[:, order], Aim(Array(MICS_M), look_deg, order))
    assert estoi(wanted, speech, RATE) > 0.8


def test_a_look_at_nobody_does_not_settle_for_another_voice():
    assert level_db(cleaned(TALKER, Aim(Array(MICS_M), 310, range(5)))) < level_db(DRY) - 15


def test_the_main_talker_is_the_near_one_and_not_the_one_who_never_stops():
    brief = np.pad(TALKER, ((0, 2 * RATE), (0, 0)))
    television = 0.2 * heard(np.resize(OTHER[RATE // 2 :], len(brief)), MICS_M, 250, errors=ERRORS)
    speech = cleaned(brief + television)
    assert estoi(DRY, speech, RATE) > 0.85
    assert level_db(speech[-RATE:]) < level_db(television[-RATE:]) - 15


def test_loud_knocks_are_not_the_talker():
    knocks = hiss(FRAMES, -5, seed=3) * (np.arange(FRAMES) % (RATE // 3) < 150)
    assert estoi(DRY, cleaned(TALKER + heard(knocks, MICS_M, 30, errors=ERRORS)), RATE) > 0.8


def test_talkers_who_take_turns_are_both_kept():
    mics = np.vstack([TALKER, 0.7 * talk("interferer", 290, SECONDS, errors=ERRORS)])
    first, second = cleaned(mics + hum(2 * SECONDS, 20, 0.02, ERRORS)).reshape(2, -1)
    assert level_db(first) == pytest.approx(level_db(DRY), abs=3)
    assert level_db(second) == pytest.approx(level_db(0.7 * OTHER), abs=3)


@pytest.mark.parametrize(
    "gains", [-1, np.arange(FRAMES) < FRAMES // 2, 30], ids=["inverted", "dies", "loud"]
)
def test_one_odd_channel_does_no_harm(gains):
    mics = TALKER + hum(SECONDS, 20, 0.05, ERRORS) + hiss(TALKER.shape, -60)
    mics[:, 1] *= gains
    speech = cleaned(mics, hiss_db=-120)
    assert estoi(DRY, speech, RATE) > 0.85
    assert level_db(speech) == pytest.approx(level_db(DRY), abs=3)


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(enhancer, "_STRETCH", 200)


@pytest.mark.usefixtures("short_stretches")
def test_a_channel_that_sits_out_for_a_while_is_named():
    mics = np.vstack([TALKER, TALKER]) + hum(2 * SECONDS, 20, 0.02, ERRORS)
    mics[-3 * RATE :, 1] = 0
    with pytest.warns(UserWarning, match=r"Channel 4 did not hear .* of [45]\d% of") as caught:
        list(enhanced([mics], RATE, channels=[2, 4, 5, 6, 7]))
    assert len(caught) == 1


@pytest.mark.usefixtures("short_stretches")
def test_seams_show_no_more_error_than_the_rest():
    dry = np.resize(DRY[RATE // 2 :], 11 * RATE)
    speech = cleaned(heard(dry, MICS_M - MICS_M.mean(axis=0), 130) + hum(11, 20, 0.02))
    errors_db = [level_db(second) for second in (speech - dry).reshape(11, -1)]
    assert max(errors_db) < level_db(dry) - 10
    assert max(errors_db[3:]) < np.median(errors_db) + 5


@pytest.mark.usefixtures("short_stretches")
def test_any_split_into_blocks_gives_the_same_length_and_sound():
    mics = np.vstack([TALKER, np.zeros((5 * RATE + 37, 5))])[:, :3]
    whole, split = (
        np.concatenate(list(enhanced(blocks, RATE)))
        for blocks in ([mics], np.split(mics, [1, 1, 130, 9000]))
    )
    assert len(whole) == len(mics)
    assert np.allclose(split, whole, atol=1e-4)


def test_a_short_syllable_is_speech_wherever_the_frames_fall():
    vowel = np.sin(2 * np.pi * np.outer(np.arange(480) / RATE, [220, 440, 660])).sum(axis=1)
    for start in range(4000, 4128, 32):
        dry = np.pad(0.02 * vowel, (start, RATE - start))
        assert level_db(cleaned(heard(dry, MICS_M[:3], 130))) > level_db(dry) - 10


@pytest.mark.parametrize("level", [0, 0.05])
def test_no_speech_is_refused(level):
    with pytest.raises(InputError, match="No speech was heard"):
        list(enhanced([hum(2, level=level)], RATE))


@pytest.mark.parametrize(
    ("take", "headset", "least"),
    [
        ("cmu-line8/an101.flac", "cmu-line8/an101-headset.flac", 0.70),
        slow("cmu-line7/an103.wav", "cmu-line7/an103-headset.wav", 0.78),
    ],
)
def test_real_takes_come_near_their_headsets(data, take, headset, least):
    speech = cleaned(read(data / take, RATE), hiss_db=-200)
    assert estoi(read(data / headset, RATE), np.pad(speech, (400, 0)), RATE) > least


@pytest.mark.slow
def test_a_fan_in_a_measured_room_goes_and_sibilants_stay(data):
    a, b = (read_response(data / f"rooms-circle8/room2-near-{n}.wav", 16_000) for n in "ab")
    dry = read(sorted((data / "voices").glob("*.flac"))[5], 16_000)
    talker = at_level(in_room(dry, a))
    noise = at_level(in_room(fan(len(dry)), np.roll(b, 3, axis=1)))
    speech = cleaned(talker + noise, rate=16_000, hiss_db=-36)
    assert estoi(dry, speech, 16_000) > 0.78
    assert high_speech_db(speech, talker[:, 0]) > -4
