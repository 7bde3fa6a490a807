"""Sum up recordings of any length as covariances between the mics, in a few separate folds."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.audio.channel_faults import NO_SIGNAL_DB
from firbeam.core.dsp.covariance import summed_outer
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.stft import Stft
from firbeam.core.dsp.windows import hann
from firbeam.core.errors import InputError
from firbeam.core.mic_array import Array
from firbeam.core.spec.tables import Recordings
from firbeam.measured.learning.takes import Take, open_takes

FOLDS = 4
LEAST_S = 1.0  # of the talker, or of the noise
_STRETCH_S = 0.25  # about a syllable goes to each fold in turn, so that the folds differ
_LEAST_CONTRAST_DB = 6  # of the loudest quarter second over the pauses

Frames = NDArray[np.bool_]
Levels = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Folds:
    """Sums of x xᴴ over some frames, shape (folds, frequencies, mics, mics)."""

    sums: Complexes
    frames: Floats  # how many went into each fold

    def mean(self, folds: Sequence[int] = range(FOLDS)) -> Complexes:
        return np.asarray(sum(self.sums[n] for n in folds) / max(self.frames[list(folds)].sum(), 1))


@dataclass(frozen=True, eq=False)
class Covariances:
    """All that is kept of the recordings."""

    hz: Floats
    frame_s: float  # from one frame to the next
    speech: Folds | None  # the loud frames of the talker's takes
    pauses: Folds | None  # their quiet frames, if they have pauses
    noise: Folds | None  # the noise takes

    @classmethod
    def of(cls, table: Recordings, array: Array, sample_rate_hz: int, length: int) -> Self:
        """Read each take twice, in frames of `length` samples: for levels, then for sums."""
        reader = _Reader(array.mics, length, sample_rate_hz)
        with ExitStack() as stack:
            talker, noise = (
                reader.levels_db(open_takes(paths, table, array, sample_rate_hz, stack))
                for paths in (table.talker, table.noise)
            )
            noise_db = np.median(np.concatenate(list(noise.values()))) if noise else np.inf
            parts = {
                take: reader.speech_and_pauses(take, talker[take], noise_db) for take in talker
            }
            speech, pauses = reader.folds(talker, parts, kinds=2)
            sounding = {take: [db > NO_SIGNAL_DB] for take, db in noise.items()}
            [steady] = reader.folds(noise, sounding, kinds=1)
        return cls(reader.hz, reader.frame_s, speech, pauses, steady)


class _Reader:
    def __init__(self, mics: int, length: int, sample_rate_hz: int) -> None:
        # Padded, so that correlations taken from the frames do not wrap round.
        self.mics, self.stft = mics, Stft(hann(length), 2 * length)
        self.hz, self.frame_s = self.stft.hz(sample_rate_hz), self.stft.hop / sample_rate_hz

    def levels_db(self, takes: list[Take]) -> dict[Take, Levels]:
        levels = {take: take.frame_levels_db(self.stft) for take in takes}
        for take, levels_db in levels.items():
            if (sound_s := (np.sum(levels_db > NO_SIGNAL_DB) + 2) * self.frame_s) < LEAST_S:
                raise InputError(
                    f"{take.name} is too short to learn from, with {sound_s:.1f} s of sound. "
                    f"Record at least {LEAST_S:g} s; ten are better."
                )
        return levels

    def speech_and_pauses(self, take: Take, levels_db: Levels, noise_db: float) -> list[Frames]:
        """The loud frames, and the quietest quarter. Digital silence is neither."""
        is_sound = levels_db > NO_SIGNAL_DB
        ranked_db = np.sort(levels_db[is_sound])
        floor_db, quiet_db, loud_db = np.quantile(ranked_db, (0.125, 0.25, 0.55))
        contrast_db = ranked_db[-max(1, round(_STRETCH_S / self.frame_s))] - floor_db
        if contrast_db >= _LEAST_CONTRAST_DB:
            # The second term finds a talker who speaks for only a small part of the take.
            loud_db = max(loud_db, floor_db + min(contrast_db / 2, 8))
            return [levels_db >= loud_db, is_sound & (levels_db <= quiet_db)]
        if floor_db - noise_db >= _LEAST_CONTRAST_DB:  # steady, but not the noise: a loudspeaker
            return [is_sound, np.zeros_like(is_sound)]
        raise InputError(
            f"{take.name} has no speech or no pauses: its level changes by only {contrast_db:.0f} "
            "dB. Speak up and leave a second of silence, or, if it holds only noise, give it as "
            "--noise."
        )

    def folds(
        self, levels_db: dict[Take, Levels], chosen: dict[Take, list[Frames]], kinds: int
    ) -> list[Folds | None]:
        """For each kind of frame, its sums over all the takes; None where there are no frames."""
        sums = np.zeros((kinds, FOLDS, len(self.hz), self.mics, self.mics), complex)
        frames = np.zeros((kinds, FOLDS))
        for take, masks in chosen.items():
            dealt = [self._dealt(mask) for mask in masks]
            # The loudest frames are turned down, so that no bang can rule.
            db = levels_db[take]
            tops_db = [np.quantile(db[mask], 0.9) if mask.any() else 0 for mask in masks]
            first = 0
            for spectra in self.stft.of_blocks(take.blocks()):
                here = slice(first, first := first + len(spectra))
                for kind, fold in product(range(kinds), range(FOLDS)):
                    if len(used := np.flatnonzero(dealt[kind][here] == fold)):
                        scales = from_db(-(db[here][used] - tops_db[kind]).clip(0))
                        sums[kind, fold] += summed_outer(spectra[used], scales[:, None] ** 2)
                        frames[kind, fold] += len(used)
        return [Folds(*each) if each[1].any() else None for each in zip(sums, frames, strict=True)]

    def _dealt(self, chosen: Frames) -> NDArray[np.int8]:
        """Each frame's fold, or -1 if it is not chosen."""
        folds, count = np.full(len(chosen), -1, np.int8), int(chosen.sum())
        stretch = max(1, min(round(_STRETCH_S / self.frame_s), count // (2 * FOLDS)))
        folds[chosen] = np.resize(np.arange(FOLDS, dtype=np.int8).repeat(stretch), count)
        return folds
