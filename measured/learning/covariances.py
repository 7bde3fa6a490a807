"""Sum up recordings as covariances between the mics, in a few separate folds."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from firbeam.core.aliases import Complexes, Flags, Floats, Indices
from firbeam.core.dsp.stft import Stft
from firbeam.core.dsp.windows import hann
from firbeam.core.errors import warn
from firbeam.core.spec import Spec
from firbeam.measured.learning.excerpt import Excerpt
from firbeam.measured.learning.look import talker_share
from firbeam.measured.learning.sorting import sorted_bins
from firbeam.measured.learning.takes import open_takes

FOLDS = 4
_STRETCH_S = 0.25  # about a syllable goes to each fold in turn, so that the folds differ
_USUAL = 0.9  # louder bins than this share are turned down to it, so that no bang or thump rules
_LOUDEST_NOISE = 0.2  # beside the talker: all noise above this masks the talker alike
_PEAKS = 4  # of a steady noise over its floor; they are never turned down
_PAUSES = 0.25  # of the frames
_IN_SPEECH = 0.1  # what the rest counts for in other frames, where the talker is under it
_TALKER_IN_NOISE, _TALKER_IN_PAUSES = 0.05, 0.5


@dataclass(frozen=True, eq=False)
class Folds:
    """Weighted sums of x xᴴ, shape (folds, frequencies, mics, mics)."""

    sums: Complexes
    frames: Floats  # how many each fold has

    @classmethod
    def of(cls, take: Excerpt, dealt: Indices, shares: Floats | float, most: Floats) -> Self:
        """`dealt` has each frame's fold. No bin counts with more power than `most`."""
        weights = shares * np.minimum(most / take.powers, 1)
        sums = [take.summed(weights, dealt == fold) for fold in range(FOLDS)]
        return cls(np.array(sums), np.bincount(dealt, minlength=FOLDS).astype(float))

    def mean(self, folds: Sequence[int] = range(FOLDS)) -> Complexes:
        return np.asarray(sum(self.sums[n] for n in folds) / max(self.frames[list(folds)].sum(), 1))


@dataclass(frozen=True, eq=False)
class Covariances:
    """All that is kept of the recordings."""

    hz: Floats
    frame_s: float  # from one frame to the next
    # To learn from:
    talker: Folds | None = None
    rest: Folds | None = None
    # To judge by, since the weak parts of the talker that are in the rest would cap any gain:
    speech: Folds | None = None
    pauses: Folds | None = None
    noise: Folds | None = None  # the noise takes
    direction: Floats | None = None  # the talker's, shape (1, 3)

    def with_noise(self, part: Folds | None, folds: Sequence[int]) -> Complexes | None:
        """A part of the talker's takes and the noise takes together, each at its recorded level."""
        means = [each.mean(folds) for each in (part, self.noise) if each]
        return np.sum(means, axis=0) if means else None


def summed_up(spec: Spec, length: int) -> tuple[Spec, Covariances]:
    """The spec with its look direction, and its recordings in frames of `length` samples."""
    stft = Stft(hann(length), 2 * length)  # padded, so that correlations do not wrap round
    hz, frame_s = stft.hz(spec.sample_rate_hz), stft.hop / spec.sample_rate_hz
    take, noise = _excerpts(spec, stft)
    if take is None:
        assert noise
        return spec, Covariances(hz, frame_s, noise=_noise(spec, hz, noise, np.inf))

    floor = np.minimum(take.floor, noise.floor) if noise else take.floor
    found, shares = sorted_bins(spec, hz, take, floor, noise)
    usual = np.quantile(take.powers * shares.talker, _USUAL, axis=0)
    most, most_noise = (np.maximum(each * usual, _PEAKS * floor) for each in (1, _LOUDEST_NOISE))
    is_pause = shares.activity <= np.quantile(shares.activity, _PAUSES)
    folds = partial(Folds.of, take, _dealt(is_pause, frame_s))
    talker, speech = folds(shares.talker, most), folds(shares.speech, most)
    rest, pauses = (
        folds(shares.rest * (is_pause + more)[:, None], most_noise) for more in (_IN_SPEECH, 0)
    )
    steady = _noise(found.spec, hz, noise, most_noise) if noise else None
    heard = Covariances(hz, frame_s, talker, rest, speech, pauses, steady, found.talker)
    if talker_share(found.spec, hz, pauses.mean()) <= _TALKER_IN_PAUSES:
        return found.spec, heard
    if not noise:
        warn(
            "The talker recording has no pauses: its quietest parts come from the talker too, "
            "so the noise is taken as diffuse. Leave a second of silence, or add --noise."
        )
    return found.spec, replace(heard, rest=None, pauses=None)


def _dealt(is_pause: Flags, frame_s: float) -> Indices:
    """Each frame's fold. The pauses are dealt out apart, so that every fold has some."""
    folds = np.zeros(len(is_pause), int)
    for frames in (np.flatnonzero(is_pause), np.flatnonzero(~is_pause)):
        stretch = max(1, min(round(_STRETCH_S / frame_s), len(frames) // (2 * FOLDS)))
        folds[frames] = np.arange(len(frames)) // stretch % FOLDS
    return folds


def _excerpts(spec: Spec, stft: Stft) -> tuple[Excerpt | None, Excerpt | None]:
    """Of the talker's takes and of the noise takes."""
    table = spec.recordings
    assert table
    with ExitStack() as stack:
        talker, noises = (
            open_takes(paths, table, spec.mic_array, spec.sample_rate_hz, stack)
            for paths in (table.talker, table.noise)
        )
        noise = Excerpt.of(noises, stft) if noises else None
        noise_db = noise.level_db if noise else np.inf
        return Excerpt.of(talker, stft, noise_db=noise_db) if talker else None, noise


def _noise(spec: Spec, hz: Floats, noise: Excerpt, most: Floats | float) -> Folds:
    usual = np.quantile(noise.powers, _USUAL, axis=0)
    dealt = _dealt(np.ones(len(noise.spectra), bool), noise.frame_s)
    folds = Folds.of(noise, dealt, 1, np.minimum(usual, np.maximum(most, _PEAKS * noise.floor)))
    if talker_share(spec, hz, folds.mean()) > _TALKER_IN_NOISE:
        _warn_of_noise_ahead(spec, noise)
    return folds


def _warn_of_noise_ahead(spec: Spec, noise: Excerpt) -> None:
    beam = "beam" if spec.is_blind else f"beam at {spec.beam.look_azimuth_deg:g}°"
    warn(
        f"The {beam} points at the recorded noise, so it cannot reject it, and may cancel its "
        "talker in trying. Move the noise or the array, or design this beam without the recording."
        if noise.is_steady
        else f"The noise recording holds sound from the look direction, so the {beam} may cancel "
        "its talker. If that is the talker, record the noise again while they are silent."
    )
