"""`process`, `live` and `check` say the same of the same channels."""

import pickle
import re
import warnings

import numpy as np
import pytest
import soundfile as sf
from support import lopsided
from takes import UNEVEN_M, heard, hiss, voice
from virtual_devices import noise

from firbeam.core import InputError
from firbeam.core.audio.channel_faults import ChannelMonitor, ChannelStatistics
from firbeam.design import Spec, design
from firbeam.measured import check_recording
from firbeam.runtime import process_file


def said(work, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **options)
    return [str(each.message) for each in caught]


def monitor(audio, mics, *, is_continuous=True):
    def run():
        watching = ChannelMonitor(audio.shape[1], 8000, mics, is_continuous=is_continuous)
        for block in np.array_split(audio, 37):
            watching.add(block)
        watching.finish()

    return said(run)


@pytest.mark.parametrize(
    ("mix", "start"),
    [
        (
            np.diag([1, 0, 0, 0, 1]),
            "Mics 1-3 (channels 2-4) are silent: no signal. Channels 1 and 5,",
        ),
        (
            np.diag([0, 1, 1, 0.01, 0]),
            "Mic 3 (channel 4) is silent: 40 dB under the loudest. Check",
        ),
        (np.eye(5)[:, [0, 1, 2, 1, 4]] * [1, 1, 1, -0.7, 1], "Channels 2 and 4 carry the same"),
    ],
)
def test_one_judgement(tmp_path, mix, start):
    beam, path, audio = lopsided(3), tmp_path / "in.wav", noise(24_000, 5) @ mix
    sf.write(path, audio, 8000, "FLOAT")
    [processing] = said(process_file, beam, path, tmp_path / "out.wav", channels="2-4")
    [finding] = check_recording(beam, path, channels="2-4").findings
    [listening] = monitor(audio, [2, 3, 4])
    assert all(text.startswith(start) for text in (processing, finding.message, listening))


def test_process_proposes_no_channels(tmp_path):
    sf.write(tmp_path / "in.wav", noise(100, 5), 8000)
    with pytest.raises(InputError, match=r"5 channels.*3 mics\. Say which[^\d]*$"):
        process_file(lopsided(3), tmp_path / "in.wav", tmp_path / "out.wav")


def test_a_late_start_and_a_tap_on_one_mic_are_no_faults():
    audio = noise(64_000, 3) / 1000
    audio[:20_000], audio[41_000:41_200, 1] = 0, noise(200, 1)[:, 0] * 3
    assert monitor(audio, [1, 2, 3], is_continuous=False) == []


def test_a_mic_that_dies_later_is_named_once():
    audio = noise(8000 * 70, 2)
    audio[8000 * 30 :, 1] = 0
    [message] = monitor(audio, [1, 2], is_continuous=False)
    assert message.startswith("Channel 2 is silent")


def test_a_rotation_shows_even_while_the_playback_channels_carry_music():
    audio = noise(24_000, 6)
    audio[:, :4] = audio[:, :1] + noise(24_000, 4, seed=2) / 10
    assert monitor(audio, [1, 2, 3, 4]) == []
    [message] = monitor(np.roll(audio, 3, axis=1), [1, 2, 3, 4])
    assert "channels 4,5,6,1, not 1,2,3,4" in message


def talk(mics=4, seconds=5):
    """A voice with pauses at 8 kHz, over a floor 30 dB down. The mics' gains differ by 6 dB."""
    positions_m = np.random.default_rng(mics).uniform(-0.06, 0.06, (mics, 3))
    audio = heard(np.resize(voice(), 8000 * seconds), positions_m, 70)
    return 0.03 * (audio + hiss(audio.shape, -30)) * np.geomspace(0.7, 1.4, mics)


def faults(audio, blocks=7):
    statistics = ChannelStatistics(audio.shape[1], 8000)
    for block in np.array_split(audio, blocks):
        statistics.add(block)
    return statistics.faults(range(1, audio.shape[1] + 1))


def kinds(audio):
    return [(finding.kind, *finding.channels) for finding in faults(audio)]


