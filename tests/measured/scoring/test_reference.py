"""The clean speech: which channel holds it, and a delay that changes between files."""

import json
import tracemalloc

import numpy as np
import pytest
import soxr
from pystoi import stoi
from scipy.signal import fftconvolve
from takes import hiss, save, voice

from firbeam.core import FirbeamWarning, InputError
from firbeam.measured import score
from firbeam.measured.scoring import alignment

pytestmark = pytest.mark.filterwarnings("error::firbeam.core.FirbeamWarning")

RATE = 8000
CLEAN = np.concatenate([voice(), voice("interferer")])
ROOM = np.r_[1, np.zeros(40), hiss(1600, -26, seed=9) * np.exp(-np.arange(1600) / 300)]
HEARD = fftconvolve(CLEAN, ROOM)[: len(CLEAN)]
MICS = HEARD[:, None] + hiss((len(CLEAN), 3), -3)
BEAM = MICS.mean(axis=1)
ESTOI = [stoi(CLEAN, each, RATE, True) for each in (MICS[:, 1], BEAM)]


@pytest.fixture
def scored(tmp_path):
    def run(mics=MICS, beam=BEAM, clean=CLEAN, **options):
        named = {"mics": mics, "beam": beam, "clean": clean}
        *paths, reference = (save(tmp_path / f"{name}.wav", x) for name, x in named.items())
        return score(*paths, reference=reference, **options)

    return run


def estoi(scores):
    return [each.estoi for each in scores]


def without(audio, *spans_s):
    lost = [np.arange(round(at * RATE), round((at + span) * RATE)) for at, span in spans_s]
    return np.delete(audio, np.concatenate(lost), axis=0)


@pytest.mark.slow
def test_the_command_asks_for_the_headsets_channel(tmp_path, firbeam):
    save(tmp_path / "take.wav", np.column_stack([MICS[:, 0], CLEAN, MICS[:, 1:]]))
    save(tmp_path / "beam.wav", BEAM)
    command = "score", "take.wav", "beam.wav", "--reference", "take.wav"
    asked = firbeam(*command, "--channels", "1,3,4", status=2).stderr
    assert "--reference-channel N. Besides the mics it has channel 2." in asked
    found = json.loads(firbeam(*command, "--reference-channel", 2, "--json").stdout)
    assert found["mic"]["name"] == "mic 3"  # the middle of the others
    assert [found["mic"]["estoi"], found["beams"][0]["estoi"]] == pytest.approx(ESTOI, abs=1e-3)


def test_copies_of_one_channel_need_no_choice(scored):
    assert estoi(scored(clean=np.column_stack([CLEAN, CLEAN]))) == pytest.approx(ESTOI, abs=1e-3)


def test_a_mic_as_the_reference_is_warned_of(scored, tmp_path):
    with pytest.warns(FirbeamWarning, match="sounds the same as mic 2"):
        scored(clean=MICS[:, 1])
    take, beam = tmp_path / "mics.wav", tmp_path / "beam.wav"
    with pytest.warns(FirbeamWarning, match="channel 1, is one of the mics"):
        score(take, beam, channels="1-3", reference=take, reference_channel=1)


def test_a_channel_that_is_not_there(scored, tmp_path):
    for channel in (0, 2):
        with pytest.raises(InputError, match=f"no channel {channel}. Correct --reference-channel"):
            scored(reference_channel=channel)
    with pytest.raises(InputError, match="Give that file too"):
        score(tmp_path / "mics.wav", tmp_path / "beam.wav", reference_channel=1)


@pytest.mark.parametrize(
    ("spans_s", "total_ms"),
    [([(6.3, 0.032)], 32), ([(2.1, 0.128), (5, 0.016), (12.4, 0.064)], 208), ([(4, 1.5)], 1500)],
)
@pytest.mark.parametrize("loser", ["array", "headset"])
def test_lost_blocks_are_followed_and_named(scored, spans_s, total_ms, loser):
    mics, beam, clean = (without(each, *spans_s) for each in (MICS, BEAM, CLEAN))
    with pytest.warns(FirbeamWarning, match=f"delay of mic 2 .* changes, .* by {total_ms} ms"):
        found = scored(mics, beam) if loser == "array" else scored(clean=clean)
    expected = [stoi(clean, each, RATE, True) for each in (mics[:, 1], beam)]
    assert estoi(found) == pytest.approx(expected, abs=0.01)


def test_a_beam_that_lost_a_block_keeps_its_gains(scored):
    whole = scored()[1]
    with pytest.warns(FirbeamWarning, match=r"beam.wav behind .* first at 5\.[01] s"):
        cut = scored(beam=without(BEAM, (5, 0.1)))[1]
    assert cut.bands.band_gain_db == pytest.approx(whole.bands.band_gain_db, abs=0.2)
    assert cut.bands.speech_level_db == pytest.approx(whole.bands.speech_level_db, abs=0.2)
    assert cut.delay_ms == 0


@pytest.mark.parametrize("ppm", [-1000, 500])
def test_clocks_that_drift_are_followed(scored, ppm):
    clean = soxr.resample(CLEAN, RATE, RATE * (1 + ppm / 1e6))
    with pytest.warns(FirbeamWarning, match="changes"):
        assert estoi(scored(clean=clean)) == pytest.approx(ESTOI, abs=0.01)


def test_a_gap_too_long_to_follow_is_warned_of(scored):
    with pytest.warns(FirbeamWarning, match="Could not match mic 2"):
        scored(clean=without(CLEAN, (6, 3)))


def test_a_reference_is_found_late_in_a_take(scored, monkeypatch):
    monkeypatch.setattr(alignment, "_HEAD_S", 3)
    mics = np.vstack([hiss((5 * RATE, 3), -3, seed=4), MICS])
    assert estoi(scored(mics, mics.mean(axis=1))) == pytest.approx(ESTOI, abs=1e-3)


def test_the_ends_of_unrelated_files_do_not_match(scored):
    """Both are cut off in a loud hum, which makes the same click."""
    hum = 30 * np.cos(2 * np.pi * 50 * np.arange(4 * RATE) / RATE)
    first, second = (hum + voice(name)[: len(hum)] / 10 for name in ("talker", "interferer"))
    with pytest.raises(InputError, match="do not hold the same sound"):
        scored(np.c_[first], first, second)


@pytest.mark.slow
def test_ten_minutes_need_a_few_copies_of_the_audio(tmp_path):
    clean = np.resize(CLEAN, 600 * RATE)
    mic = save(tmp_path / "mic.wav", clean + hiss(len(clean), -3))
    reference = save(tmp_path / "clean.wav", clean)
    tracemalloc.start()
    score(mic, mic, reference=reference)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 250e6
