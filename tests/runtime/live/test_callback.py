"""The audio thread's own rules, which no device can show."""

import numpy as np
import pytest
from c_stages import needs_c
from support import allocations, convolve, lopsided
from virtual_devices import noise

from firbeam.runtime import Chain
from firbeam.runtime.device_rate import at_rate
from firbeam.runtime.live import ring
from firbeam.runtime.live.callback import Crossfade
from firbeam.runtime.live.native_callback import callback_for


@pytest.fixture
def _small_ring(monkeypatch):
    monkeypatch.setattr(ring, "_SAMPLES", 0)  # which leaves 8 s


@pytest.mark.usefixtures("_small_ring")
def test_a_reader_gets_every_frame_as_the_ring_wraps_and_a_late_one_counts_its_loss():
    beam, audio = lopsided(2), noise(200_000, 2)
    callback = callback_for(Chain([beam]), [1, 2], input_channels=2, output_channels=0)
    prompt, late = ring.Reader(callback.ring), ring.Reader(callback.ring)
    out = []
    for block in np.split(audio, np.cumsum([0, 1, 2, 7, 60_000, 5000, 60_000, 60_000])):
        callback.run(block, None, False)
        out.append(prompt.read()[1][:, 0])
    np.testing.assert_allclose(np.concatenate(out), convolve(beam, audio), atol=1e-6)
    assert (len(late.read()[1]), late.lost_frames, prompt.lost_frames) == (0, 200_000, 0)


@pytest.mark.parametrize(("count", "columns"), [(1, [0, 0]), (3, [0, 1, 2])])
def test_spare_output_channels_and_frames_are_silent_and_one_beam_fills_both_ears(count, columns):
    beams, audio = [lopsided(seed=seed) for seed in range(count)], noise(64, 7)
    out, expected = np.full((64, 4), np.nan, np.float32), np.zeros((64, 4))
    assert not callback_for(
        Chain(beams), range(1, 8), input_channels=7, output_channels=out.shape[1], frames=50
    ).run(audio, out, False)
    expected[:50, : len(columns)] = np.transpose([convolve(beams[n], audio[:50]) for n in columns])
    np.testing.assert_allclose(out, expected, atol=1e-6)


@needs_c
def test_no_audio_buffer_is_allocated_even_to_fade_or_to_mend_a_nan():
    block, out, callbacks = noise(2048, 8), np.empty((2048, 2), np.float32), []
    block[5, 5] = np.nan

    def prepare():
        beams = [lopsided(7), lopsided(7, 30)]
        callback = callback_for(Chain(beams), range(7, 0, -1), input_channels=8, output_channels=2)
        callback.next_beams.append(Crossfade(Chain([lopsided(7, 300), lopsided(7, 2)])))
        callbacks.append(callback)
        return [lambda: callback.run(block, out, False)]

    assert allocations(prepare) < out.nbytes
    assert (callbacks[-1].swaps, callbacks[-1].non_finite_samples) == (1, 1)


@pytest.mark.parametrize(
    ("design_hz", "device_hz"), [(48_000, 16_000), (44_100, 48_000), (48_000, 44_100)]
)
def test_interpolated_taps_keep_the_response_and_state_their_delay(design_hz, device_hz):
    beam = lopsided(3, rate=design_hz)
    fitted = at_rate(beam, device_hz)
    hz = np.linspace(0, 0.85 * min(design_hz, device_hz) / 2, 100)
    added_s = fitted.delay_samples / device_hz - beam.delay_samples / design_hz
    expected = beam.response(hz, 40) * np.exp(-2j * np.pi * hz * added_s)
    np.testing.assert_allclose(fitted.response(hz, 40), expected, atol=1e-4)
