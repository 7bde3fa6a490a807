"""Each mechanism of the signal layer, against the formula that defines it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from takes import arrival, hiss, voice

from firbeam.core.acoustics.propagation import SoundField, towards
from firbeam.core.dsp.clipping import MOST_CLIPPED, clipped_share
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.dsp.covariance import output_power, robust_mvdr, summed_outer, whitener
from firbeam.core.dsp.direction import matched_filters, phase_fits, steered_powers
from firbeam.core.dsp.fourier import Remembered
from firbeam.core.dsp.stft import Analysis, Stft, Synthesis
from firbeam.core.dsp.windows import sine
from firbeam.core.spec import Spec

MICS_M = np.array([[0.07, 0.01, 0], [0, 0.08, 0], [-0.06, 0.02, 0], [0.04, -0.05, 0]])
HZ = np.linspace(300, 3000, 12)
AROUND = towards(np.arange(360.0))


def test_a_frame_is_the_windowed_transform_less_its_offset():
    audio, window = hiss((64, 2), 0) + np.array([3, -1]), sine(16)
    [spectra] = Stft(window, 32).of_blocks([audio])
    for frame in (0, 3, 6):
        part = audio[8 * frame :][:16]
        offset = np.linalg.lstsq(window[:, None], window[:, None] * part, rcond=None)[0]
        turns = np.exp(-2j * np.pi * np.outer(np.arange(17), np.arange(16)) / 32)
        np.testing.assert_allclose(
            spectra[frame], turns @ (window[:, None] * (part - offset)), atol=1e-12
        )


@given(cuts=st.lists(st.integers(0, 200), max_size=10))
def test_streams_and_whole_signals_get_the_same_frames(cuts):
    audio, stft = hiss((200, 3), 0) + 2, Stft(sine(16))
    stream = Analysis(stft, 3)
    pushed = [stream.spectra.copy() for hop in np.split(audio, 25) if stream.push(hop)]
    whole = np.concatenate(list(stft.of_blocks(np.split(audio, sorted(cuts)))))
    np.testing.assert_allclose(pushed[1:], whole, atol=1e-12)


def test_synthesis_undoes_analysis_a_frame_late():
    audio, stft = hiss((160, 2), 0) + 5, Stft(sine(16))
    analysis, synthesis, out = Analysis(stft, 2), Synthesis(stft, 2), []
    for hop in np.split(audio, 20):
        out.append(synthesis.ready.copy())
        analysis.push(hop)
        synthesis.push(analysis.spectra, analysis.offsets)
    np.testing.assert_allclose(np.vstack(out)[16:], audio[:-16], atol=1e-12)


def test_covariances_and_weights_follow_the_stated_convention():
    look, other = arrival(MICS_M, HZ, 40), arrival(MICS_M, HZ, 200)
    spectra = hiss((50, 12, 1), 0) * other + hiss((50, 12, 4), -30, 1)
    noise = summed_outer(spectra) / 50
    assert noise[5, 0, 1] == pytest.approx(np.mean(spectra[:, 5, 0] * spectra[:, 5, 1].conj()))
    weights = robust_mvdr(look, noise, np.full(12, -10.0))
    np.testing.assert_allclose(np.sum(weights.conj() * look, axis=1), 1)
    passed = np.mean(np.abs(np.sum(weights.conj() * spectra, axis=2)) ** 2, axis=0)
    np.testing.assert_allclose(output_power(weights, noise), passed)
    assert passed.max() < 0.01
    white = whitener(noise, 0)
    np.testing.assert_allclose(
        white @ noise @ white.conj().mT / np.trace(noise, axis1=1, axis2=2)[:, None, None],
        np.tile(np.eye(4) / 4, (12, 1, 1)),
        atol=1e-9,
    )


def test_a_models_diffuse_sound_is_the_mean_over_its_own_steering():
    from firbeam.core.acoustics.sphere import even_directions

    errors = {"gain_db": [1, -2, 0, 3], "delay_us": [40, -70, 0, 15]}
    spec = Spec(array={"positions_m": MICS_M}, beam={"look_deg": 0}, calibration=errors)
    steering = spec.acoustics.far.steering(HZ, even_directions(4000))
    mean = np.einsum("fdm,fdn->fmn", steering, steering.conj()) / 4000
    np.testing.assert_allclose(spec.acoustics.noise(HZ), mean, atol=2e-3)


@pytest.mark.parametrize("delay", [-7.3, 0.0, 11.6])
def test_a_delay_is_found_between_samples_with_its_sign(delay):
    cross = np.exp(-2j * np.pi * np.arange(65) / 128 * delay)
    lag, height = peak_lag(cross_correlation(cross, 8 * 128))
    assert lag / 8 == pytest.approx(delay, abs=0.02)
    turns = np.exp(2j * np.pi * np.arange(65) / 128 * round(lag) / 8)
    assert height == pytest.approx(np.sum(cross * turns).real - 0.5)  # 0 Hz counts half
    assert abs(peak_lag(cross_correlation(cross, 128), reach=3)[0]) <= 4
    for reach in (5.5, 60):
        few, whole = cross_correlation(cross, 8 * 128, reach), cross_correlation(cross, 8 * 128)
        assert len(few) < 130
        np.testing.assert_allclose(peak_lag(few, reach), peak_lag(whole, reach), rtol=1e-5)


def test_the_finder_takes_the_acoustic_model():
    """These delays would move the talker by over 10° if the model were ignored."""
    delay_us = np.array([60, -60, -50, 50])
    spec = Spec(
        array={"positions_m": MICS_M}, beam={"look_deg": 0}, calibration={"delay_us": delay_us}
    )
    heard = arrival(MICS_M, HZ, 245) * np.exp(-2e-6j * np.pi * np.outer(HZ, delay_us))
    covariance = heard[:, :, None] * heard[:, None].conj()

    def found_deg(model):
        powers = steered_powers(matched_filters(model, HZ, AROUND), heard)
        return powers.sum(axis=0).argmax(), phase_fits(model, HZ, covariance, AROUND)[0].argmax()

    assert found_deg(spec.acoustics.far) == (245, 245)
    assert np.abs(np.subtract(found_deg(SoundField(MICS_M, 343)), 245)).min() > 10


SPEECH = 0.02 * voice()[4000:20_000] + hiss(16_000, -70)
TIME = np.arange(16_000)


@pytest.mark.parametrize(
    "audio",
    [
        (40 * SPEECH).clip(-1, 1),
        SPEECH.clip(-0.03, 0.03),
        SPEECH.clip(max=0.04) + 0.2,
        SPEECH.clip(-0.05, 0.05) + hiss(16_000, -110),
        hiss(16_000, -9).clip(-1, 1),
    ],
    ids=["full scale", "turned down since", "one side", "dithered since", "noise"],
)
def test_clipping_is_found_at_any_level(audio):
    [share] = clipped_share(audio[:, None])
    assert share > MOST_CLIPPED
    at_rails = np.isclose(audio, audio.max(), atol=3e-5) | np.isclose(audio, audio.min(), atol=3e-5)
    assert share == pytest.approx(at_rails.mean(), rel=0.1)


@pytest.mark.parametrize(
    "audio",
    [
        SPEECH,
        100 * SPEECH,
        np.where(TIME < 2000, 0, 0.05 + SPEECH / 10),
        np.where(TIME % 4000 < 500, 0, 0.05 + SPEECH / 10),
        np.where(TIME < 2000, -0.3, SPEECH),
        np.full(16_000, 0.01),
        np.round(hiss(16_000, -6)) / 2**15,
        0.5 * np.sin(2 * np.pi * TIME / 8),
        np.round(300 * np.sin(2 * np.pi * TIME / 320)) / 2**15,
    ],
    ids=["speech", "loud", "late offset", "gaps", "settling", "stuck", "dither", "tone", "hum"],
)
def test_other_audio_is_not_called_clipped(audio):
    assert clipped_share(audio[:, None]) < MOST_CLIPPED


def test_a_remembered_spectrum_is_made_once_for_each_grid_and_cannot_be_spoiled():
    calls = []
    spectrum = Remembered(lambda hz: calls.append(hz) or np.exp(1j * hz))
    grids = [np.linspace(0, top, 1500) for top in (1, 2, 1, 2, 3, 4, 5, 1)]
    for hz in grids:
        np.testing.assert_array_equal(spectrum(hz), np.exp(1j * hz))
    assert [hz[-1] for hz in calls] == [1, 2, 3, 4, 5, 1]
    with pytest.raises(ValueError, match="read-only"):
        spectrum(grids[0])[0] = 0
