"""Speed of `Processor` against SciPy, and the memory that `firbeam process` takes.

`--long` also pipes more than 4 GiB through `firbeam process` and checks what it wrote.
"""

import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import lfilter, oaconvolve
from threadpoolctl import threadpool_limits

from firbeam.cli.terminal import print_table
from firbeam.runtime import Processor
from firbeam.runtime.amplification import loud_peak

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from support import convolve, lopsided
from virtual_devices import FIRBEAM, noise

# A child's peak memory starts from its parent's, so a small process stands in between.
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def best_seconds(ours, theirs, number):
    """The least CPU time of several rounds, taken in turn so that both see the same machine."""
    timers = [timeit.Timer(each, timer=time.process_time) for each in (ours, theirs)]
    rounds = [[timer.timeit(number) for timer in timers] for _ in range(15)]
    return np.min(rounds, axis=0) / number


def block_row(mics, length, beams=1):
    bank, block = [lopsided(mics, length, seed=n) for n in range(beams)], noise(64, mics)
    processor, one = Processor(bank), np.ones(1, "f4")
    taps = np.array([beam.taps for beam in bank], "f4")
    states = np.zeros((beams, mics, length - 1), "f4")

    def per_mic():
        out = np.zeros((len(block), beams), "f4")
        for b, n in np.ndindex(beams, mics):
            filtered, states[b, n] = lfilter(taps[b, n], one, block[:, n], zi=states[b, n])
            out[:, b] += filtered
        return out

    np.testing.assert_allclose(processor.process(block), per_mic(), atol=1e-6)
    ours, theirs = best_seconds(lambda: processor.process(block), per_mic, 200 // beams) * 1e6
    times = f"{ours:.1f} µs", f"{theirs:.0f} µs", f"{theirs / ours:.1f}"
    return f"{beams} × {mics} × {length}", "64", "lfilter", *times


def bulk_row(mics, length, beams=1):
    bank, audio = [lopsided(mics, length, seed=n) for n in range(beams)], noise(480_000, mics)
    processor, taps = Processor(bank), [beam.taps.T.astype("f4") for beam in bank]

    def overlap_add():
        return [oaconvolve(audio, each, axes=0).sum(axis=1)[: len(audio)] for each in taps]

    np.testing.assert_allclose(processor.process(audio).T, overlap_add(), atol=1e-6)
    ours, theirs = best_seconds(lambda: processor.process(audio), overlap_add, 1) * 1e3
    times = f"{ours:.1f} ms", f"{theirs:.0f} ms", f"{theirs / ours:.1f}"
    return f"{beams} × {mics} × {length}", "480,000", "oaconvolve", *times


def gain_check():
    """The hard case: a planar array whose filters are loud enough that the search must run."""
    beam = lopsided(16, 2048, rate=16_000)
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    beam = replace(
        beam, taps=3 * beam.taps, positions_m=0.1 * np.c_[np.cos(angles), np.sin(angles)]
    )
    seconds = min(timeit.repeat(lambda: loud_peak(beam), number=1, repeat=3))
    print(f"Gain warning for 16 × 2048 taps on a circle: {seconds:.2f} s")


def an_hour(folder, rate):
    lopsided(7, 32).save(folder / "beam.json")
    minute = (noise(60 * rate, 7) * 2**15).astype(np.int16)
    with sf.SoundFile(folder / "hour.wav", "w", rate, 7, "PCM_16") as file:
        for _ in range(60):
            file.write(minute)
    command = [FIRBEAM, "process", "beam.json", "hour.wav", "-o", "out.wav"]
    began = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *command], cwd=folder))
    seconds = time.perf_counter() - began
    assert sf.info(folder / "out.wav").frames == 3600 * 8000
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(f"An hour of 7 channels at {rate} Hz: {seconds:.1f} s, {peak_mb:.0f} MB")


def past_4_gib(folder):
    beam, block, blocks = lopsided(1, 8), noise(2**22, 1), 260
    beam.save(folder / "beam.json")
    command = [FIRBEAM, "process", "beam.json", "-", "--raw", "f32", "-o", "out.wav"]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE) as process:
        for _ in range(blocks):
            process.stdin.write(block.tobytes())
    info = sf.info(folder / "out.wav")
    assert info.frames == blocks * len(block)
    end = sf.read(info.name, start=-1000)[0]
    np.testing.assert_allclose(end, convolve(beam, block)[-1000:], atol=1e-6)
    print(f"{info.frames * 4 / 2**30:.2f} GiB of output: {info.format}, with every frame")


if __name__ == "__main__":
    with threadpool_limits(1):
        sizes = (7, 20), (7, 64), (8, 256), (8, 256, 8), (16, 256), (16, 2048)
        rows = [row(*size) for row in (block_row, bulk_row) for size in sizes]
        headings = "Beams × mics × taps", "Frames", "Peer", "firbeam", "Peer", "Times faster"
        print_table(headings, rows, title="Processor: float32, one thread", align="lrl")
        gain_check()
    with tempfile.TemporaryDirectory() as scratch:
        an_hour(Path(scratch), 8000)
        an_hour(Path(scratch), 16_000)
        if "--long" in sys.argv:
            past_4_gib(Path(scratch))
