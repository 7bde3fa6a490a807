"""WASAPI and Ctrl-C as their sources describe them. Windows itself was not run."""

import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from support import convolve, lopsided

from firbeam.runtime import LiveBeam

AUDIO = np.random.default_rng(1).uniform(-0.3, 0.3, (4000, 2)).astype(np.float32)
DEVICES = [  # name, host API, inputs, outputs
    ("Webcam", 0, 2, 0),
    ("Speakers", 0, 0, 2),
    ("Array", 1, 2, 0),
    ("Speakers", 1, 0, 2),
]


class RefusalError(Exception):
    pass


class StopError(Exception):
    pass


def check_settings(device, *, samplerate, extra_settings=None, **_):
    """Shared mode takes only its mixer's rate, unless it may convert."""
    if (
        DEVICES[device][1] == 1
        and samplerate != 48_000
        and extra_settings != {"auto_convert": True}
    ):
        raise RefusalError


class Stream:
    latency, active = (0.01, 0.01), True

    def __init__(self, *, device, callback, samplerate, extra_settings, **_):
        for each, extra in zip(device, extra_settings, strict=True):
            check_settings(each, samplerate=samplerate, extra_settings=extra)
        self.callback = callback

    def start(self):
        with pytest.raises(StopError):
            self.callback(AUDIO, np.empty_like(AUDIO), len(AUDIO), None, 0)  # it never sets a flag
        self.active = False

    def close(self):
        pass


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    keys = "name", "hostapi", "max_input_channels", "max_output_channels"
    module = SimpleNamespace(
        query_hostapis=lambda: [
            {"name": "MME", "default_input_device": 0, "default_output_device": 1},
            {"name": "Windows WASAPI", "default_input_device": 2, "default_output_device": 3},
        ],
        query_devices=lambda: [
            dict(zip(keys, each, strict=True), index=index, default_samplerate=48_000)
            for index, each in enumerate(DEVICES)
        ],
        default=SimpleNamespace(device=[0, 1]),
        check_input_settings=check_settings,
        check_output_settings=check_settings,
        WasapiSettings=dict,
        Stream=Stream,
        PortAudioError=RefusalError,
        CallbackStop=StopError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)


def test_wasapi_runs_at_the_designs_rate_and_claims_no_count_of_dropouts():
    beam = lopsided(2)
    with LiveBeam(beam, input="array", output="default", seconds=0.5) as live:
        heard = np.concatenate(list(live.blocks()))
    assert (live.sample_rate_hz, live.output.index, live.status().dropouts) == (8000, 3, None)
    np.testing.assert_allclose(heard, convolve(beam, AUDIO), atol=1e-6)


def test_default_means_the_systems_choice():
    assert LiveBeam(lopsided(2), input="default").input.name == "Webcam"


def test_the_solver_is_never_awaited_without_a_timeout(monkeypatch):
    """Before Python 3.14, Ctrl-C cannot end such a wait on Windows."""
    from firbeam.design.solve.clarabel_solver import _interruptibly

    wait, polled = threading.Condition.wait, threading.Event()

    def as_on_windows(self, timeout=None):
        if threading.current_thread() is threading.main_thread() and timeout is not None:
            polled.set()
        return wait(self, timeout)

    monkeypatch.setattr(threading.Condition, "wait", as_on_windows)
    assert _interruptibly(lambda: polled.wait(5))
