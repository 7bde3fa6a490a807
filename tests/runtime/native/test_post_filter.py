"""The post-filter and the beams in the frame, held to their models frame by frame."""

import numpy as np
import pytest
from c_stages import CStage, empty_frame, error_db, needs_c
from plane_waves import RATE, beam_at, hum, talk
from takes import hiss

from firbeam.runtime.stages.beams import FixedBeams
from firbeam.runtime.stages.frame import frame_hz, frame_stft, speech_bins
from firbeam.runtime.stages.post_filter import NoiseEstimator, PostFilter

pytestmark = needs_c


@pytest.fixture(scope="module")
def beams():
    return [beam_at(look_deg) for look_deg in (20, 130, 250)]


@pytest.fixture(scope="module")
def spectra():
    audio = talk("talker", 130, 1) + hum(1) + hiss((RATE, 5), -70)
    return np.concatenate(list(frame_stft(RATE).of_blocks([audio])))


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("source", ["estimators", "echo", "beam"])
def test_both_match_their_models(beams, spectra, channels, source):
    """One channel changes its beam halfway. The noise comes from each of its three sources."""
    hz, random = frame_hz(beams[0], RATE), np.random.default_rng(0)
    estimators = [NoiseEstimator(beam, beam, hz, ()) for beam in beams if source != "beam"]
    post_filter = PostFilter(estimators, hz, speech_bins(beams[0], hz), 5, channels, 15)
    frame, models = (
        empty_frame(len(hz), 5, channels),
        [FixedBeams(beams, hz, channels), post_filter],
    )
    in_c = [CStage(model.c_name, model.tables, frame, rate_hz=RATE, beams=3) for model in models]
    for number, frame.mics[0] in enumerate(spectra):
        power = np.abs(frame.mics[0, :, :1]) ** 2
        frame.chosen = 1 + number // 40 if channels == 1 else 0
        frame.beam_offsets[:] = random.normal(size=channels)
        frame.beam_noise[:] = power * random.uniform(0, 1, frame.beam_noise.shape)
        frame.echo[:] = power[:, 0] * random.uniform(0, 1.5, len(hz)) * (source == "echo")
        for model, stage in zip(models, in_c, strict=True):
            theirs = stage.update(frame)
            model.update(frame)
            assert error_db(theirs.beams, frame.beams) < -60
            np.testing.assert_allclose(theirs.beam_offsets, frame.beam_offsets, rtol=1e-6)
