"""STOI and ESTOI, a block at a time, so that a long take needs little memory.

Taal, Hendriks, Heusdens and Jensen, "An algorithm for intelligibility prediction of time-frequency
weighted noisy speech" (2011); Jensen and Taal, "An algorithm for predicting the intelligibility of
speech masked by modulated noise maskers" (2016). The constants and the framing are those of pystoi,
to which the tests hold the figures.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import from_db

RATE_HZ = 10_000
_HOP, _SIZE = 128, 512
_WINDOW = np.hanning(2 * _HOP + 2)[1:-1]
_EDGE_BINS = np.rint(150 * 2 ** ((np.arange(16) - 0.5) / 3) * _SIZE / RATE_HZ).astype(int)
_SEGMENT = 30  # frames: 384 ms
_PAUSE_DB = -40  # below the loudest clean frame
_MOST_OVER_CLEAN = 1 + from_db(15)  # STOI clips the envelope that is heard
_BLOCK = 1024  # frames or segments at a time


def stoi_and_estoi(clean: Floats, heard: Floats, sample_rate_hz: int) -> Floats | None:
    """None if less than one segment is left without the pauses."""
    if len(clean) * RATE_HZ <= _SEGMENT * _HOP * sample_rate_hz:
        return None
    clean_frames, heard_frames = _frames(clean, sample_rate_hz), _frames(heard, sample_rate_hz)
    level = np.concatenate(
        [
            np.linalg.norm(clean_frames[each] * _WINDOW, axis=1)
            for each in _blocks(len(clean_frames))
        ]
    )
    kept = np.flatnonzero(level > from_db(_PAUSE_DB) * level.max())
    if len(kept) <= _SEGMENT:
        return None
    x, y = (
        sliding_window_view(_envelopes(frames, kept), _SEGMENT, axis=0)
        for frames in (clean_frames, heard_frames)
    )
    return np.asarray(np.hstack([_indices(x[each], y[each]) for each in _blocks(len(x))]).mean(1))


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


def _frames(audio: Floats, sample_rate_hz: int) -> Floats:
    """A view of shape (frames, samples), at STOI's rate."""
    if sample_rate_hz != RATE_HZ:
        from scipy.signal import firwin, kaiser_beta, resample_poly

        ratio = max(RATE_HZ, sample_rate_hz) // math.gcd(RATE_HZ, sample_rate_hz)
        half = math.ceil(36.219 * ratio)  # Kaiser's length for 60 dB within a tenth of the cutoff
        low_pass = firwin(2 * half + 1, 1 / ratio, window=("kaiser", kaiser_beta(60)))
        audio = resample_poly(audio, RATE_HZ, sample_rate_hz, window=low_pass.astype(audio.dtype))
    return sliding_window_view(audio[:-1], 2 * _HOP)[::_HOP]


def _envelopes(frames: Floats, kept: NDArray[np.intp]) -> Floats:
    """Overlap and add the frames that are kept, and give its amplitudes: (frames, bands)."""
    found = []
    for block in _blocks(len(kept) - 1):
        at = np.arange(block.start - 1, block.stop + 1)
        windowed = frames[kept[at]] * _WINDOW * (at >= 0)[:, None]
        hops = windowed[:-1, _HOP:] + windowed[1:, :_HOP]
        spectra = np.fft.rfft(np.hstack([hops[:-1], hops[1:]]) * _WINDOW, _SIZE)
        found.append(np.add.reduceat(np.abs(spectra) ** 2, _EDGE_BINS, axis=1)[:, :-1])
    return np.asarray(np.sqrt(np.vstack(found)))


def _indices(x: Floats, y: Floats) -> Floats:
    """Both for each segment, from the clean and the heard envelopes: (segments, bands, frames)."""
    clipped = np.minimum(y * _norm(x, 2) / _norm(y, 2), _MOST_OVER_CLEAN * x)
    plain = _standard(x, 2) * _standard(clipped, 2)
    extended = _standard(_standard(x, 2), 1) * _standard(_standard(y, 2), 1)
    return np.array([plain.sum(axis=2).mean(axis=1), extended.sum(axis=1).mean(axis=1)])


def _standard(values: Floats, axis: int) -> Floats:
    centred = values - values.mean(axis, keepdims=True)
    return np.asarray(centred / _norm(centred, axis))


def _norm(values: Floats, axis: int) -> Floats:
    return np.asarray(np.linalg.norm(values, axis=axis, keepdims=True) + np.finfo(float).eps)
