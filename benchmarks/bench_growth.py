"""How the cost of measuring, simulating and checking grows with taps and mics.

    python benchmarks/bench_growth.py [--long]

The beams are delay-and-sum, steered, with a little noise on every tap, so that their patterns
ripple as fast as their length allows. `--long` adds the earlier release: minutes, and 7 GB.
"""

import importlib
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import soundfile as sf
from isolated import cost
from release import RELEASE, release_environment

from firbeam.cli.terminal import print_table

RATE_HZ = 16_000
LOOK_DEG = 70


def line_m(mics, spacing_m=0.02):
    return [[spacing_m * (mic - (mics - 1) / 2), 0, 0] for mic in range(mics)]


def circle_m(mics):
    angles = 2 * np.pi * np.arange(mics) / mics
    return (0.05 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])).tolist()


def lead_s(positions_m):
    look = np.radians(LOOK_DEG)
    return np.dot(positions_m, [np.cos(look), np.sin(look), 0]) / 343


def write_design(positions_m, length):
    """In the first file format, which every release reads."""
    lags = np.arange(length) - (length - 1) / 2 - RATE_HZ * lead_s(positions_m)[:, None]
    taps = np.sinc(lags) * np.exp(-((lags / 12) ** 2))
    taps += np.random.default_rng(0).normal(0, 0.02 / length**0.5, taps.shape)
    stopband = {"angles_deg": [[110, 180]], "band_hz": [3000, 6000], "min_attenuation_db": 3}
    spec = {
        "sample_rate_hz": RATE_HZ,
        "taps": length,
        "array": {"positions_m": positions_m},
        "beam": {"look_deg": LOOK_DEG, "passband_deg": [69.5, 70.5], "band_hz": [300, 6000]},
        "stopband": [stopband],
    }
    stored = {
        "format": "firbeam",
        "version": 1,
        "sample_rate_hz": RATE_HZ,
        "speed_of_sound_m_s": 343,
        "positions_m": positions_m,
        "taps": (taps / len(taps)).tolist(),
        "delay_samples": (length - 1) / 2,
        "spec": spec,
    }
    Path("beam.json").write_text(json.dumps(stored))


def write_recording(positions_m, rate_hz, seconds):
    """Noise from the look direction, and a little of each mic's own."""
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(rate_hz, 1 / rate_hz)
    steering = np.exp(2j * np.pi * np.outer(hz, lead_s(positions_m)))
    with sf.SoundFile("take.wav", "w", rate_hz, len(positions_m), "PCM_16") as file:
        for _ in range(seconds):
            second = np.fft.irfft(
                np.fft.rfft(rng.normal(0, 0.1, (rate_hz, 1)), axis=0) * steering, axis=0
            )
            file.write(second + rng.normal(0, 0.01, second.shape))


def command(line):
    from firbeam.cli.main import app

    for module in (
        ("core", "design", "simulations") if " -o" in line or "simulate" in line else ("core",)
    ):
        importlib.import_module(f"firbeam.{module}")
    return lambda: app(line.split(), standalone_mode=False)


CASES = (  # a command, and the sizes at which it runs: positions and taps
    ("report beam.json", (line_m(7), 400), (line_m(7), 4000)),
    ("report beam.json", (circle_m(8), 400), (circle_m(8), 4000)),
    ("report beam.json -o page.html", (line_m(7), 400), (line_m(7), 4000)),
    ("simulate far-field beam.json", (line_m(7), 400), (line_m(7), 4000)),
    ("simulate far-field beam.json", (line_m(16), 128), (line_m(64), 128)),
    ("simulate mismatch beam.json --trials 100 --workers 1", (line_m(16), 128), (line_m(64), 128)),
)
CHECKS = (64, 64, 48_000, 30), (8, 1024, 16_000, 4)  # mics, channels, rate and seconds


def growth_row(line, sizes, **how):
    costs = []
    for positions_m, length in sizes:
        write_design(positions_m, length)
        costs.append(cost(command, line, **how))
    shape = "circle" if np.ptp(sizes[0][0], axis=0)[1] else "line"
    return (
        line.replace(" beam.json", "").partition(" --")[0],
        f"{shape}, " + " to ".join(f"{len(each)} × {length}" for each, length in sizes),
        *(f"{each.seconds:.2f} s, {each.megabytes:.0f} MB" for each in costs),
        f"{costs[1].seconds / costs[0].seconds:.1f}",
    )


def check_row(mics, channels, rate_hz, seconds, **how):
    """The design is for the middle mics of a line, and `check` must find their channels."""
    positions_m = line_m(channels, 0.02 if channels <= 64 else 0.005)
    write_design(positions_m[(channels - mics) // 2 :][:mics], 128)
    write_recording(positions_m, rate_hz, seconds)
    found = cost(command, "check beam.json take.wav", **how)
    recording = f"{seconds} s of {channels} channels at {rate_hz} Hz"
    return recording, str(mics), f"{found.seconds:.1f} s", f"{found.megabytes:.0f} MB"


def print_costs(title, checks, **how):
    rows = [growth_row(line, sizes, **how) for line, *sizes in CASES]
    headings = "Command", "Mics × taps", "Small", "Large", "Times longer"
    print_table(headings, rows, title=title, align="ll")
    rows = [check_row(*each, **how) for each in checks]
    print_table(("Recording", "Mics", "CPU", "Memory"), rows, title=f"{title}: check", align="l")


if __name__ == "__main__":
    with release_environment() as release, tempfile.TemporaryDirectory() as folder, chdir(folder):
        print_costs("Now", CHECKS)
        if "--long" in sys.argv:
            print_costs(RELEASE, CHECKS[:1], environment=release)
