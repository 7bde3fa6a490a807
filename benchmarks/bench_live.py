"""The cost of the audio callback and the delay from input to output, on a JACK dummy server.

`--long` instead runs `firbeam live` for ten minutes with 8 beams, following and the post-filter,
and checks every sample and the memory.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf
from scipy.signal import correlate

from firbeam.cli.terminal import print_table
from firbeam.core import load_bank, save_bank
from firbeam.design import Spec, design_bank
from firbeam.runtime import Chain, LiveBeam
from firbeam.runtime.live.native_callback import callback_for
from firbeam.runtime.live.stream import DeviceStream

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from conversations import RING_M
from support import lopsided
from takes import heard as plane_wave
from takes import voice
from virtual_devices import FIRBEAM, JackServer, noise, place_in

SECONDS = 15
# Plain delays cost as much as any other taps, and leave the delay easy to find.
BEAM = replace(lopsided(7, 32), taps=np.tile(np.eye(32)[16] / 7, (7, 1)), delay_samples=16)
STAGES = {"follow": True, "post_filter": True}


def subject(folder):
    """The designs and the chain's options: a bank if there is one, or else the plain beam."""
    return (load_bank(folder), STAGES) if folder else ([BEAM], {})


def two_talkers(rate):
    """They take turns at the ring, over a hiss that makes every frame unlike the others."""
    turns = [("talker", 50), ("interferer", 220)]
    audio = np.vstack([plane_wave(voice(n, rate), RING_M, deg, rate=rate) for n, deg in turns])
    return (0.05 * audio + 0.003 * noise(len(audio), 8)).astype(np.float32)


def time_callbacks(folder):
    """In a process of its own, so that the virtual devices do not share its interpreter."""
    on_block, seconds = DeviceStream._on_block, []

    def timed(*arguments):
        began = time.thread_time()
        on_block(*arguments)
        seconds.append(time.thread_time() - began)

    DeviceStream._on_block = timed
    beams, options = subject(folder)
    with LiveBeam(beams, input="array", output="speaker", seconds=SECONDS, **options) as live:
        live.wait()
    print(json.dumps(seconds))


def warm_seconds(loop, rate, period, folder):
    """Called back to back, with the caches warm."""
    (beams, options), mics = subject(folder), loop.shape[1]
    chain = Chain(beams, sample_rate_hz=rate, **options)
    callback = callback_for(chain, range(1, mics + 1), input_channels=mics, output_channels=2)
    blocks = cycle(loop[: len(loop) // period * period].reshape(-1, period, mics))
    out = np.empty((period, 2), "f4")
    return timeit.repeat(
        lambda: callback.run(next(blocks), out, False),
        timer=time.thread_time,
        number=1,
        repeat=10_000,
    )


def cost_cells(seconds, block_s):
    figures = np.median(seconds), np.mean(seconds), np.percentile(seconds, 99.9)
    return [f"{s * 1e6:.0f} µs, {s / block_s:.2%}" for s in figures]


def callback_rows(rate, period, folder=""):
    loop = two_talkers(rate) if folder else noise(rate, 7)
    with JackServer(rate, period) as server, server.playing(loop) as heard:
        command = [sys.executable, __file__, "--child", folder]
        output = subprocess.check_output(command, env=server.env)
    delay, block_s = "", period / rate
    if not folder:
        second = heard()[SECONDS // 2 * rate :][:rate]
        delay = f"{(correlate(second, loop.sum(axis=1)).argmax() - rate + 1) / rate * 1000:.2f} ms"
    name = f"{'The bank' if folder else 'One beam'}, {rate} Hz, {period} frames"
    return [
        (name, "by JACK", *cost_cells(json.loads(output), block_s), delay),
        ("", "back to back", *cost_cells(warm_seconds(loop, rate, period, folder), block_s), ""),
    ]


def ten_minutes(folder, seconds=600, rate=48_000):
    loop, memory_mb = two_talkers(rate), []
    flags = "--input array --output speaker --record b.wav --record-raw m.wav --track t.csv"
    flags += f" --follow --post-filter --json --seconds {seconds}"
    command = [FIRBEAM, "live", "bank", *flags.split()]
    with (
        JackServer(rate, 1024) as server,
        server.playing(loop, 2 * seconds) as heard,
        psutil.Popen(command, cwd=folder, env=server.env, stdout=subprocess.PIPE) as process,
    ):
        usage = []
        for _ in range(19):
            time.sleep(seconds / 20)
            memory_mb.append(process.memory_info().rss / 1e6)
            usage.append((sum(process.cpu_times()[:2]), time.monotonic()))
        summary = json.loads(process.communicate()[0])
    mics, recorded = (sf.read(folder / name, dtype="f4")[0] for name in ("m.wav", "b.wav"))
    assert len(recorded) == seconds * rate
    chain = Chain(load_bank(folder / "bank"), sample_rate_hz=rate, **STAGES)
    offline = np.concatenate([chain.process(block) for block in np.array_split(mics, seconds)])
    np.testing.assert_allclose(recorded, offline, atol=1e-6)
    track = np.loadtxt(folder / "t.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(track, chain.track, atol=1e-3)
    first, mics = place_in(loop, mics)
    assert np.array_equal(mics, loop.take(range(first, first + len(mics)), 0, mode="wrap"))
    played, recorded = (each[np.flatnonzero(each)[0] :] for each in (heard(), recorded))
    np.testing.assert_array_equal(played[: len(recorded)], recorded)
    cpu_s, wall_s = np.subtract(usage[-1], usage[0])
    print(f"{summary['frames']} frames, each captured, recorded and played exactly")
    print(f"{len(track) - 1} switches, the same as offline")
    print(f"{summary['dropouts']} callbacks flagged by JACK, load {summary['load']:.2%}")
    print(f"The whole process took {cpu_s / wall_s:.1%} of one core")
    print(
        f"Memory: {memory_mb[0]:.1f} MB after {seconds / 20:g} s, {max(memory_mb):.1f} MB at most"
    )


if __name__ == "__main__":
    if not shutil.which("jackd"):
        sys.exit("This benchmark needs jackd2 and libportaudio2.")
    if "--child" in sys.argv:
        time_callbacks(sys.argv[2])
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        bank = Path(scratch) / "bank"
        save_bank(
            design_bank(Spec(array={"positions_m": RING_M}, beam={}), range(0, 360, 45)), bank
        )
        if "--long" in sys.argv:
            ten_minutes(Path(scratch))
        else:
            rows = callback_rows(8000, 64) + callback_rows(48_000, 384)
            rows += callback_rows(48_000, 384, bank)
            headings = "", "Called", "Median", "Mean", "99.9th percentile", "Input to output"
            print_table(headings, rows, title="CPU time of the audio callback", align="ll")
