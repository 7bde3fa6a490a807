"""Scenes from measured rooms and real voices, for the benchmarks of the adaptive beam."""

import json
import os
import sys
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from firbeam import Array, Chain, Spec, design

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from conversations import RING_M, at_level, estoi, fan, in_room, read, read_response

DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
RATE = 16_000
LOOK_DEG = 46
KINDS = "alone", "fan", "voice", "kitchen"


class Scene(NamedTuple):
    kind: str
    room: int
    mics: np.ndarray
    clean: np.ndarray
    beam: object  # the default design for its array


@cache
def voices():
    return [read(path, RATE) for path in sorted((DATA / "voices").glob("*.flac"))]


@cache
def response(room, distance, place, turns=0):
    """Place a is at 46° and b at 135°. Each turn adds 45°."""
    path = DATA / f"rooms-circle8/room{room}-{distance}-{place}.wav"
    return np.roll(read_response(path, RATE), turns, axis=1)


def default_design(positions_m, look_deg=LOOK_DEG):
    return _designed(Array(positions_m), look_deg)


@cache
def _designed(array, look_deg):
    return design(Spec(array=array, beam={"look_deg": look_deg}))


def through_real_mics(audio, seed):
    """Each is off by up to 2 dB and 15 µs, and hisses 36 dB under a level of 1."""
    rng, hz = np.random.default_rng(seed), np.fft.rfftfreq(len(audio), 1 / RATE)
    gain_db, late_s = rng.uniform(-1, 1, (2, audio.shape[1])) * [[2], [15e-6]]
    errors = 10 ** (gain_db / 20) * np.exp(-2j * np.pi * np.outer(hz, late_s))
    coloured = np.fft.irfft(np.fft.rfft(audio, axis=0) * errors, len(audio), axis=0)
    return 0.01 * (coloured + 10 ** (-36 / 20) * rng.standard_normal(audio.shape))


def made_scenes():
    """Each kind in two rooms, near and far, on a ring of 8 mics and on every second one of them."""
    dishes = read(DATA / "sounds/dishes.flac", RATE)
    for seed, (room, distance, step) in enumerate(product((1, 2), ("near", "far"), (1, 2))):
        clean = np.pad(voices()[15 - 2 * seed], (RATE, RATE // 4))
        frames = len(clean)
        clatter = (
            in_room(dishes[n * 5 * RATE :][:frames], response(room, "far", "b", turns))
            for n, turns in enumerate((0, 2, 3, 5))
        )
        other = np.resize(voices()[14 - 2 * seed], frames)
        noises = {
            "alone": 0,
            "fan": at_level(in_room(fan(frames, seed), response(room, distance, "b", 3))),
            "voice": at_level(in_room(other, response(room, distance, "b", 4))),
            "kitchen": at_level(sum(clatter), -3),
        }
        talker = at_level(in_room(clean, response(room, distance, "a")))
        for kind, noise in noises.items():
            mics = through_real_mics((talker + noise)[:, ::step], seed)
            yield Scene(kind, room, mics, clean, default_design(RING_M[::step]))


def saved_scenes(folder, kinds=KINDS):
    """NAME.wav and NAME.clean.wav, for each name in scenes.json. A name holds its room's number.

    The mics of the kind "echo" end with the playback.
    """
    for name, given in json.loads((folder / "scenes.json").read_text()).items():
        if given["kind"] in kinds:
            mics, clean = (read(folder / f"{name}{end}.wav", RATE) for end in ("", ".clean"))
            beam = default_design(given["positions_m"], given["look_deg"])
            yield Scene(given["kind"], 2 if "room2" in name else 1, mics, clean, beam)


def run(beam, mics, side_chain=None, **stages):
    """The output, with its delay taken out."""
    chain = Chain(beam, **stages)
    delay = int(chain.delay_samples)
    mics, side_chain = (
        x if x is None else np.pad(x, ((0, delay), (0, 0))) for x in (mics, side_chain)
    )
    return chain.process(mics, side_chain=side_chain)[delay:].astype(float)


def with_nara_wpe(mics):
    """Offline, with the settings of its own example: 10 taps, a delay of 3, and 3 iterations."""
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe

    spectra = stft(mics.T, size=512, shift=128).transpose(2, 0, 1)
    dry = np.array([wpe(each, taps=10, delay=3, iterations=3) for each in spectra])
    return istft(dry.transpose(1, 2, 0), size=512, shift=128).T[: len(mics)]


def intelligibility(clean, heard):
    return estoi(*(resample_poly(each - each.mean(), 1, 2) for each in (clean, heard)), RATE // 2)
