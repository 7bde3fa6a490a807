"""Steered beams and plane waves from first principles, so that most tests need no solver."""

import numpy as np
import pytest

from firbeam.core import Array, Beamformer
from firbeam.core.spec import Spec


def _delay_and_sum(array=None, look_deg=60, *, rate=8000, speed=343, stop_deg=(110, 180), **beam):
    array = array or Array.line(7, 0.04)
    length = 32 * rate // 8000
    spec = Spec(
        sample_rate_hz=rate,
        taps=length,
        speed_of_sound_m_s=speed,
        array=array,
        beam={
            "look_deg": look_deg,
            "passband_deg": [look_deg - 8, look_deg + 8],
            "band_hz": [1500, 0.4 * rate],
            "max_ripple_db": 3,
        }
        | beam,
        stopband=[{"angles_deg": stop_deg, "min_attenuation_db": 8}] if stop_deg else [],
    )
    look = np.array([np.cos(np.radians(look_deg)), np.sin(np.radians(look_deg)), 0])
    lags = np.arange(length) - (length - 1) / 2 - (array.positions_m @ look)[:, None] * rate / speed
    window = np.cos(np.pi * np.clip(lags / (0.8 * length), -0.5, 0.5)) ** 2
    return Beamformer(
        taps=np.sinc(lags) * window / array.mics,
        positions_m=array.positions_m,
        sample_rate_hz=rate,
        delay_samples=(length - 1) / 2,
        speed_of_sound_m_s=speed,
        spec=spec,
    )


@pytest.fixture(scope="session")
def delay_and_sum():
    """A function that steers an array with windowed sincs; other keywords go to `[beam]`."""
    return _delay_and_sum


@pytest.fixture(scope="session")
def steered():
    """Seven mics at 4 cm, looking at 60°, with a stopband from 110° to 180°."""
    return _delay_and_sum()


@pytest.fixture
def steered_file(steered, tmp_path):
    steered.save(tmp_path / "steered.json")
    return "steered.json"
