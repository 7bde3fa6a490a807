"""Each channel's level over time, in constant memory: it shows a noisy mic and one that dies."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import to_db
from firbeam.core.dsp.stft import FRAME_S, Stft
from firbeam.core.dsp.windows import hann

NO_SIGNAL_DB = -160
RUMBLE_HZ = 150  # below it, offset and hum make a dead channel look alive, and any two alike

_EDGES_HZ = (RUMBLE_HZ, 800, 2000, 4000, 8000)  # no housing casts much shadow in the first band
_MOST_FRAMES = 2048  # when there are more, every second one is dropped
_LEAST_FRAMES = 12  # to judge by: 0.4 s, or about 1% of a take of minutes
_PAUSES, _PEAKS = 0.15, 0.9  # quantiles of the frames' levels

_NOISY_DB = 10  # one such mic in four triples the noise in their sum
_FLATTER_DB = 6  # a mic with more gain has louder peaks too, and a noisy one does not
_HARMLESS_DB = 45  # noise that is this far under the peaks

_DEAD_DB = 25  # under the loudest mic
_DEAF_DB = 15  # under most of the mics
_FLOOR_DB = 6  # how far a steady floor strays from frame to frame
_ALIVE_WEIGHT = 0.25  # so that a loose contact, which comes and goes, is one dropout

_Stretch: TypeAlias = tuple[int, int | None]  # of frames, with no end if it lasts


class Dropout(NamedTuple):
    start_s: float
    end_s: float | None  # None if the mic never comes back


class LevelHistory:
    """The power in a few bands of frames that are spread evenly over all of a stream."""

    def __init__(self, channels: int, sample_rate_hz: int) -> None:
        self._stft = Stft(hann(2 * max(round(FRAME_S * sample_rate_hz / 2), 4)))
        self._frame_s = len(self._stft.window) / sample_rate_hz
        hz = self._stft.hz(sample_rate_hz)
        bands = np.digitize(hz, _EDGES_HZ) == np.arange(1, len(_EDGES_HZ))[:, None]
        self._to_bands = bands / np.sum(self._stft.window**2) / len(hz)
        self._powers = np.empty((0, len(bands), channels), np.float32)
        self._held = np.empty((0, channels), np.float32)
        self._frames, self._stride = 0, 1

    def add(self, block: NDArray[np.floating[Any]]) -> None:
        """Take in (frames, channels), of any length."""
        audio, window = np.concatenate([self._held, block]), self._stft.window
        count = len(audio) // len(window)
        frames = audio[: count * len(window)].reshape(count, len(window), audio.shape[1])
        kept = frames[-self._frames % self._stride :: self._stride].astype(float)
        spectra = self._stft.transform(kept)[0]
        powers = (self._to_bands @ np.abs(spectra) ** 2).clip(max=np.finfo(np.float32).max)
        self._powers = np.concatenate([self._powers, powers], dtype=np.float32)
        self._held, self._frames = audio[count * len(window) :].copy(), self._frames + count
        while len(self._powers) > _MOST_FRAMES:
            self._powers, self._stride = self._powers[::2], 2 * self._stride

    def noisy(self, mics: Sequence[int]) -> dict[int, float]:
        """The channels that are far louder than the others only in the pauses, and by how many dB.

        One band is enough if most mics are quieter. If only half are, they may lie in a housing's
        shadow from a fan, so it must hold in the lowest band too.
        """
        levels_db = self._levels_db(mics)
        levels_db = levels_db[levels_db.max(axis=(1, 2), initial=NO_SIGNAL_DB) > NO_SIGNAL_DB]
        if len(mics) < 2 or len(levels_db) < _LEAST_FRAMES:
            return {}
        pauses_db, peaks_db = np.quantile(levels_db, (_PAUSES, _PEAKS), axis=0)
        spans_db, ranks = peaks_db - pauses_db, np.argsort(pauses_db, axis=1)

        def excess_db(rank: int) -> Floats:
            """Over the mic of this rank in each band, or zero: (bands, mics)."""
            usual_db, span_db, peak_db = (
                np.take_along_axis(each, ranks[:, [rank]], axis=1)
                for each in (pauses_db, spans_db, peaks_db)
            )
            is_noisy = (pauses_db > usual_db + _NOISY_DB) & (spans_db < span_db - _FLATTER_DB)
            is_noisy &= pauses_db > peak_db.max() - _HARMLESS_DB
            return np.asarray(is_noisy * (pauses_db - usual_db))

        over_most_db, over_half_db = excess_db(len(mics) // 2), excess_db((len(mics) - 1) // 2)
        worst_db = np.maximum(over_most_db, over_half_db * (over_half_db[0] > 0)).max(axis=0)
        return {number: float(db) for number, db in zip(mics, worst_db, strict=True) if db}

    def dropouts(self, mics: Sequence[int]) -> dict[int, Dropout]:
        """The channels that hear what the others do for only a part of the time."""
        if len(mics) < 2 or len(self._powers) < 2 * _LEAST_FRAMES:
            return {}
        levels_db = self._levels_db(mics)[:, 0]
        loudest_db, most_db = levels_db.max(axis=1), np.quantile(levels_db, 0.5, 1, method="lower")
        step_s, found = self._stride * self._frame_s, {}
        is_suspect = np.sum(loudest_db[:, None] - levels_db > _DEAF_DB, axis=0) >= _LEAST_FRAMES
        for number, own_db in compress(zip(mics, levels_db.T, strict=True), is_suspect):
            if stretch := _deaf_stretch(own_db, most_db) or _dead_stretch(own_db, loudest_db):
                start, end = stretch
                found[number] = Dropout(start * step_s, None if end is None else end * step_s)
        return found

    def _levels_db(self, mics: Sequence[int]) -> Floats:
        """Shape (frames, bands, mics)."""
        powers = self._powers[..., np.subtract(mics, 1).astype(int)]
        return np.maximum(to_db(powers) / 2, NO_SIGNAL_DB)


def _deaf_stretch(own_db: Floats, most_db: Floats) -> _Stretch | None:
    """Where a mic stays at or under its floor, while most mics hear far more."""
    under_db, has_sound = most_db - own_db, most_db > NO_SIGNAL_DB
    if not (is_level := has_sound & (under_db < _DEAF_DB)).any():
        return None
    under_db -= max(np.quantile(under_db[is_level], _PAUSES), 0)  # a mic may have less gain
    floor_db = np.quantile(own_db[is_level], _PAUSES)
    is_dead = (under_db > _DEAF_DB) & (own_db < floor_db + _FLOOR_DB)
    # A mic that hisses as loudly as the pauses are shows no life by matching them.
    least_db = np.median(own_db[is_dead]) + _FLOOR_DB if is_dead.any() else np.inf
    is_alive = is_level & (own_db > least_db)
    sums = np.cumsum(np.append(0, is_dead - _ALIVE_WEIGHT * is_alive))
    rises = sums - np.minimum.accumulate(sums)
    if rises[end := int(rises.argmax())] < _LEAST_FRAMES:
        return None
    return end - int(sums[end::-1].argmin()), end if is_alive[end:].any() else None


def _dead_stretch(own_db: Floats, loudest_db: Floats) -> _Stretch | None:
    """For when half of the mics or more die, as on one data line, and so cannot be outvoted.

    Wind, taps and hiss leave the other mics behind too. But a mic that dies follows the loudest
    until then, and falls far under its own floor, once.
    """
    under_db, has_sound = loudest_db - own_db, loudest_db > NO_SIGNAL_DB
    is_level = has_sound & (under_db < _DEAD_DB)
    if is_level.sum() < _LEAST_FRAMES or np.quantile(under_db[is_level], _PEAKS) > _DEAF_DB:
        return None
    floor_db = np.quantile(own_db[is_level], _PAUSES)
    dead = np.flatnonzero(has_sound & ~is_level & (own_db < floor_db - 2 * _FLOOR_DB))
    if len(dead) < _LEAST_FRAMES or is_level[dead[0] : dead[-1]].any():
        return None
    return int(dead[0]), int(dead[-1]) + 1 if is_level[dead[-1] :].any() else None
