"""Seeded random specs, made with no firbeam code."""

import numpy as np
from brute_force import Witness, look_vector


def random_spec(seed):
    """A spec for a line. The three objectives take turns; about a third cannot be met."""
    rng = np.random.default_rng(seed)
    rate = int(rng.choice([8000, 16000]))
    mics, taps = int(rng.integers(2, 10)), int(rng.integers(6, 33))
    spacing_m = round(rng.uniform(0.6, 1.1) * 343 / rate, 4)
    array = {"mics": mics, "spacing_m": spacing_m}
    if rng.random() < 0.4:
        x = (np.arange(mics) - (mics - 1) / 2 + rng.uniform(-0.3, 0.3, mics)) * spacing_m
        array = {"positions_m": [[round(float(each), 4), 0, 0] for each in x]}
    look = 90 if rng.random() < 0.3 else int(rng.integers(0, 181))
    half, gap = int(rng.integers(2, 13)), int(rng.integers(20, 60))
    low, high = round(rng.uniform(0.02, 0.2) * rate), round(rng.uniform(0.3, 0.46) * rate)
    beam = {
        "look_deg": look,
        "passband_deg": [max(0, look - half), min(180, look + half)],
        "band_hz": [low, high],
        "min_wng_db": int(rng.integers(-12, 3)),
    }
    optional = {
        "max_ripple_db": (0.7, round(rng.uniform(0.3, 3), 2)),
        "delay_samples": (0.4, round(rng.uniform(0.1, 0.8) * (taps - 1), 2)),
        "max_gain_db": (0.4, float(rng.choice([1, 6, 12, np.inf]))),
    }
    beam |= {key: value for key, (chance, value) in optional.items() if rng.random() < chance}
    sectors = [[0, look - half - gap], [look + half + gap, 180]]
    stopbands = [
        {
            "angles_deg": [sector],
            "band_hz": [round(rng.uniform(low, (low + high) / 2)), high],
            "min_attenuation_db": round(rng.uniform(2, 14), 1),
        }
        for sector in sectors
        if sector[0] < sector[1]
    ]
    return {
        "sample_rate_hz": rate,
        "taps": taps,
        "minimize": ["noise", "error", "group-delay"][seed % 3],
        "symmetry": "none" if rng.random() < 0.15 else "auto",
        "array": array,
        "beam": beam,
        "stopband": stopbands,
    }


def random_array(rng, dimensions, mics, size_m):
    """Positions about the origin, at least a quarter of the mean spacing apart."""
    while True:
        positions_m = np.zeros((mics, 3))
        positions_m[:, :dimensions] = rng.uniform(-size_m / 2, size_m / 2, (mics, dimensions))
        gaps_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=2) + np.eye(mics)
        if gaps_m.min() > 0.25 * size_m / mics:
            return (positions_m - positions_m.mean(axis=0)).round(4)


def array_and_direction(seed):
    """The least that a spec can say. Lines, planes and solids take turns."""
    rng = np.random.default_rng([1, seed])
    dimensions = seed % 3 + 1
    positions_m = random_array(rng, dimensions, int(rng.integers(2, 13)), rng.uniform(0.03, 0.3))
    elevation = int(rng.integers(-60, 61)) if dimensions > 1 and rng.random() < 0.5 else 0
    beam = {"look_deg": int(rng.integers(360)), "elevation_deg": elevation}
    return {"array": {"positions_m": positions_m.tolist()}, "beam": beam}


def possible_spec(seed):
    """A spec whose limits are the figures of some random taps, with 0.05 dB to spare.

    The taps steer one mic, the mics on one side, or all of them, with uneven gains and rough edges.
    """
    rng = np.random.default_rng([2, seed])
    rate, mics, length = (
        int(rng.choice([8000, 16000])),
        int(rng.integers(2, 8)),
        int(rng.integers(12, 25)),
    )
    positions_m = random_array(rng, int(rng.integers(1, 4)), mics, rng.uniform(2, 6) * 343 / rate)
    look, half = int(rng.integers(360)), int(rng.integers(0, 41))
    band_hz = [round(rng.uniform(0.02, 0.15) * rate), round(rng.uniform(0.25, 0.42) * rate)]
    beam = {"look_deg": look, "passband_deg": [look - half, look + half], "band_hz": band_hz}

    used = np.argsort(positions_m @ rng.standard_normal(3))[: (1, (mics + 1) // 2, mics)[seed % 3]]
    late = (
        (length - 1) / 2 + rng.uniform(-1, 1) + positions_m[used] @ look_vector(beam) * rate / 343
    )
    offsets = np.arange(length) - late[:, None]
    taps = np.zeros((mics, length))
    taps[used] = np.sinc(offsets) * np.exp(-((4 * offsets / length) ** 2))
    taps[used] *= rng.uniform(0.5, 1, (len(used), 1))
    taps[used] += rng.choice([0.001, 0.01]) * rng.standard_normal(offsets.shape)

    start = look + half + int(rng.integers(20, 120))
    stopband = {"angles_deg": [[start, start + int(rng.integers(5, 60))]]}
    stopband["band_hz"] = [round(rng.uniform(band_hz[0], 0.9 * band_hz[1])), band_hz[1]]
    tables = {
        "sample_rate_hz": rate,
        "taps": length,
        "array": {"positions_m": positions_m.tolist()},
    }
    tables |= {"beam": beam, "stopband": [stopband]}
    source = Witness({**tables, **tables["array"], "taps": taps, "speed_of_sound_m_s": 343})
    source.taps /= 10 ** (source.figures(tables)["level_db"] / 20)
    figures = source.figures(tables)
    if figures["ripple_db"] > 12:  # a null in the passband
        return possible_spec(seed + 3000)
    beam["max_ripple_db"] = figures["ripple_db"] + 0.05
    beam["min_wng_db"] = figures["min_wng_db"] - 0.05
    noise_db = figures["peak_noise_gain_db"] + beam["min_wng_db"]
    beam["max_gain_db"] = max(figures["peak_gain_db"], noise_db, 0) + 0.05
    stopband["min_attenuation_db"] = figures["attenuation_db"][0] - 0.05
    if stopband["min_attenuation_db"] < 0:
        tables["stopband"] = []
    return tables
