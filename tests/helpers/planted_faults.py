"""Random arrays, talkers and rooms, with one planted fault each. No firbeam code makes the audio.

To print how `check` does, give a count and a first seed:
`python tests/helpers/planted_faults.py 600 0`.
"""

import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve
from takes import voice

from firbeam.core import Beamformer
from firbeam.measured import check_recording

RATE = 16_000
FAULTS = "swap rotation spare slip mirror shuffle unlisted silent inverted copy size".split()  # noqa: SIM905
KINDS = {"silent": "silent", "inverted": "inverted", "copy": "duplicated"}
speech = cache(lambda name: voice(name, RATE))


def random_array(rng):
    mics, size_m = int(rng.integers(4, 9)), rng.uniform(0.03, 0.1)
    turn = 2 * np.pi * np.arange(mics) / mics
    ring = size_m * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    return [
        np.outer([-1, 1], [rng.uniform(0.006, 0.04), 0, 0]),
        np.outer(np.arange(mics) - (mics - 1) / 2, [rng.uniform(0.02, 0.07), 0, 0]),
        np.outer(np.cumsum(rng.uniform(0.02, 0.06, mics)), [0, 1, 0]),
        ring,
        np.vstack([[0, 0, 0], ring]),
        rng.uniform(-size_m, size_m, (mics, 3)) * [1, 1, 0],
        rng.uniform(-size_m, size_m, (mics, 3)),
    ][rng.integers(7)]


def in_a_room(rng, signal, positions_m, azimuth_deg, elevation_deg, direct_db):
    """A point source 0.7 to 3 m away, and 60 echoes from all round that die away over 120 ms."""
    hz = np.fft.rfftfreq(2400, 1 / RATE)[:, None, None]
    a, e = np.radians([azimuth_deg, elevation_deg])
    source = rng.uniform(0.7, 3) * np.array(
        [np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)]
    )
    centred = positions_m - positions_m.mean(axis=0)
    direct_s = np.linalg.norm(source - centred, axis=1) / 343
    ways, late_s = rng.standard_normal((60, 3)), rng.uniform(0.002, 0.12, (60, 1))
    echoes_s = (
        direct_s.mean() + late_s - ways / np.linalg.norm(ways, axis=1)[:, None] @ centred.T / 343
    )
    sizes = rng.standard_normal((60, 1)) * np.exp(-late_s / 0.05)
    sizes *= 10 ** (-direct_db / 20) / np.linalg.norm(sizes)
    paths = np.vstack([[1], sizes]) * np.exp(-2j * np.pi * hz * np.vstack([direct_s, echoes_s]))
    return fftconvolve(signal[:, None], np.fft.irfft(paths.sum(axis=1), axis=0), axes=0)


@dataclass
class Trial:
    fault: str | None
    positions_m: np.ndarray
    audio: np.ndarray
    options: dict
    order: tuple  # the right channels
    bad: int | None  # a channel that is broken


def make_trial(seed):
    """Each third array is sound. Mics are off by up to 10 µs and 1.5 dB."""
    rng = np.random.default_rng(seed)
    fault = None if seed % 3 == 0 else FAULTS[rng.integers(len(FAULTS))]
    positions_m = random_array(rng)
    while fault in ("shuffle", "size", *KINDS) and len(positions_m) < 4:
        positions_m = random_array(rng)
    mics, azimuth_deg, direct_db = len(positions_m), rng.uniform(0, 360), rng.uniform(-3, 15)
    real_m = positions_m * (2 if fault == "size" else 1)
    clip = slice(start := int(rng.integers(RATE)), start + 3 * RATE)
    audio = in_a_room(
        rng, speech("talker")[clip], real_m, azimuth_deg, rng.uniform(0, 30), direct_db
    )
    if rng.random() < 0.25:
        other_deg = azimuth_deg + rng.uniform(40, 320)
        other = in_a_room(rng, speech("interferer")[clip], real_m, other_deg, 10, direct_db)
        audio += other * 10 ** (rng.uniform(-8, 0) / 20)
    hz = np.fft.rfftfreq(2**16, 1 / RATE)[:, None]
    gains = 10 ** (rng.uniform(-1.5, 1.5, mics) / 20)
    errors = gains * np.exp(-2j * np.pi * hz * rng.uniform(-10e-6, 10e-6, mics))
    audio = np.fft.irfft(np.fft.rfft(audio, 2**16, axis=0) * errors, axis=0)[: 3 * RATE]
    audio += rng.standard_normal(audio.shape) * audio.std() * 10 ** (-rng.uniform(15, 40) / 20)
    options = {"expect_deg": azimuth_deg + rng.uniform(-10, 10)} if rng.random() < 0.75 else {}
    return Trial(fault, positions_m, *plant(rng, fault, 0.02 * audio, options))


