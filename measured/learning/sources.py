"""Tell apart the sounds that come and go in a recording, by where each frame's onsets come from.

A sound sets in before its reflections do, so a room's walls are not taken for more sources.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Complexes, Flags, Floats
from firbeam.core.dsp.covariance import TINY, mean_power, squared_norm, summed_outer, whitener
from firbeam.core.dsp.direction import AcousticModel, matched_filters

_LOADING = 0.3
_VOTES_FROM, _BELONGS_FROM = 0.75, 0.5  # a direction's fit to a frame, beside the best one's
_LEAST_SHARE = 0.07  # of all frames' evidence
_MOST_SOURCES = 4
_LEAST_APART = 0.1  # the squared sine of the angle between two responses
_AS_EXPECTED = (
    0.55  # two voices reach 0.7 of the model's, though each is heard in the other's frames
)


class Source(NamedTuple):
    frames: Flags  # those that it rules
    covariance: Complexes  # of the onsets in them, each at unit power
    power: float  # of those onsets


def find_sources(
    model: AcousticModel, directions: Floats, hz: Floats, spectra: Complexes, is_onset: Flags
) -> list[Source]:
    """At least one, the strongest first. `spectra` and `is_onset` are for the bins at `hz`."""
    spectra = spectra.astype(complex)
    powers = squared_norm(spectra) + TINY
    loudness = (powers * is_onset).sum(axis=1)
    loudness = loudness.clip(max=np.quantile(loudness, 0.98))  # so that no bang can rule

    def source(frames: Flags) -> Source:
        covariance = summed_outer(spectra, frames[:, None] * is_onset / powers)
        return Source(frames, covariance, loudness @ frames)

    found: list[tuple[Source, Complexes]] = []
    for frames, direction in _groups(model, directions, hz, spectra, is_onset):
        new = source(frames), model.steering(hz, direction)[:, 0]
        same = next((n for n, old in enumerate(found) if _are_one(*old, *new)), None)
        if same is None:
            found.append(new)
        else:
            found[same] = source(found[same][0].frames | frames), found[same][1]
    sources = [each for each, _ in found] or [source(np.ones(len(spectra), bool))]
    return sorted(sources, key=lambda each: -each.power)


def _groups(
    model: AcousticModel, directions: Floats, hz: Floats, spectra: Complexes, is_onset: Flags
) -> Iterator[tuple[Flags, Floats]]:
    """The frames that agree best on a direction, then those among the rest, and so on."""
    fits = np.zeros((len(spectra), len(directions)))
    for at_hz, heard, frames in zip(hz[:, None], spectra.swapaxes(0, 1), is_onset.T, strict=True):
        white, phases = whitener(model.diffuse_coherence(at_hz), _LOADING), np.sign(heard[frames])
        passed = np.abs(phases @ matched_filters(model, at_hz, directions, white)[0].T) ** 2
        fits[frames] += (passed / (squared_norm(phases @ white[0].T)[:, None] + TINY)) ** 2
    fits -= fits.mean(axis=1, keepdims=True)
    evidence = fits.max(axis=1)
    fits /= evidence[:, None] + TINY
    least = _LEAST_SHARE * evidence.sum()
    for _ in range(_MOST_SOURCES):
        best = (evidence @ (fits - _VOTES_FROM).clip(0)).argmax()
        frames = (fits[:, best] > _BELONGS_FROM) & (evidence > 0)
        if evidence[frames].sum() > least:
            yield frames, directions[best, None]
        evidence = evidence * ~frames


def _are_one(
    first: Source, first_model: Complexes, second: Source, second_model: Complexes
) -> bool:
    """Whether two sources reach the mics much more alike than their directions would have it.

    Where the geometry is wrong, one voice's vowels and consonants fit different directions.
    """
    weights = np.minimum(mean_power(first.covariance), mean_power(second.covariance)).ravel()

    def apart(one: Complexes, other: Complexes) -> float:
        alike = np.abs(np.vecdot(one, other)) ** 2 / (
            squared_norm(one) * squared_norm(other) + TINY
        )
        return float(np.average(1 - alike, weights=weights))

    heard = apart(*(np.linalg.eigh(each.covariance)[1][..., -1] for each in (first, second)))
    expected = apart(first_model, second_model)
    return expected < _LEAST_APART or heard < _AS_EXPECTED * expected
