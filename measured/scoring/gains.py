"""How much better a beam is than one mic: band by band, and in intelligibility.

Recorded and simulated beams are both judged here.
"""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis.self_check import BandGain
from firbeam.core.dsp.bands import band_sums, third_octaves_hz
from firbeam.core.dsp.decibels import to_db
from firbeam.core.dsp.stft import FRAME_S, Stft
from firbeam.core.dsp.windows import hann
from firbeam.measured.scoring.stoi import stoi_and_estoi

_SCORED_HZ = (280, 3600)  # the thirds of an octave from 315 to 3150 Hz
HIGH_HZ = (3150, 7200)  # the sibilants, as far as a rate of 16 kHz holds them
_USABLE = 0.45  # of a sample rate; resamplers roll off above it
_EMPTY = 1e-7  # of the speech's power: a band with less holds only rounding and leakage


def scored_bands_hz(sample_rate_hz: int) -> Floats:
    top_hz = min(_SCORED_HZ[1], _USABLE * sample_rate_hz)
    return third_octaves_hz((min(_SCORED_HZ[0], top_hz / 2), top_hz))


def band_powers(audio: Floats, sample_rate_hz: int) -> Floats:
    """The power of one channel in each frame and each scored band."""
    return _powers(audio, sample_rate_hz, scored_bands_hz(sample_rate_hz), np.inf)


def high_top_hz(sample_rate_hz: int) -> float:
    return min(HIGH_HZ[1], _USABLE * sample_rate_hz)


def high_powers(audio: Floats, sample_rate_hz: int, top_hz: float) -> Floats:
    """The same in the thirds of an octave from 3150 Hz up to `top_hz`. There may be none."""
    edges_hz = HIGH_HZ[0] * 2 ** (np.arange(4) / 3)
    return _powers(audio, sample_rate_hz, edges_hz[edges_hz < top_hz] * 2 ** (1 / 6), top_hz)


def high_speech_db(before: Floats, after: Floats, speech_power: float) -> float | None:
    """The mean change of level over the high bands that hold speech, if any do.

    It takes the speech's power in each, at a mic and in the beam, and the mic's in the lower bands.
    """
    held = before > _EMPTY * speech_power
    return float(np.mean(to_db(after[held] / before[held])) / 2) if held.any() else None


def band_gain(bands_hz: Floats, before: Floats, after: Floats) -> BandGain:
    """From the powers at a mic and in the beam, each shaped (speech and noise, bands)."""
    speech_db, noise_db = (to_db(after) - to_db(before)) / 2
    return BandGain(
        bands_hz=bands_hz.round().tolist(),
        gain_db=(speech_db - noise_db).tolist(),
        level_db=speech_db.tolist(),
    )


def intelligibility(
    clean: Floats, heard: Floats, sample_rate_hz: int
) -> tuple[float, float] | tuple[None, None]:
    """STOI and ESTOI of aligned signals. Without about half a second of speech there are none."""
    found = stoi_and_estoi(clean, heard, sample_rate_hz)
    return (None, None) if found is None else (round(float(found[0]), 9), round(float(found[1]), 9))


def _powers(audio: Floats, sample_rate_hz: int, centres_hz: Floats, top_hz: float) -> Floats:
    length = 2 * max(round(FRAME_S * sample_rate_hz / 2), 8)
    stft = Stft(hann(length), 2 * length)
    hz = stft.hz(sample_rate_hz)
    sums = band_sums(hz, centres_hz) * (hz <= top_hz)
    padded = audio if len(audio) >= length else np.pad(audio, (0, length - len(audio)))
    blocks = np.array_split(padded[:, None], 1 + len(padded) // 2**17)
    return np.vstack([np.abs(each[..., 0]) ** 2 @ sums.T for each in stft.of_blocks(blocks)])
