"""What pasting `check`'s calibration gains or costs, with random rooms, housings and faults.

Each beam is designed with and without the table. Both sets of taps are then judged on the true
responses, housing and errors included, by the talker's gain over diffuse noise and the mics' hiss.
No firbeam code makes the audio or the figure.

Give a count and a first seed: `python tests/helpers/pasted_calibrations.py 200 0`. With
FIRBEAM_TEST_DATA, measured housings and real voices take part.
"""

import os
import sys
import tempfile
import tomllib
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from housings import RATE, Bare, Measured, Sphere, everywhere, in_a_room, measured, unit
from planted_faults import random_array, speech
from scipy.signal import lfilter

from firbeam.design import Spec, complete, design
from firbeam.measured import check_recording

FAULTS = "hiss dies swap late covered clipped inverted fan voice".split()  # noqa: SIM905
MEASURED = [
    ("em32", (1, 3, 6, 8, 10, 12, 17, 19)),
    ("em32", (1, 2, 3, 4, 5)),
    ("kemar", (1, 2)),
    ("hearing-aid", (1, 3, 5)),
    ("hearing-aid", (1, 2, 3, 4, 5, 6)),
]
HISS = 0.01  # the power of each mic's own noise, against the diffuse noise


@dataclass
class Trial:
    kind: str
    fault: str | None
    housing: Bare | Sphere | Measured
    spec: Spec
    audio: np.ndarray
    expect_deg: float | None
    errors: object  # from hz to each mic's own response
    look_m: np.ndarray  # where the beam's talker will be


def random_housing(rng, data):
    kind = rng.choice(["bare"] * 3 + ["sphere"] + ["measured"] * (2 if data else 0))
    if kind == "bare":
        positions_m = random_array(rng)
        return "bare", Bare(positions_m - positions_m.mean(axis=0))
    if kind == "measured":
        name, channels = MEASURED[rng.integers(len(MEASURED))]
        return name, measured(data, name, channels)
    mics, out_m = rng.integers(2, 9), rng.uniform(0.015, 0.08)
    azimuths_deg = np.arange(mics) * rng.choice([360, 360, 120]) / mics
    positions_m = out_m * unit(azimuths_deg, rng.choice([0, 0, 45]))
    return "sphere", Sphere(positions_m, out_m * rng.choice([1, 1, 0.7]))


def random_errors(rng, mics):
    """None, or up to 3 dB and 25 µs. Half of those also have their bass cut at 20 to 80 Hz."""
    size = rng.choice([0, 0.2, 0.5, 0.7, 1])
    gains = 10 ** (size * rng.uniform(-3, 3, mics) / 20)
    late_s = size * rng.uniform(0, 25e-6) * rng.uniform(-1, 1, mics)
    cut_hz = 50 + size * rng.integers(2) * rng.uniform(-30, 30, mics)
    return lambda hz: (
        gains * np.exp(-2j * np.pi * np.outer(hz, late_s)) / (1 - 1j * cut_hz / (hz[:, None] + 1))
    )


def some_speech(rng, data, name):
    voices = sorted((data / "voices").glob("*.flac")) if data else []
    signal = soundfile.read(rng.choice(voices))[0] if voices else speech(name)
    return np.resize(signal[rng.integers(RATE) :], rng.integers(3, 9) * RATE)


@cache
def with_responses(file, channels):
    """Read once."""
    responses = {"file": file, "channels": channels}
    return complete(
        Spec(taps=32, responses=responses, beam={"look_deg": 0, "band_hz": [200, 7000]})
    )


def make_trial(seed, data=None):
    """Each third has a fault. Half of the measured housings are designed on their responses."""
    rng = np.random.default_rng(seed)
    kind, housing = random_housing(rng, data)
    fault = rng.choice(FAULTS) if seed % 3 == 0 else None
    azimuth_deg, direct_db = rng.uniform(0, 360), rng.uniform(-3, 15)
    talker_m = rng.uniform(0.6, 2) * unit(azimuth_deg, rng.uniform(0, 20))
    signal = some_speech(rng, data, "talker")
    audio = in_a_room(rng, signal, housing, talker_m, direct_db)
    if fault in ("fan", "voice"):
        other = lfilter([1], [1, -0.9], rng.standard_normal(len(signal)))
        other = (
            other if fault == "fan" else np.resize(some_speech(rng, data, "interferer"), len(other))
        )
        other_m = 1.5 * unit(azimuth_deg + rng.uniform(40, 320))
        audio += in_a_room(rng, other, housing, other_m, direct_db) * rng.uniform(0.2, 0.8)
    errors = random_errors(rng, audio.shape[1])
    spectra = np.fft.rfft(audio, axis=0) * errors(np.fft.rfftfreq(len(audio), 1 / RATE))
    audio = np.fft.irfft(spectra, axis=0)
    audio += rng.standard_normal(audio.shape) * 10 ** (-rng.uniform(15, 40) / 20)
    expect_deg = azimuth_deg + rng.uniform(-10, 10) if rng.random() < 0.6 else None

    look_deg = azimuth_deg if rng.random() < 0.5 else rng.uniform(0, 360)
    look_m = talker_m if look_deg == azimuth_deg else 2 * unit(look_deg)
    beam = {"look_deg": look_deg, "band_hz": [200, 7000], "min_wng_db": rng.choice([0, -5, -10])}
    if isinstance(housing, Measured) and rng.random() < 0.5:
        base = with_responses(housing.table["file"], tuple(housing.table["channels"]))
        kind, spec = f"{kind}, with [responses]", base.replace(beam=beam | {"max_gain_db": 30})
    else:
        spec = Spec(taps=32, array={"positions_m": housing.positions_m}, beam=beam)
    audio = 0.02 * plant(rng, fault, audio)
    return Trial(kind, fault, housing, spec, audio, expect_deg, errors, look_m)


