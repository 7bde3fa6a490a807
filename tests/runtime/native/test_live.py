"""The audio callback in C, against its model."""

import json

import numpy as np
import pytest
import soundfile as sf
from c_stages import needs_c
from support import lopsided
from virtual_devices import noise, place_in

from firbeam.runtime import Chain
from firbeam.runtime.live import ring
from firbeam.runtime.live.callback import Crossfade, NumpyCallback
from firbeam.runtime.live.native_callback import NativeCallback
from firbeam.runtime.live.playback import Joiner, PlaybackInput, PlaybackQueue
from firbeam.runtime.live.sound_cards import Route
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.native.structs import pointer_to

pytestmark = needs_c


def test_it_picks_joins_fades_limits_and_counts_as_its_model_does(monkeypatch):
    monkeypatch.setattr(ring, "_SAMPLES", 0)  # which leaves 8 s, so it wraps
    audio, played, results = 9 * noise(70_000, 4), noise(70_000, 3)[::-1].copy(), []
    audio[[5, 6000], [0, 3]] = np.nan, np.inf
    cuts = np.sort(np.random.default_rng(0).integers(0, len(audio), 60))
    for kind in (NativeCallback, NumpyCallback):
        second = PlaybackInput(Route(None, None, 8000, 3, 0, (), (3,)), 8000, 0.03)
        chain, out = Chain(lopsided(3)), np.full((len(audio), 3), np.nan, np.float32)
        sizes = {"input_channels": 4, "output_channels": 3, "frames": 69_000}
        callback = kind(chain, [4, 1], joiner=Joiner(4, second), **sizes)
        for number, part in enumerate(np.split(np.arange(len(audio)), cuts)):
            if kind is NativeCallback:
                function, state = second.in_c
                function(pointer_to(played[part]), ffi.NULL, len(part), ffi.NULL, 0, state)
            else:
                second.run(played[part], None, False)
            if number == 20:
                callback.next_beams.append(Crossfade(Chain(lopsided(3, 50, seed=1))))
            is_wanted = callback.run(audio[part], out[part[0] : part[-1] + 1], number % 25 == 0)
        counts = callback.dropouts, callback.non_finite_samples, callback.swaps, callback.frames
        assert (is_wanted, *counts) == (False, 3, 2, 1, 69_000)
        results.append([out, callback.ring.mics, callback.ring.beams, callback.ring.unused])
    assert np.abs(results[0][0]).max() == 1
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("written", [157, 160, 163])
def test_the_playback_queue_jumps_and_rests_as_its_model_does(written):
    """The writer is slow, in step or fast, and is gone for three seconds."""
    model, twin = PlaybackQueue(1, 8000, 0.03), PlaybackQueue(1, 8000, 0.03)
    read, state = library("playback.h").fb_playback_read, ffi.new("fb_playback *", twin.c_fields)
    found, expected = np.empty((2, 1200, 160, 1), np.float32)
    for number in range(1200):
        for queue in () if 600 < number < 750 else (model, twin):
            queue.loop.write(np.float32(number * written + np.arange(written))[:, None])
        read(state, pointer_to(found[number]), 1, 160)
        model.read(expected[number])
    np.testing.assert_array_equal(found, expected)
    assert twin.jumps == model.jumps >= (written != 160)


@pytest.mark.slow
def test_no_frame_is_lost_while_python_never_lets_go_of_the_gil(jack_server, python, tmp_path):
    script = """if True:
        import ctypes, firbeam
        beam = firbeam.Beamformer.load("beam.json")
        with firbeam.LiveBeam(beam, input="array", record_raw="raw.wav", seconds=3) as live:
            live.wait(0.5)
            before = live.status().frames
            ctypes.PyDLL(None).sleep(1)
            print(live.status().frames - before)
            live.wait()
    """
    lopsided(4).save(tmp_path / "beam.json")
    loop = noise(9001, 4)
    with jack_server() as server, server.playing(loop):
        assert json.loads(python(script, env=server.env).stdout) > 4000
    first, mics = place_in(loop, sf.read(tmp_path / "raw.wav", dtype="f4")[0])
    np.testing.assert_array_equal(mics, loop.take(range(first, first + len(mics)), 0, mode="wrap"))
