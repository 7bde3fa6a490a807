"""Short synthetic recordings for `enhance`, and ways to see what it did with them."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from takes import UNEVEN_M, heard, hiss, voice

RATE = 8000


@cache
def _talker(rate):
    return voice(rate=rate)


def take(seed=0, seconds=1.5, positions_m=UNEVEN_M[:4], rate=RATE):
    """A pause and then a talker, whose direction goes by the seed, 30 dB over the mics' hiss."""
    speech = np.resize(_talker(rate), round(seconds * rate))
    mics = heard(speech, positions_m, 35 + 17 * seed, rate=rate)
    return (0.03 * (mics + hiss(mics.shape, -30, seed))).astype(np.float32)


def put(path, audio, rate=RATE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    subtype = "FLOAT" if str(path).lower().endswith(".wav") else "PCM_24"
    with Path(path).open("wb") as file:
        soundfile.write(file, audio, rate, subtype, format=Path(path).suffix[1:])
    return audio


def mean_of_mics(blocks, *_):
    """Stands in for the signal processing, so that an output shows which channels went in."""
    return (block.mean(axis=1) for block in blocks)


def table(folder="out"):
    with Path(folder, "enhance.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Of every file below it, the hidden ones too."""
    files = sorted(filter(Path.is_file, Path(folder).rglob("*")))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def outputs(folder="out"):
    return [name for name in contents(folder) if name not in ("enhance.csv", ".enhance.jsonl")]
