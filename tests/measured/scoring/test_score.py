import json

import numpy as np
import pytest
from pystoi import stoi
from scipy.signal import firwin2, lfilter, resample_poly
from takes import hiss, save, voice

from firbeam.core import InputError
from firbeam.measured import score

SPEECH = voice()
NOISE = hiss((len(SPEECH), 3), -40)
MICS = SPEECH[:, None] + NOISE


@pytest.fixture
def scored(tmp_path):
    def run(beam, rate=8000, mics=MICS, **options):
        return score(
            save(tmp_path / "mics.wav", mics), save(tmp_path / "beam.wav", beam, rate), **options
        )

    return run


def test_half_the_noise_is_six_db_at_any_rate_level_delay_and_polarity(scored):
    beam = -0.25 * np.pad(resample_poly(SPEECH + NOISE[:, 1] / 2, 3, 1), (2400, 0))
    mic, result = scored(beam, 24000)
    assert (mic.name, mic.bands.band_gain_db) == ("mic 2", 0)
    assert result.bands.band_gain_db == pytest.approx(6.02, abs=0.5)
    assert result.bands.speech_level_db == pytest.approx((-12, -12), abs=0.3)
    assert result.delay_ms == 100


def test_a_tone_control_gains_nothing(scored):
    _, result = scored(lfilter([1], [1, -0.9], MICS[:, 0]), mic=1)
    assert abs(result.bands.band_gain_db) < 0.2
    assert np.ptp(result.bands.speech_level_db) > 15


@pytest.mark.parametrize(("speech_db", "noise_db"), [(0, -20), (-15, -15), (-12, 0)])
def test_the_high_level_is_that_of_the_speech_and_not_of_the_noise(tmp_path, speech_db, noise_db):
    def shelved(audio, db):
        gains = [1, 1, 10 ** (db / 20), 10 ** (db / 20)]
        return lfilter(firwin2(401, [0, 2900, 3100, 8000], gains, fs=16000), 1, audio)

    speech = voice(rate=16000)
    noise = hiss(len(speech), -25)
    beam = resample_poly(shelved(speech, speech_db) + shelved(noise, noise_db), 3, 1)
    mic, result = score(
        save(tmp_path / "mic.wav", speech + noise, 16000), save(tmp_path / "beam.wav", beam, 48000)
    )
    assert mic.high_speech_db == 0
    assert result.high_speech_db == pytest.approx(speech_db, abs=1)


def test_a_beam_at_a_lower_rate_is_said_to_have_lost_the_rest(tmp_path, caplog):
    mic = save(tmp_path / "mic.wav", resample_poly(MICS[:, 0], 2, 1), 16000)
    with caplog.at_level("INFO", "firbeam"):
        score(mic, save(tmp_path / "beam.wav", MICS[:, 0]))
    assert "lost the speech above 4000 Hz" in caplog.text


def test_hiss_above_the_speech_is_not_taken_for_it(scored):
    dull = lfilter(firwin2(201, [0, 2400, 2800, 4000], [1, 1, 0, 0], fs=8000), 1, SPEECH)
    _, result = scored(dull + NOISE[:, 1] / 10, mics=dull[:, None] + NOISE)
    assert result.high_speech_db is None


def test_intelligibility_is_that_of_the_aligned_signals(scored, tmp_path):
    beam = SPEECH + hiss(len(SPEECH), 0, seed=3)
    _, result = scored(beam[300:], reference=save(tmp_path / "clean.wav", np.pad(SPEECH, (777, 0))))
    expected = [stoi(SPEECH, beam, 8000, extended) for extended in (False, True)]
    assert [result.stoi, result.estoi] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("beam", "options", "message"),
    [
        (voice("interferer"), {}, "do not hold the same sound"),
        (0 * SPEECH, {}, "beam.wav is silent"),
        (SPEECH[:4000], {}, "too short"),
        (SPEECH, {"mic": 4}, "there is no mic 4"),
        (NOISE[:, 1], {"mics": NOISE}, "no speech or no pauses"),
    ],
)
def test_bad_input(scored, beam, options, message):
    with pytest.raises(InputError, match=message):
        scored(beam, **options)


def test_the_command_scores_each_channel_of_each_file(tmp_path, firbeam):
    save(tmp_path / "mics.wav", MICS)
    save(tmp_path / "two.wav", np.column_stack([MICS.mean(axis=1), MICS[:, 0]]))
    found = json.loads(firbeam("score", "mics.wav", "two.wav", "--json").stdout)
    gains = [beam["band_gain_db"] for beam in found["beams"]]
    assert gains == pytest.approx([10 * np.log10(3), 0], abs=0.6)
    shown = firbeam("score", "mics.wav", "two.wav").stdout
    assert "Loud-to-quiet gain" in shown
    assert "above 3150 Hz" in shown
