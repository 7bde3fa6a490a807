"""The runtime's CPU time, in bulk and in blocks of 64 frames, beside other programs that convolve.

Every program reads the same 16-bit samples from a file, and writes floats. Start-up counts.
It needs Linux, BruteFIR, ffmpeg and 3 GB of scratch space.
"""

import ctypes
import json
import os
import re
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import soundfile as sf
from release import RELEASE, release_environment

from firbeam.cli.terminal import print_table
from firbeam.core import Beamformer
from firbeam.runtime import export

RATE_HZ = 16_000
PARTITIONS = 256, 4096, 16_384  # for BruteFIR, which is given its best
BLOCK = 64
PR_SET_CHILD_SUBREAPER = 36

PROCESS = "from firbeam.cli.main import main; main()"
# One read and one write for each block, as BruteFIR makes.
PROCESS_BLOCKS = f"""
import os, sys
import numpy as np
from firbeam.core import Beamformer
from firbeam.runtime import Processor

beams = [Beamformer.load(name) for name in sys.argv[1:]]
processor, samples = Processor(beams), np.zeros(({BLOCK}, beams[0].mics), "<i2")
while os.readv(0, [samples]):
    os.write(1, processor.process(samples * np.float32(2**-15)))
"""


def cpu_seconds(command, environment=None, runs=3):
    """The least of some runs: user and system time, of every process that the command starts."""
    times = []
    for _ in range(runs):
        for output in Path().glob("OUTPUT.*"):
            output.unlink()
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, shell=True, check=True, env=environment, capture_output=True)
        with suppress(ChildProcessError):  # BruteFIR does not wait for its workers
            while True:
                os.wait()
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times)


def write_design(name, mics, length):
    """In the first file format, which every release reads."""
    taps = np.random.default_rng(list(name.encode())).normal(size=(mics, length))
    stored = {
        "format": "firbeam",
        "version": 1,
        "sample_rate_hz": RATE_HZ,
        "speed_of_sound_m_s": 343,
        "positions_m": [[0.04 * mic, 0, 0] for mic in range(mics)],
        "taps": (taps / (2 * mics * length**0.5)).tolist(),
        "delay_samples": 0,
    }
    Path(name).write_text(json.dumps(stored))
    return Beamformer.load(name)


def write_input(mics, minutes):
    minute = np.random.default_rng(0).integers(-3000, 3000, (60 * RATE_HZ, mics), np.int16)
    with (
        sf.SoundFile("INPUT.wav", "w", RATE_HZ, mics, "PCM_16") as wav,
        Path("INPUT.s16").open("wb") as raw,
    ):
        for _ in range(minutes):
            wav.write(minute)
            raw.write(minute.tobytes())


def brutefir_seconds(beam, partitions):
    command = export(beam, "beam.conf", to="brutefir").command.replace("INPUT.f32", "INPUT.s16")
    config = Path("beam.conf").read_text().replace("FLOAT_LE", "S16_LE", 1)
    config = config.replace("~/.brutefir_convolver", str(Path("wisdom").absolute()))
    times = []
    for partition in partitions:
        length = f"filter_length: {partition},{-(-beam.length // partition)};"
        Path("beam.conf").write_text(re.sub("filter_length: .*", length, config))
        cpu_seconds(command.replace("INPUT.s16", os.devnull), runs=1)  # FFTW plans only once
        times.append(cpu_seconds(command, runs=2))
    return min(times)


def python(code, *arguments):
    return shlex.join([sys.executable, "-c", code, *arguments])


def assert_output_is_right(beam, output):
    """Its last second, against the formula."""
    audio = sf.read("INPUT.wav", start=-RATE_HZ - beam.length + 1)[0]
    expected = sum(np.convolve(*pair, "valid") for pair in zip(audio.T, beam.taps, strict=True))
    last = sf.info("INPUT.wav").frames - RATE_HZ
    if output.endswith(".wav"):
        found = sf.read(output, RATE_HZ, start=last)[0]
    else:
        found = np.fromfile(output, "<f4", RATE_HZ, offset=4 * last)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def row(mics, length, release, *, in_blocks):
    names = [f"{number}.json" for number in range(8)]
    beam, *_ = [write_design(name, mics, length) for name in names]
    write_input(mics, minutes=10 if in_blocks else 60)
    afir = export(beam, "taps.wav", to="wav").command
    if in_blocks:
        one, bank = (
            python(PROCESS_BLOCKS, *each) + " < INPUT.s16 > OUTPUT.f32"
            for each in (names[:1], names)
        )
        afir = afir.replace("afir=", f"afir=minp={BLOCK}:maxp={BLOCK}:")
        copy = f"dd if=INPUT.s16 of=OUTPUT.s16 bs={2 * mics * BLOCK}"
    else:
        one = python(PROCESS, "process", names[0], "INPUT.wav", "-o", "OUTPUT.wav")
        bank = one + "".join(f" --beam {name}" for name in names[1:])
        copy = "cp INPUT.wav OUTPUT.wav"

    ours = cpu_seconds(one)
    assert_output_is_right(beam, "OUTPUT.f32" if in_blocks else "OUTPUT.wav")
    others = [brutefir_seconds(beam, (BLOCK,) if in_blocks else PARTITIONS)]
    assert_output_is_right(beam, "OUTPUT.f32")
    others.append(cpu_seconds(afir, runs=2))
    assert_output_is_right(beam, "OUTPUT.wav")
    others += [cpu_seconds(one, release), cpu_seconds(copy)]
    return (
        f"{mics} × {length}",
        f"{ours:.2f} s",
        *(f"{seconds:.2f} s, {seconds / ours:.1f}×" for seconds in others),
        *(f"{cpu_seconds(bank, each, runs=2):.2f} s" for each in (None, release)),
    )


if __name__ == "__main__":
    if sys.platform != "linux" or not all(map(shutil.which, ("brutefir", "ffmpeg"))):
        print("Skipped: this needs Linux, BruteFIR and ffmpeg. `make interop` installs them.")
        sys.exit()
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)
    peers = "BruteFIR", "afir", RELEASE, "A copy"
    headings = "Mics × taps", "firbeam", *peers, "Bank of 8", f"Bank, {RELEASE}"
    with release_environment() as release, tempfile.TemporaryDirectory() as folder, chdir(folder):
        for in_blocks, title in (
            (False, "CPU time for an hour at 16 kHz"),
            (True, f"CPU time for ten minutes, in blocks of {BLOCK} frames"),
        ):
            rows = [row(*size, release, in_blocks=in_blocks) for size in ((7, 32), (8, 256))]
            print_table(headings, rows, title=title, align="l")