def plant(rng, fault, audio):
    """From plain to barely there, since the faults that pass unnoticed are the dangerous ones."""
    bad, other = rng.choice(audio.shape[1], 2, replace=False)
    own = audio[:, bad]
    if fault == "hiss":
        own += rng.standard_normal(len(own)) * 10 ** (rng.uniform(-25, 3) / 20)
    elif fault == "dies":
        start = int(rng.uniform(0.2, 0.95) * len(own))
        own[start:] = rng.standard_normal(len(own) - start) * rng.choice([0, 0.03])
    elif fault == "swap":
        audio[:, [bad, other]] = audio[:, [other, bad]]
    elif fault == "late":
        own[:] = np.roll(own, rng.choice([1, 2, 5, 40]))
    elif fault == "covered":
        pole = rng.uniform(0.2, 0.8)
        own[:] = lfilter([1 - pole], [1, -pole], own)
    elif fault == "clipped":
        own[:] = own.clip(-(top := rng.uniform(0.5, 3)), top)
    elif fault == "inverted":
        own *= -1
    return audio


def gains_db(trial, beamformer):
    """The mean over thirds of an octave from 315 to 3150 Hz, and that over the whole band."""
    hz = np.append(315 * 2 ** np.linspace(-1 / 6, 21 / 6, 33), np.linspace(200, 7000, 69))
    turns = np.exp(-2j * np.pi * np.outer(hz, np.arange(beamformer.length)) / RATE)
    filters = turns @ beamformer.taps.T
    air = trial.housing.responses(hz, np.vstack([trial.look_m, 100 * everywhere()]))
    powers = np.abs(np.einsum("fsm,fm->fs", air, filters * trial.errors(hz))) ** 2
    hiss = HISS * np.mean(np.abs(air) ** 2, axis=(1, 2)) * np.sum(np.abs(filters) ** 2, axis=1)
    ratios_db = 10 * np.log10(powers[:, 0] / (powers[:, 1:].mean(axis=1) + hiss))
    return np.array([ratios_db[:33].mean(), ratios_db[33:].mean()])


def pasted(trial, plain, calibration):
    """What the printed table gains, by both measures."""
    spec = trial.spec.replace(**tomllib.loads(calibration.as_toml()))
    return gains_db(trial, design(spec)) - gains_db(trial, plain)


def run_trial(seed, folder, data=None):
    """The trial, what `check` found, and the gains from its table if it offers one."""
    with warnings.catch_warnings(action="ignore"):
        trial, path = make_trial(seed, data), Path(folder) / "take.wav"
        soundfile.write(path, trial.audio, RATE, "FLOAT")
        plain = design(trial.spec)
        result = check_recording(plain, path, expect_deg=trial.expect_deg)
        return (
            trial,
            result,
            pasted(trial, plain, result.calibration) if result.calibration else None,
        )


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int([*sys.argv, 0][2])
    folder = os.environ.get("FIRBEAM_TEST_DATA")
    tried, gains = Counter(), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            trial, _, gained_db = run_trial(seed, scratch, folder and Path(folder).resolve())
            groups = ["all", "with a fault" if trial.fault else trial.kind]
            tried.update(groups)
            for group in groups * (gained_db is not None):
                gains[group].append(gained_db)
            if gained_db is not None and gained_db.min() < -0.2:
                print(f"Seed {seed} ({trial.kind}, {trial.fault}) costs {-gained_db.min():.2f} dB.")
    print("Gains in dB, from 315 to 3150 Hz and over the whole band:")
    for group in sorted(tried):
        print(f"{group}: offered in {len(gains[group])} of {tried[group]}", end="")
        for name, figure in {"least": np.min, "mean": np.mean, "most": np.max}.items():
            print(
                f", {name} {figure(gains[group], axis=0).round(2)}" if gains[group] else "", end=""
            )
        print()
    sys.exit(int(np.min(gains["all"], initial=0) < -0.2))
