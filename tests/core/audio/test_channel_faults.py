"""`process`, `live` and `check` say the same of the same channels."""

import warnings

import numpy as np
import pytest
import soundfile as sf
from support import lopsided
from virtual_devices import noise

from firbeam.core import InputError
from firbeam.core.audio.channel_faults import ChannelMonitor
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
