"""The cost of the audio thread and the delay from input to output, on a JACK dummy server.

`--long` instead runs every stage for ten minutes beside a busy Python thread, and checks every
sample and the memory. Both need Linux.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf
from scipy.signal import correlate

from firbeam.cli.terminal import print_table
from firbeam.core import load_bank, save_bank
from firbeam.design import Spec, design_bank
from firbeam.runtime import Chain, LiveBeam

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from conversations import RING_M
from loudspeakers import two_talkers_and_echo
from support import lopsided
from virtual_devices import JackServer, noise, place_in

SECONDS = 15
# Plain delays cost as much as any other taps, and leave the delay easy to find.
BEAM = replace(lopsided(7, 32), taps=np.tile(np.eye(32)[16] / 7, (7, 1)), delay_samples=16)
STAGES = {"follow": True, "post_filter": True}
EVERY_STAGE = STAGES | {"adapt": True, "dereverb": True, "agc": True, "events": True}
DEVICES = {"input": "array", "output": "speaker"}


def audio_thread_seconds():
    """The CPU time of the threads that are not Python's, which are JACK's and PortAudio's."""
    ours = {str(thread.native_id) for thread in threading.enumerate()}
    tasks = (task for task in Path("/proc/self/task").iterdir() if task.name not in ours)
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def print_load(folder):
    """In a process of its own, so that the virtual devices do not share its interpreter."""
    beams, options = (load_bank(folder), STAGES) if folder else ([BEAM], {})
    with LiveBeam(beams, **DEVICES, **options) as live:
        live.wait(1)
        before = audio_thread_seconds(), live.status().seconds
        live.wait(SECONDS)
        cpu_s, audio_s = np.subtract((audio_thread_seconds(), live.status().seconds), before)
    print(cpu_s / audio_s)


def load_row(rate, period, folder=""):
    loop = two_talkers_and_echo(RING_M, rate)[:, :-1] if folder else noise(rate, 7)
    cells, delay = [], ""
    for is_native in "01":
        with JackServer(rate, period) as server, server.playing(loop) as heard:
            env = server.env | {"FIRBEAM_NATIVE": is_native}
            load = float(subprocess.check_output(child("--load", folder), env=env))
        cells.insert(0, f"{load * period / rate * 1e6:.0f} µs, {load:.2%}")
    if not folder:
        second = heard()[SECONDS // 2 * rate :][:rate]
        delay = f"{(correlate(second, loop.sum(axis=1)).argmax() - rate + 1) / rate * 1000:.2f} ms"
    return f"{'The bank' if folder else 'One beam'}, {rate} Hz, {period} frames", *cells, delay


def run_beside_busy_python(seconds):
    """The main thread never rests, and each of its sums holds the GIL for tens of milliseconds."""
    files = {"record": "b.wav", "record_raw": "m.wav", "track": "t.csv"}
    settings = {"echo_channels": "9", "seconds": float(seconds), **files, **DEVICES, **EVERY_STAGE}
    with LiveBeam(load_bank("bank"), **settings) as live:
        while not live.wait(0):
            sum(range(5_000_000))
    print(json.dumps(asdict(live.status())))


def ten_minutes(folder, seconds=600, rate=16_000):
    loop, memory_mb = two_talkers_and_echo(RING_M, rate), []
    command = child("--busy", seconds)
    with (
        JackServer(rate, 512) as server,
        server.playing(loop, 2 * seconds) as heard,
        psutil.Popen(command, cwd=folder, env=server.env, stdout=subprocess.PIPE) as process,
    ):
        for _ in range(19):
            time.sleep(seconds / 20)
            memory_mb.append(process.memory_info().rss / 1e6)
        summary = json.loads(process.communicate()[0])
    mics, recorded = (sf.read(folder / name, dtype="f4")[0] for name in ("m.wav", "b.wav"))
    assert len(recorded) == seconds * rate
    chain = Chain(load_bank(folder / "bank"), echo=1, sample_rate_hz=rate, **EVERY_STAGE)
    np.testing.assert_array_equal(recorded, chain.process(mics[:, :-1], playback=mics[:, -1]))
    track = np.loadtxt(folder / "t.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(track, chain.track, atol=1e-3)
    first, mics = place_in(loop, mics)
    assert np.array_equal(mics, loop.take(range(first, first + len(mics)), 0, mode="wrap"))
    played, recorded = (each[np.flatnonzero(each)[0] :] for each in (heard(), recorded))
    np.testing.assert_array_equal(played[: len(recorded)], recorded)
    print(f"{summary['frames']} frames, each captured, recorded and played exactly")
    print(f"{len(track) - 1} switches, the same as offline")
    print(f"{summary['dropouts']} callbacks flagged by JACK, load {summary['load']:.2%}")
    print(f"Memory in MB, every {seconds / 20:g} s:", *(f"{each:.1f}" for each in memory_mb))


def child(flag, argument):
    return [sys.executable, Path(__file__).resolve(), flag, str(argument)]


def main(scratch):
    bank = scratch / "bank"
    save_bank(design_bank(Spec(array={"positions_m": RING_M}, beam={}), range(0, 360, 45)), bank)
    if "--long" in sys.argv:
        ten_minutes(scratch)
    else:
        rows = [load_row(8000, 64), load_row(48_000, 384), load_row(48_000, 384, bank)]
        print_table(("", "C", "NumPy", "Input to output"), rows, title="CPU time of a block")


if __name__ == "__main__":
    if not shutil.which("jackd"):
        sys.exit("This benchmark needs jackd2 and libportaudio2.")
    if "--load" in sys.argv:
        print_load(sys.argv[2])
    elif "--busy" in sys.argv:
        run_beside_busy_python(sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder))
