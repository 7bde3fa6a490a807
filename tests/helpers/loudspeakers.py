"""A device's own loudspeaker, as its mics hear it. No firbeam code is used."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import oaconvolve, resample
from takes import heard, hiss, voice


def room_response(positions_m, azimuth_deg, rate, seed=0, ring_s=0.2):
    """A plane wave after 4 ms, and a ring 10 dB under it that falls by 60 dB over `ring_s`."""
    frames, first = round(ring_s * rate), rate // 250
    ring = np.random.default_rng(seed).standard_normal((frames, len(positions_m)))
    ring *= np.logspace(0, -3, frames)[:, None] * (np.arange(frames) > 2 * first)[:, None]
    direct = heard(np.eye(1, frames, first)[0], positions_m, azimuth_deg, rate=rate)
    return direct + 0.3 * ring / np.linalg.norm(ring, axis=0)


def two_talkers_and_echo(positions_m, rate):
    """The mics, and then the playback. They take turns, over music and a hiss."""
    turns = [("talker", 50), ("interferer", 220)]
    mics = np.vstack([heard(voice(name, rate), positions_m, deg, rate=rate) for name, deg in turns])
    playback = music(len(mics), rate)[:, None]
    echo = oaconvolve(playback, room_response(positions_m, 300, rate), axes=0)[: len(mics)]
    return np.float32(0.05 * np.c_[mics + echo + hiss(mics.shape, -30), playback])


def late(signal, samples):
    """Early, if they are negative."""
    return np.pad(signal, (max(samples, 0), max(-samples, 0)))[max(-samples, 0) :][: len(signal)]


def drifted(signal, ppm):
    """As played by a clock that is slow by so much."""
    padded = np.pad(signal, (0, 1000))
    fine = resample(padded, 8 * len(padded))
    return CubicSpline(np.arange(len(fine)) / 8, fine)(np.arange(len(signal)) * (1 - ppm * 1e-6))


def music(frames, rate, seed=0):
    """Two plucked notes four times a second, and a drum on every other beat, at an RMS of 1."""
    rng, time_s, beat = np.random.default_rng(seed), np.arange(rate) / rate, rate // 4
    pluck = np.exp(-4 * time_s) * np.minimum(200 * time_s, 1) * np.minimum(20 * (1 - time_s), 1)
    out, harmonics = np.zeros(frames + rate), np.arange(1, 7)[:, None]
    for number, start in enumerate(range(0, frames, beat)):
        for semitones in rng.choice([0, 2, 4, 7, 9, 12, 14, 16, 19, 21, 24, 28], 2):
            cycles = 110 * 2 ** (semitones / 12) * harmonics * time_s + rng.random(harmonics.shape)
            out[start:][:rate] += pluck * np.sum(np.sin(2 * np.pi * cycles) / harmonics, axis=0)
        if number % 2 == 0:
            out[start:][:rate] += 0.7 * rng.standard_normal(rate) * np.exp(-40 * time_s)
    return out[:frames] / out[:frames].std()