def plant(rng, fault, audio, options):
    mics = audio.shape[1]
    columns, bad = np.arange(mics), None  # for each channel, what it carries
    if fault in ("spare", "unlisted"):
        extra = np.zeros((len(audio), 2))
        if rng.random() < 0.5:  # playback, or a board's own beam
            extra[:, 0] = np.roll(audio.mean(axis=1), 400 if rng.random() < 0.5 else 0)
        audio = np.hstack([audio, extra])
        columns = np.roll(np.arange(mics + 2), rng.integers(1, mics + 2 if fault == "spare" else 3))
        options |= {"channels": range(1, mics + 1)} if fault == "spare" else {}
    elif fault in ("rotation", "slip"):
        slots = int(rng.integers(1, mics))
        columns = np.roll(columns, -slots)
        if fault == "slip":
            audio[:, :slots] = np.roll(audio[:, :slots], -1, axis=0)
    elif fault == "swap":
        pair = rng.choice(mics, 2, replace=False)
        columns[pair] = pair[::-1]
    elif fault == "mirror":
        columns = columns[::-1]
    elif fault == "shuffle":
        while (columns == np.arange(mics)).all():
            columns = rng.permutation(mics)
    elif fault in KINDS:
        bad = int(rng.integers(1, mics + 1))
        own, neighbour = audio[:, bad - 1], audio[:, bad - 2]
        audio[:, bad - 1] = {"silent": own / 1000, "inverted": -own, "copy": neighbour}[fault]
    return audio[:, columns], options, tuple((np.argsort(columns)[:mics] + 1).tolist()), bad


def outcome(trial, result):
    """A fault that is neither found nor said to be out of the recording's reach is "missed"."""
    cure, kinds = result.suggested_channels, {finding.kind for finding in result.findings}
    if trial.fault is None:
        return "false alarm" if kinds else "no alarm"
    if trial.fault == "unlisted" and cure and set(cure) != set(trial.order):
        return "wrong cure"
    if cure and (cure != trial.order or (result.early_channels and trial.fault != "slip")):
        return "wrong cure"
    if trial.fault in KINDS:
        named = [each.channels for each in result.findings if each.kind == KINDS[trial.fault]]
        if len(named) == 1 and trial.bad in named[0]:
            return "right cure"
        return "wrong cure" if named else "cannot tell" if result.order_fits is None else "missed"
    if cure or (trial.fault == "size" and kinds & {"geometry", "direction"}):
        return "right cure"
    moved = {number for mic, number in enumerate(trial.order, 1) if mic != number}
    is_unresolved = moved and moved <= {n for pair in result.unresolved_pairs for n in pair}
    needs_angle = "expect_deg" not in trial.options and trial.fault != "swap"
    return "cannot tell" if not result.order_fits or is_unresolved or needs_angle else "missed"


def run_trial(seed, folder):
    trial, path = make_trial(seed), Path(folder) / "take.wav"
    soundfile.write(path, trial.audio, RATE, "FLOAT")
    taps = np.ones((len(trial.positions_m), 1))
    design = Beamformer(
        taps=taps, positions_m=trial.positions_m, sample_rate_hz=RATE, delay_samples=0
    )
    return trial, check_recording(design, path, **trial.options)


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int([*sys.argv, 0][2])
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            trial, result = run_trial(seed, scratch)
            tally[verdict := outcome(trial, result)] += 1
            tally[f"  {trial.fault}: {verdict}"] += 1
            if verdict in ("false alarm", "wrong cure", "missed"):
                print(
                    seed, verdict, trial.fault, trial.order, *(f.message for f in result.findings)
                )
    for name in sorted(tally):
        print(f"{name}: {tally[name]}")
