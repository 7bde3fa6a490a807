"""The part of some takes that is learned from, as spectra. Its size has a limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from firbeam.core.aliases import Complexes, Flags, Floats, Indices
from firbeam.core.audio.channel_faults import NO_SIGNAL_DB
from firbeam.core.dsp.covariance import TINY, squared_norm, summed_outer
from firbeam.core.dsp.stft import Stft
from firbeam.core.errors import InputError
from firbeam.measured.learning.takes import Take

LEAST_S = 1.0  # of the talker, or of the noise
_MOST_S, _MOST_NUMBERS = 30, 2**24  # of all the takes of one kind
_STRETCH_S, _AT_ONCE = 0.5, 128
_STEADY_S = 2.0  # no part of a voice lasts so long
_OVER_LOWEST = 1.5  # a steady noise's floor, beside its lowest power in that time
_THUMP_HZ, _THUMP_OVER = 50, 10  # below any voice, and 10 dB over what is usual there
_QUIET_SHARE = 0.25  # of the stretches of a take that is too long
_LEAST_CONTRAST_DB = 6  # that speech has

Levels = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Excerpt:
    spectra: Complexes  # (frames, bins, mics), with no digital silence
    level_db: float  # of its median frame
    is_steady: bool
    frame_s: float  # from one frame to the next

    @classmethod
    def of(cls, takes: Sequence[Take], stft: Stft, *, noise_db: float | None = None) -> Self:
        """Read each take twice: for its levels, and then for the frames that those pick.

        A talker's takes come with the level of the noise takes, which is infinite without any.
        """
        frame_s, mics = stft.hop / takes[0].sample_rate_hz, len(takes[0].channels)
        levels = [take.frame_levels_db(stft) for take in takes]
        for take, levels_db in zip(takes, levels, strict=True):
            _check_length(take, levels_db, frame_s)
            if noise_db is not None:
                _check_speech(take, levels_db, frame_s, noise_db)
        levels_db, bins = np.concatenate(levels), stft.size // 2 + 1
        most = min(round(_MOST_S / frame_s), _MOST_NUMBERS // (bins * mics))
        picked = _picked(levels_db, round(_STRETCH_S / frame_s), most)
        spectra: NDArray[Any] = np.empty((len(picked), bins, mics), np.complex64)
        first = 0
        for block in (each for take in takes for each in stft.of_blocks(take.blocks())):
            here = slice(*np.searchsorted(picked, (first, first + len(block))))
            spectra[here], first = block[picked[here] - first], first + len(block)
        spectra = spectra[~_is_thump(spectra, stft.hz(takes[0].sample_rate_hz))]
        is_steady = _contrast_db(levels_db, frame_s) < _LEAST_CONTRAST_DB
        return cls(spectra, float(np.median(levels_db[picked])), is_steady, frame_s)

    def summed(self, shares: Floats, among: Flags | None = None) -> Complexes:
        """Σ shares · x xᴴ, over all frames or `among` some. A few go at a time, to spare memory."""
        frames = np.arange(len(shares)) if among is None else np.flatnonzero(among)
        parts = np.array_split(frames, 1 + len(frames) // _AT_ONCE)
        return np.asarray(sum(summed_outer(self.spectra[part], shares[part]) for part in parts))

    @cached_property
    def powers(self) -> Floats:
        """The mean over the mics: (frames, bins)."""
        return np.asarray(squared_norm(self.spectra).astype(float) / self.spectra.shape[2] + TINY)

    @cached_property
    def smooth_powers(self) -> Floats:
        """Over a few frames and bins, so that a steady noise does not flicker."""
        return np.asarray(ndimage.uniform_filter(self.powers, (7, 5)).clip(TINY))

    @cached_property
    def floor(self) -> Floats:
        """The power in each bin's pauses."""
        return np.asarray(np.quantile(self.smooth_powers, 0.1, axis=0))

    @property
    def passing_floors(self) -> Floats:
        """The same in each frame, for a noise that is on for only a part of the take."""
        lasting = ndimage.grey_opening(self.smooth_powers, (round(_STEADY_S / self.frame_s), 1))
        return np.asarray(_OVER_LOWEST * lasting)


def _picked(levels_db: Levels, stretch: int, most: int) -> Indices:
    """All frames with sound, or else loud and quiet stretches from all over them."""
    frames = np.flatnonzero(levels_db > NO_SIGNAL_DB)
    if len(frames) <= most:
        return frames
    stretches = frames[: len(frames) // stretch * stretch].reshape(-1, stretch)
    peaks_db, count = np.quantile(levels_db[stretches], 0.8, axis=1), max(most // stretch, 1)
    # This also finds a talker who speaks for only a small part of the take.
    is_loud = peaks_db > np.quantile(peaks_db, 0.1) + _LEAST_CONTRAST_DB / 2
    loud, quiet = np.flatnonzero(is_loud), np.flatnonzero(~is_loud)
    loud = _spread(loud, count - min(len(quiet), int(_QUIET_SHARE * count)))
    return np.sort(stretches[np.concatenate([loud, _spread(quiet, count - len(loud))])], axis=None)


def _is_thump(spectra: Complexes, hz: Floats) -> Flags:
    """A settling offset, a knock or a gust. Smoothing would spread it into the voice's band."""
    powers = squared_norm(spectra)
    deep = powers[:, hz <= max(_THUMP_HZ, hz[1])].sum(axis=1)
    return np.asarray(deep > np.maximum(_THUMP_OVER * np.median(deep), 0.1 * powers.sum(axis=1)))


def _spread(indices: Indices, most: int) -> Indices:
    return indices.take(np.linspace(0, len(indices), min(most, len(indices)), False).astype(int))


def _check_length(take: Take, levels_db: Levels, frame_s: float) -> None:
    if (sound_s := (np.sum(levels_db > NO_SIGNAL_DB) + 2) * frame_s) < LEAST_S:
        raise InputError(
            f"{take.name} is too short to learn from, with {sound_s:.1f} s of sound. "
            f"Record at least {LEAST_S:g} s; ten are better."
        )


def _check_speech(take: Take, levels_db: Levels, frame_s: float, noise_db: float) -> None:
    """Its level must change, or be steady above the noise, as a loudspeaker's may be."""
    contrast_db = _contrast_db(levels_db, frame_s)
    if max(contrast_db, _floor_db(levels_db) - noise_db) < _LEAST_CONTRAST_DB:
        raise InputError(
            f"{take.name} has no speech or no pauses: its level changes by only {contrast_db:.0f} "
            "dB. Speak up and leave a second of silence, or, if it holds only noise, give it as "
            "--noise."
        )


def _floor_db(levels_db: Levels) -> float:
    return float(np.quantile(levels_db[levels_db > NO_SIGNAL_DB], 0.125))


def _contrast_db(levels_db: Levels, frame_s: float) -> float:
    """Of the loudest quarter second over the pauses."""
    return float(np.sort(levels_db)[-max(1, round(0.25 / frame_s))]) - _floor_db(levels_db)
