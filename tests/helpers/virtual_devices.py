"""Sound devices for real PortAudio, with no sound card. The live benchmark uses them too."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import lopsided

from firbeam.core.spec import Spec

FIRBEAM = Path(sys.executable).with_name("firbeam")


def alsa_files(folder, audio):
    """The environment for `micarray`, which delivers `audio`, and `speaker`, which fills out.f32.

    They are exact, take any rate and channel count, and run far faster than real time. `board` is
    `micarray` as a device that opens only with all its channels.
    """
    np.pad(audio, ((0, 16384), (0, 0))).astype("<f4").tofile(folder / "in.f32")
    channels = audio.shape[1]
    bindings = " ".join(f"bindings.{n} {{ slave a channel {n} }}" for n in range(channels))
    source = f'type file format raw file "/dev/null" infile "{folder}/in.f32"'
    (folder / "alsa.conf").write_text(
        "pcm.default { type null }\n"
        f"pcm.micarray {{ {source} slave.pcm default }}\n"
        f'pcm.speaker {{ type file format raw file "{folder}/out.f32" slave.pcm default }}\n'
        f"pcm.fixed {{ type multi slaves.a {{ pcm default channels {channels} }} {bindings} }}\n"
        f"pcm.board {{ {source} slave.pcm {{ type copy slave.pcm fixed }} }}\n"
    )
    return os.environ | {
        "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
        "JACK_DEFAULT_SERVER": f"firbeam-absent-{os.getpid()}",
        "JACK_NO_START_SERVER": "1",
    }


class JackServer:
    """A private, paced server. Its `system` device has 8 silent inputs and 2 outputs."""

    def __init__(self, rate=8000, period=256):
        self.rate, self.period = rate, period
        self.name = f"firbeam-{os.getpid()}"
        self.env = os.environ | {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_START_SERVER": "1",
            "JACK_NO_AUDIO_RESERVATION": "1",
        }

    def __enter__(self):
        driver = f"-d dummy -r {self.rate} -p {self.period} -C 8 -P 2"
        command = f"jackd -n {self.name} --no-realtime --sync -t 2000 {driver}".split()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": self.env}
        self.process = subprocess.Popen(command, **quiet)
        wait_until(lambda: subprocess.run(["jack_lsp"], check=False, **quiet).returncode == 0)
        return self

    def __exit__(self, *_):
        if self.process.poll() is not None:
            self.__enter__()  # only a server of the same name frees a killed one's shared memory
        self.process.terminate()
        self.process.wait()

    @contextmanager
    def playing(self, loop, seconds=60, monitor=None):
        """Add `array`, which repeats `loop`, and `speaker`. Yield a function for what it heard.

        Frame k of that was heard in the same cycle in which frame k of the loop was sent. A
        `monitor` is a loop for a further input of that name, in step with the array.
        """
        import jack

        array, speaker, second = (
            jack.Client(name, servername=self.name, no_start_server=True)
            for name in ("array", "speaker", "monitor")
        )
        ports = [array.outports.register(f"mic{n}") for n in range(loop.shape[1])]
        ear = speaker.inports.register("in")
        heard = np.zeros(int(seconds * self.rate), np.float32)
        sent = 0

        @array.set_process_callback
        def send(frames):
            nonlocal sent
            block = loop.take(range(sent, sent + frames), axis=0, mode="wrap")
            for port, samples in zip(ports, block.T, strict=True):
                port.get_array()[:] = samples
            sent += frames

        @speaker.set_process_callback
        def listen(frames):
            if frames <= sent <= len(heard):
                heard[sent - frames : sent] = ear.get_array()

        @second.set_process_callback
        def send_playback(frames):
            for port in second.outports:
                port.get_array()[:] = monitor.take(range(sent - frames, sent), mode="wrap")

        with array, speaker, second:
            # Unused links, so that the others always run after the array in a cycle.
            speaker.connect(ports[0], speaker.inports.register("order"))
            if monitor is not None:
                second.outports.register("played")
                second.connect(ports[0], second.inports.register("order"))
            yield lambda: heard[:sent]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)


def place_in(loop, mics):
    """The frame of `loop` at which a recording starts, and the recording from its first sound."""
    mics = mics[np.flatnonzero(mics.any(axis=1))[0] :]
    return int(np.abs(loop - mics[0]).sum(axis=1).argmin()), mics


def noise(frames, channels, seed=1):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, (frames, channels)).astype(np.float32)


def for_preset(name, rate):
    """Lopsided taps for a commodity array, with a spec that names it."""
    beam = {"look_deg": 0, "passband_deg": [-10, 10], "band_hz": [300, 3000]}
    spec = Spec(sample_rate_hz=rate, taps=20, array={"preset": name}, beam=beam)
    taps = lopsided(spec.array.mics, rate=rate)
    return replace(taps, positions_m=spec.array.positions_m, spec=spec)