@pytest.mark.parametrize("level_db", [-42, -30, 10])
@pytest.mark.parametrize(("mics", "noisy"), [(2, [1]), (4, [3]), (4, [1, 2]), (7, [2, 7])])
def test_mics_that_hiss_are_named_however_loudly(mics, noisy, level_db):
    audio = talk(mics)
    audio[:, np.subtract(noisy, 1)] += hiss((len(audio), len(noisy)), level_db, seed=1)
    assert kinds(audio) == [("noisy", number) for number in noisy]


def test_a_buzz_is_noise_but_more_gain_or_a_fan_behind_a_head_is_not():
    audio, time_s = talk(), np.arange(40_000) / 8000
    audio[:, 1] += 0.02 * (50 * time_s % 1)
    assert kinds(audio) == [("noisy", 2)]
    assert kinds(talk() * [1, 5, 1, 1]) == []
    shaded = talk(2)
    shaded[1:, 0] += np.diff(hiss(len(shaded), -49, seed=1))
    assert kinds(shaded) == []


def test_every_command_names_a_noisy_mic(tmp_path):
    beam, path, audio = lopsided(3), tmp_path / "in.wav", np.pad(talk(3), ((0, 0), (1, 0)))
    audio[:, 2] += hiss(len(audio), -32, seed=1)
    sf.write(path, audio, 8000, "FLOAT")
    [processing] = said(process_file, beam, path, tmp_path / "out.wav", channels="2-4")
    checking = check_recording(beam, path, channels="2-4").findings[0].message
    [listening] = monitor(audio, [2, 3, 4])
    for text in (processing, checking, listening):
        assert text.startswith("Mic 2 (channel 3) is noisy")


@pytest.mark.parametrize(
    ("mics", "dead", "left_db"),
    [(4, [3], -400), (5, [1], -60), (2, [2], -400), (4, [3, 4], -95), (4, [1, 2, 3], -400)],
)
def test_mics_that_die_are_named_with_the_time(mics, dead, left_db):
    audio = talk(mics)
    audio[13_600:, np.subtract(dead, 1)] = hiss((26_400, len(dead)), left_db, seed=1)
    assert kinds(audio) == [("dropout", number) for number in dead]
    time_s = re.search(r"dies at ([\d.]+) s", faults(audio, blocks=301)[0].message)[1]
    assert float(time_s) == pytest.approx(1.7, abs=0.2)


def test_a_loose_contact_is_one_dropout():
    audio = talk()
    for start in range(8000, 24_000, 3200):
        audio[start : start + 1600, 0] = 0
    [finding] = faults(audio)
    assert finding.message.startswith("Channel 1 drops out from 1 s to 2.8 s")


def test_a_gap_in_every_channel_or_a_gust_on_one_is_no_dropout():
    gapped, gusty = talk(), talk(2)
    gapped[8000:20_000] = 0
    gusty[:6000, 0] += hiss(6000, -15, seed=1)
    assert kinds(gapped) == kinds(gusty) == []


def test_a_long_take_is_judged_in_constant_memory():
    statistics, minute, sizes = ChannelStatistics(3, 8000), talk(3, 60), []
    for gains in [[1, 1, 1]] * 7 + [[1, 0, 1]]:
        statistics.add(minute * gains)
        sizes.append(len(pickle.dumps(statistics)))
    assert max(sizes) < 1.2 * sizes[0]
    [finding] = statistics.faults([1, 2, 3])
    assert float(re.search(r"2 dies at ([\d.]+) s", finding.message)[1]) == pytest.approx(
        420, abs=1
    )


def test_process_sees_a_fault_that_begins_between_its_rounds():
    dying, hissing = talk(3, 30), talk(3, 30)
    dying[8000 * 20 :, 1] = 0
    hissing[8000 * 20 :, 1] += hiss(80_000, -25, seed=1)
    for audio, start in ((dying, "Channel 2 is silent"), (hissing, "Channel 2 is noisy")):
        [message] = monitor(audio, [1, 2, 3], is_continuous=False)
        assert message.startswith(start)


def test_learning_refuses_a_take_in_which_a_mic_dies(tmp_path):
    audio = talk(5)
    audio[20_000:, 3] = 0
    sf.write(tmp_path / "take.wav", audio, 8000, "FLOAT")
    spec = Spec(array={"positions_m": UNEVEN_M}, recordings={"talker": tmp_path / "take.wav"})
    with pytest.raises(InputError, match=r"Channel 4 dies at 2\.5 s"):
        design(spec)
