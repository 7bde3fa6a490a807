"""A small, uneven, flat array, and sounds that reach it as plane waves."""

import numpy as np
from conversations import fan
from takes import heard, voice

from firbeam.design import Spec, baseline

RATE = 8000
MICS_M = np.array(
    [[0.07, 0.01, 0], [0, 0.08, 0], [-0.06, 0.02, 0], [-0.03, -0.07, 0], [0.04, -0.05, 0]]
)


def beam_at(look_deg, positions_m=MICS_M, taps=25, **beam):
    beam |= {"look_deg": look_deg, "band_hz": [200, 3600]}
    spec = Spec(sample_rate_hz=RATE, taps=taps, array={"positions_m": positions_m}, beam=beam)
    return baseline(spec, "delay-and-sum")


def talk(name, azimuth_deg, seconds=2, elevation_deg=0, errors=1):
    """Half a second of silence, and then speech."""
    return 0.05 * heard(
        voice(name)[: seconds * RATE], MICS_M, azimuth_deg, elevation_deg, errors=errors
    )


def hum(seconds, azimuth_deg=310, level=0.025, errors=1):
    noise = fan(int(seconds * RATE))
    return heard(level * noise / noise.std(), MICS_M, azimuth_deg, errors=errors)


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected))
