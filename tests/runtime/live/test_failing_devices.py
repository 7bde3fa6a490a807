"""A stand-in for PortAudio, whose device fails at a chosen moment."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import convolve, lopsided
from virtual_devices import for_preset, noise

from firbeam.core import FirbeamError
from firbeam.runtime import LiveBeam, read_audio

AUDIO, BEAM = noise(12_000, 2), lopsided(2)


class DeviceError(Exception):
    pass


@pytest.fixture
def device(monkeypatch, tmp_path):
    """It delivers so many `frames`, and is then unplugged. With None it does not start."""
    device = SimpleNamespace(frames=len(AUDIO))

    class Stream:
        latency, active = 0.01, False

        def __init__(self, *, callback, **_):
            self.callback = callback

        def start(self):
            if device.frames is None:
                raise DeviceError("busy")
            for at in range(0, device.frames, 400):
                self.callback(AUDIO[at : at + 400], 400, None, 0)

        def close(self):
            pass

    array = {"name": "array", "hostapi": 0, "index": 0, "default_samplerate": 8000}
    module = SimpleNamespace(
        query_hostapis=lambda: [
            {"name": "ALSA", "default_input_device": 0, "default_output_device": -1}
        ],
        query_devices=lambda: [array | {"max_input_channels": 2, "max_output_channels": 0}],
        check_input_settings=lambda *_, **__: None,
        InputStream=Stream,
        PortAudioError=DeviceError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    monkeypatch.chdir(tmp_path)
    return device


@pytest.mark.parametrize(("frames", "rate"), [(None, None), (700, None), (700, 16_000)])
def test_blocks_gives_all_that_came_before_it_raises(device, frames, rate):
    blocks = []
    with pytest.raises(FirbeamError, match="stopped delivering"), LiveBeam(BEAM, input=0) as live:  # noqa: PT012
        with pytest.raises(FirbeamError):
            live.wait()
        with pytest.raises(FirbeamError):
            blocks.extend(live.blocks(frames, sample_rate_hz=rate))
    heard = np.concatenate(blocks)
    assert (len(heard), live.status().skipped_frames) == (len(AUDIO) * (rate or 8000) // 8000, 0)
    if rate is None:
        np.testing.assert_allclose(heard, convolve(BEAM, AUDIO), atol=1e-6)


@pytest.mark.parametrize("frames", [None, 0, 800], ids=["no start", "no audio", "some audio"])
def test_an_old_take_stays_until_there_is_new_audio(device, tmp_path, frames):
    device.frames, take = frames, {"record": "beam.wav", "record_raw": "mics.wav", "events": "log"}
    for name in take.values():
        (tmp_path / name).write_text("old")
    with (
        pytest.raises(FirbeamError),
        LiveBeam(for_preset("respeaker-2mic", 8000), input=0, **take) as live,
    ):
        live.wait()
    found = {path.name: path.read_bytes() == b"old" for path in tmp_path.iterdir()}
    assert found == dict.fromkeys(take.values(), not frames)
    if frames:
        np.testing.assert_array_equal(read_audio("mics.wav")[0], AUDIO[:frames])
