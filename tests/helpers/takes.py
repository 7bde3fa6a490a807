"""Synthetic recordings from first principles, and a score for them. No firbeam code is used."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, resample_poly, sosfiltfilt

CLIPS = Path(__file__).parents[2] / "simulations" / "clips"
UNEVEN_M = np.array([[-0.09, 0, 0], [-0.04, 0, 0], [0.0, 0, 0], [0.03, 0, 0], [0.1, 0, 0]])


def voice(name="talker", rate=8000):
    """A synthetic voice at an RMS of 1, with half a second of silence at each end."""
    audio, own_rate = soundfile.read(CLIPS / f"{name}.flac")
    audio = resample_poly(audio, rate, own_rate)
    return np.pad(audio / audio.std(), rate // 2)


def arrival(positions_m, hz, azimuth_deg, elevation_deg=0):
    """A plane wave's response, shape (frequencies, mics)."""
    a, e = np.radians([azimuth_deg, elevation_deg])
    ahead_s = positions_m @ [np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)] / 343
    return np.exp(2j * np.pi * np.outer(hz, ahead_s))


def mic_errors(mics, seed=0, gain_db=2, phase_deg=10):
    gain, phase = np.random.default_rng(seed).uniform(-1, 1, (2, mics))
    return 10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg * phase))


def heard(signal, positions_m, *angles_deg, errors=1, rate=8000):
    response = arrival(positions_m, np.fft.rfftfreq(len(signal), 1 / rate), *angles_deg) * errors
    return np.fft.irfft(np.fft.rfft(signal)[:, None] * response, len(signal), axis=0)


def hiss(shape, level_db, seed=0):
    return 10 ** (level_db / 20) * np.random.default_rng(seed).standard_normal(shape)


def save(path, audio, rate=8000, subtype="FLOAT"):
    soundfile.write(path, 0.03 * audio, rate, subtype)
    return path


def band_levels_db(audio, rate=8000):
    """In the thirds of an octave from 315 to 3150 Hz."""
    edges = 315 * 2 ** (np.arange(11)[:, None] / 3 + np.array([-1, 1]) / 6)
    bands = [sosfiltfilt(butter(3, band, "band", fs=rate, output="sos"), audio) for band in edges]
    return 10 * np.log10(np.mean(np.square(bands), axis=1))


def rejection_db(taps, wanted, unwanted):
    """The ratio of two sounds after the taps, averaged in dB over the bands."""
    beams = [
        sum(np.convolve(audio[:, n], row) for n, row in enumerate(taps))
        for audio in (wanted, unwanted)
    ]
    return np.mean(band_levels_db(beams[0]) - band_levels_db(beams[1]))
