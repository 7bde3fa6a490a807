"""Arrays wherever Python takes files, with the same results."""

import json
import pickle
import warnings

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile
from takes import UNEVEN_M, heard, hiss, voice

from firbeam.core import Beamformer, FirbeamWarning, InputError
from firbeam.core.audio.files import open_audio
from firbeam.core.audio.sources import as_sources
from firbeam.design import Recordings, Spec, complete
from firbeam.measured import check_recording, score
from firbeam.runtime import read_audio

pytestmark = pytest.mark.filterwarnings("error")
RATE = 8000
CLEAN = 0.03 * voice()[: 3 * RATE]
TAKE = heard(CLEAN, UNEVEN_M, 60) + hiss((len(CLEAN), 5), -45)
SUMMED = Beamformer(
    taps=np.full((5, 1), 0.2), positions_m=UNEVEN_M, sample_rate_hz=RATE, delay_samples=0
)


def read(audio, rate=None):
    with open_audio(as_sources(audio, rate, "test"), None, None, None) as opened:
        return np.concatenate(list(opened.blocks)), opened.sample_rate_hz


def saved(path, audio, rate=RATE):
    soundfile.write(path, audio, rate, "DOUBLE")
    return path


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_what_scipy_reads_from_a_file_is_read_as_the_file_is(subtype, tmp_path):
    soundfile.write(path := tmp_path / "take.wav", np.tile(TAKE, (2, 1)), RATE, subtype)
    with warnings.catch_warnings(action="ignore"):  # of a chunk that scipy does not know
        pair = wavfile.read(path)
    (audio, rate), (expected, _) = read(pair), read_audio(path)
    assert rate == RATE
    assert np.array_equal(audio, expected)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        lambda audio: audio.astype(">f8"),
        lambda audio: list(audio.T),
        lambda audio: (each for each in audio.T),
        lambda audio: [audio[:, :2], (audio[:, 2:], RATE)],
        lambda audio: audio.tolist(),
        lambda audio: [audio],
    ],
)
def test_every_form_gives_the_same_samples(form):
    assert np.array_equal(read(form(TAKE), RATE)[0], TAKE.astype(np.float32))


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (TAKE, None, r"rate of the test array is not known. Give sample_rate_hz"),
        (TAKE, 44.1, "sample rate of 44.1 Hz"),
        (TAKE.T, RATE, r"\(5, 24000\), which means 24000 channels. Transpose it"),
        (TAKE[None], RATE, r"is \(1, 24000, 5\). Give \(frames, channels\)"),
        (TAKE[:0], RATE, r"is \(0, 5\)"),
        ((TAKE * 32768).astype(int), RATE, "int64 values .* no full scale"),
        (TAKE + 0j, RATE, "complex128 values"),
        ([TAKE[:, 0], TAKE[1:, 1]], RATE, "test array 2 is shorter than test array 1"),
        ([(TAKE, 8000), (TAKE, 16000)], None, "test array 2 is at 16000 Hz"),
        (None, RATE, "Cannot use None as audio"),
        ([], RATE, "No audio was given"),
    ],
)
def test_a_wrong_array_is_refused_with_the_fix(audio, rate, message):
    with pytest.raises(InputError, match=message):
        read(audio, rate)


def test_nans_are_silence_and_the_array_is_left_alone():
    audio = TAKE.astype(np.float32)
    audio[7, 1], audio[9, 2] = np.nan, np.inf
    with pytest.warns(FirbeamWarning, match="2 NaN or infinite samples in the test array"):
        assert read(audio, RATE)[0][7, 1] == 0
    assert np.isnan(audio[7, 1])


def test_floats_on_the_scale_of_integers_get_a_warning():
    with pytest.warns(FirbeamWarning, match="divide it by 32768"):
        read(32768 * TAKE, RATE)


def test_check_finds_the_same_in_an_array(tmp_path):
    swapped = TAKE[:, [0, 3, 2, 1, 4]]
    result = check_recording(SUMMED, swapped, sample_rate_hz=RATE)
    assert result == check_recording(SUMMED, saved(tmp_path / "take.wav", swapped))
    assert result.order_fits is False


def test_scores_are_the_same_and_the_reference_may_be_beside_the_mics(tmp_path):
    take, beam = np.column_stack([CLEAN, TAKE[:, :3]]), TAKE.mean(axis=1).repeat(2)
    path, beam_path = saved(tmp_path / "take.wav", take), saved(tmp_path / "b.wav", beam, 2 * RATE)
    files = score(path, beam_path, reference=path, reference_channel=1)
    arrays = score(take, (beam, 2 * RATE), reference=take, reference_channel=1, sample_rate_hz=RATE)
    assert [each.name for each in arrays] == ["mic 3", "the beam array"]
    for one, other in zip(files, arrays, strict=True):
        assert one.as_dict() | {"name": ""} == other.as_dict() | {"name": ""}


def test_learning_is_the_same_and_its_design_stands_alone(tmp_path):
    plain, noise = Spec(array={"positions_m": UNEVEN_M}, taps=8), hiss((2 * RATE, 5), -45, 1)
    paths = {"talker": saved(tmp_path / "t.wav", TAKE), "noise": saved(tmp_path / "n.wav", noise)}
    arrays = {"talker": TAKE, "noise": noise, "sample_rate_hz": RATE}
    expected, spec = (complete(plain.replace(recordings=each)) for each in (paths, arrays))
    assert (spec.sample_rate_hz, spec.beam) == (RATE, expected.beam)
    assert spec.learned.model_dump_json() == expected.learned.model_dump_json()
    assert pickle.loads(pickle.dumps(spec)).replace(taps=9).learned

    taps = {"taps": np.eye(5, 8), "sample_rate_hz": RATE, "delay_samples": 0}
    Beamformer(**taps, positions_m=UNEVEN_M, spec=spec).save(path := tmp_path / "design.json")
    assert json.loads(path.read_text())["spec"]["recordings"]["talker"] == ["<the talker array>"]
    reopened = Beamformer.load(path).spec
    assert complete(reopened).learned
    with pytest.raises(InputError, match="learned from the talker array, and its file holds no"):
        complete(reopened.replace(beam={"look_deg": 50}))
    with pytest.raises(InputError, match="this spec holds arrays"):
        spec.save(tmp_path / "spec.toml")


def test_the_rate_is_a_key_of_the_recordings_only_beside_arrays():
    with pytest.raises(InputError, match="rate of the talker array is not known"):
        Recordings(talker=TAKE)
    with pytest.raises(InputError, match=r"unknown key 'sample_rate_hz'. It belongs at the top"):
        Recordings(talker="me.wav", sample_rate_hz=RATE)
