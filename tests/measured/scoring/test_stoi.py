import numpy as np
import pytest
from pystoi import stoi
from takes import hiss, voice

from firbeam.measured.scoring.gains import intelligibility


@pytest.mark.parametrize(("rate", "repeats"), [(8000, 1), (10000, 4), (16000, 1), (44100, 1)])
def test_both_indices_are_those_of_pystoi(rate, repeats):
    """Four repeats span several blocks, and the quiet one has more frames that count as pauses."""
    clean = np.concatenate([voice(rate=rate) * gain for gain in (1, 0.03, 0.5, 2)[:repeats]])
    heard = clean + np.resize(voice("interferer", rate), len(clean)) + hiss(len(clean), -10)
    expected = [stoi(clean, heard, rate, extended) for extended in (False, True)]
    assert intelligibility(clean, heard, rate) == pytest.approx(expected, abs=1e-6)


def test_silence_is_not_intelligible():
    assert intelligibility(voice(), 0 * voice(), 8000) == (0, 0)


@pytest.mark.parametrize("clean", [hiss(100, 0), np.pad(hiss(2000, 0), 8000), np.zeros(8000)])
def test_too_little_speech_has_no_index(clean):
    assert intelligibility(clean, hiss(len(clean), 0, seed=1), 8000) == (None, None)
