"""Learning keeps the whole voice, tells two voices apart, and says when it has not helped."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from conversations import estoi, high_speech_db
from scipy.signal import butter, oaconvolve, sosfiltfilt
from support import convolve, slow
from takes import UNEVEN_M, arrival, heard, hiss, mic_errors, rejection_db, save, voice

from firbeam.core import Array, FirbeamWarning, InputError
from firbeam.core.errors import without_warnings
from firbeam.design import Spec, baseline, design, design_bank, preset
from firbeam.design.preparation import prepare
from firbeam.design.rivals.self_check import self_checked
from firbeam.measured.learning import learn, sorting
from firbeam.runtime import read_audio
from firbeam.simulations import Scene, simulate_room

pytestmark = pytest.mark.filterwarnings("error")
ERRORS = mic_errors(5, seed=3)


def spec(look_deg=60, rate=8000, positions_m=UNEVEN_M, taps=24, **recordings):
    beam = {"look_deg": look_deg, "band_hz": [200, 0.45 * rate]}
    array = {"positions_m": positions_m}
    return Spec(
        sample_rate_hz=rate, taps=taps, array=array, beam=beam, recordings=recordings or None
    )


def placed(signal, azimuth_deg, rate=8000):
    return heard(signal, UNEVEN_M, azimuth_deg, errors=ERRORS, rate=rate)


def with_fan(audio, level_db=-20, rate=8000):
    return audio + placed(hiss(len(audio), level_db, 1), 130, rate) + hiss(audio.shape, -40, 2)


def two_voices(other_deg, other_db):
    first = voice()
    second = 10 ** (other_db / 20) * np.resize(voice("interferer"), len(first))
    return placed(first, 60) + placed(second, other_deg) + hiss((len(first), 5), -35)


def level_db(audio, band_hz, rate):
    return 20 * np.log10(
        sosfiltfilt(butter(4, band_hz, "band", fs=rate, output="sos"), audio).std()
    )


def lisping_take():
    """Vowels with nothing above 3 kHz, and between them an "s" that is silent below 4 kHz."""
    time_s = np.arange(64000) / 16000
    low, high = (
        butter(8, 3000, fs=16000, output="sos"),
        butter(8, 4200, "high", fs=16000, output="sos"),
    )
    vowels = sosfiltfilt(low, hiss(64000, 0, 4) * (time_s % 0.5 < 0.35))
    s = sosfiltfilt(high, hiss(64000, -8, 5) * (time_s % 0.5 > 0.38))
    return placed(vowels + s, 60, 16000) + hiss((64000, 5), -35), placed(s, 60, 16000)


def test_an_s_between_vowels_is_not_taken_for_noise(tmp_path):
    audio, s = lisping_take()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Learning did not help")  # there is only hiss to reject
        beam = design(spec(rate=16000, talker=save(tmp_path / "me.wav", audio, 16000)))
    before = np.mean([level_db(each, (4500, 7000), 16000) for each in s.T])
    assert level_db(convolve(beam, s), (4500, 7000), 16000) == pytest.approx(before, abs=1)
    assert beam.self_check.learned.bands_hz[-1] > 6000


@pytest.mark.parametrize(("other_deg", "other_db"), [(125, 3), slow(95, 0)])
def test_with_look_deg_the_other_voice_is_rejected(other_deg, other_db, tmp_path):
    beam = design(spec(talker=save(tmp_path / "both.wav", two_voices(other_deg, other_db))))
    wanted, unwanted = placed(voice("interferer"), 60), placed(voice(), other_deg)  # swapped
    own, plain = (rejection_db(each.taps, wanted, unwanted) for each in (beam, design(spec())))
    assert own > plain + 3


@pytest.mark.parametrize(("other_db", "stronger_deg"), [(-4, 60), (4, 115)])
def test_without_look_deg_both_are_named_and_the_stronger_is_taken(
    other_db, stronger_deg, tmp_path
):
    path = save(tmp_path / "both.wav", two_voices(115, other_db))
    with pytest.warns(FirbeamWarning, match=r"sources at \d+° and \d+°. The strongest"):
        found = prepare(spec(None, talker=path)).spec
    assert found.beam.look_deg == pytest.approx(stronger_deg, abs=4)


def test_a_look_between_two_voices_is_refused_with_both(tmp_path):
    audio = heard(voice(), UNEVEN_M, 30) + heard(
        np.resize(voice("interferer"), len(voice())), UNEVEN_M, 150
    )
    with pytest.raises(InputError, match=r"sources are at \d+° and \d+°, but look_deg is 90"):
        prepare(spec(90, talker=save(tmp_path / "both.wav", audio + hiss(audio.shape, -35))))


def error_db(found, true):
    alike = abs(np.vecdot(found, true)) ** 2 / np.vecdot(found, found) / np.vecdot(true, true)
    return 10 * np.log10(np.mean(1 - alike.real))


def test_channels_out_of_order_do_not_make_noise_of_the_talker(tmp_path):
    order, hz = [0, 3, 2, 1, 4], np.arange(300, 3400, 50.0)
    path = save(tmp_path / "me.wav", with_fan(placed(voice(), 60), -10)[:, order])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The talker's sound fits no direction")
        found = prepare(spec(None, taps=64, talker=path)).spec.learned
    assert error_db(found.talker_response(hz), (arrival(UNEVEN_M, hz, 60) * ERRORS)[:, order]) < -15


@pytest.mark.parametrize("kind", ["with silence", "with a noise take", "after a settling offset"])
def test_unusual_takes_teach_the_true_response(kind, tmp_path):
    noise, hz = hiss(32000, 0, 7), np.arange(250, 3400, 50.0)
    dry = {"with silence": np.pad(noise, 8000), "with a noise take": noise}.get(kind, voice())
    audio, recordings = with_fan(placed(dry, 60)), {}
    if kind == "with a noise take":
        recordings["noise"] = save(tmp_path / "fan.wav", with_fan(np.zeros((16000, 5))))
    if kind == "after a settling offset":
        audio += np.outer(np.exp(-np.arange(len(audio)) / 400), [25, -14, 3, 19, -22])
    found = prepare(spec(talker=save(tmp_path / "me.wav", audio), **recordings)).spec.learned
    assert error_db(found.talker_response(hz), arrival(UNEVEN_M, hz, 60) * ERRORS) < -20
    fan = arrival(UNEVEN_M, hz, 130) * ERRORS
    assert error_db(np.linalg.eigh(found.noise_covariance(hz))[1][..., -1], fan) < -15


def test_a_bank_names_the_beam_that_points_at_a_fan(tmp_path):
    fan = save(tmp_path / "fan.wav", with_fan(np.zeros((16000, 5)), 0))
    with pytest.warns(FirbeamWarning) as caught:
        design_bank(spec(noise=fan), [40, 130], baseline="delay-and-sum")
    assert [str(each.message)[:45] for each in caught] == [
        "The beam at 130° points at the recorded noise"
    ]


@pytest.mark.slow
def test_a_band_that_was_learned_wrongly_falls_back_to_the_geometry(tmp_path, monkeypatch):
    def wrong_at_the_top(*arguments):
        found, shares = right(*arguments)
        top = arguments[1] > 2200
        talker, rest = (
            np.where(top, shares.rest, shares.talker),
            np.where(top, shares.talker, shares.rest),
        )
        return found, shares._replace(talker=talker, rest=rest + 1e-3 * shares.rest)

    right, audio = sorting.sorted_bins, placed(voice(), 60)
    monkeypatch.setattr("firbeam.measured.learning.covariances.sorted_bins", wrong_at_the_top)
    wanted = spec(taps=48, talker=save(tmp_path / "me.wav", with_fan(audio)))
    with pytest.warns(FirbeamWarning, match="did not help at 2[05].*3175 Hz, so .* geometry there"):
        beam = design(wanted)
    before = level_db(audio[:, 2], (2600, 3400), 8000)
    assert level_db(convolve(beam, audio), (2600, 3400), 8000) > before - 4

    monkeypatch.setattr(learn._Estimator, "unhelpful_bands", lambda *_: np.zeros(1, bool))
    with pytest.warns(
        FirbeamWarning, match="lost the talker at .*3175 Hz. So this is the design with"
    ):
        beam = design(wanted)
    np.testing.assert_array_equal(beam.taps, design(wanted.replace(recordings=None)).taps)
    assert beam.self_check.learned == beam.self_check.unlearned


def test_the_self_check_says_no_to_a_dull_beam_and_to_a_worse_one(tmp_path):
    def no_rival(_):
        raise InputError("")

    prepared = prepare(spec(talker=save(tmp_path / "me.wav", with_fan(placed(voice(), 60)))))
    good = design(prepared.spec)
    dull = replace(good, taps=oaconvolve(good.taps, [[0.25, 0.5, 0.25]])[:, 1:-1])
    with pytest.warns(FirbeamWarning, match="loses the talker at .*3175 Hz: .* by up to"):
        self_checked(dull, prepared.held_back, no_rival)
    summed = replace(good, taps=baseline(spec(), "delay-and-sum").taps)
    with pytest.warns(FirbeamWarning, match="dB less than the geometry's. So this is the design"):
        assert self_checked(summed, prepared.held_back, design).spec.learned is None


REAL_TAKES = {
    "cmu-line7/an101.wav": (Array.line(7, 0.04), None),
    "cmu-line7/an103.wav": (Array.line(7, 0.04), None),
    "cmu-line8/an101.flac": (Array.line(8, 0.07), None),
    "boards/xmos7.flac": ("boards/xmos7.csv", None),
    "boards/ring4-two-talkers.flac": ("boards/ring4.csv", None),
    "boards/respeaker-usb4.flac": (Array.preset("respeaker-usb4"), "2-5"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_TAKES)
@without_warnings()
def test_a_real_talker_keeps_their_sibilants(name, data):
    array, channels = REAL_TAKES[name]
    array = Array.load(data / array) if isinstance(array, str) else array
    beam = design(
        Spec(array=array, taps=96, recordings={"talker": data / name, "channels": channels})
    )
    summed = baseline(beam.spec.replace(recordings=None), "delay-and-sum")
    audio = read_audio(data / name, channels=channels)[0]
    assert high_speech_db(convolve(beam, audio), convolve(summed, audio)) > -3


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README", "learning"])
@without_warnings()
def test_the_manuals_examples_improve_intelligibility(page, tmp_path):
    if page == "README":
        geometric = design(Spec(array={"preset": "respeaker-usb4"}, beam={"look_deg": 30}))
        scene = Scene(interferer=[{"level_db": -5}])
    else:
        geometric, scene = design(preset("speech")), Scene()
    rate, path = geometric.sample_rate_hz, tmp_path / "mix.wav"
    soundfile.write(path, simulate_room(geometric, scene).mix, rate, "FLOAT")
    learned = design(Spec(array=geometric.spec.array, recordings={"talker": path}))
    plain = design(
        learned.spec.replace(
            recordings=None, taps=None, beam={"look_deg": geometric.spec.beam.look_deg}
        )
    )
    mix, dry = read_audio(path)[0], voice(rate=rate)[rate // 2 : -rate // 2]
    own, *rivals = (estoi(dry, convolve(each, mix), rate) for each in (learned, plain, geometric))
    assert min(rivals) > 0.4  # so they are aligned
    assert own > max(rivals) + 0.005
