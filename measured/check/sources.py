"""Tell two talkers apart by their delays alone, so that a wrong order cannot mislead."""

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.measured.check.arrivals import Arrivals, OnsetSpectra

_ROUNDS = 4
_TELLING = 0.1  # the least distance between two sources at a frequency that can part them
_NEAR = 0.2  # of that distance
_LEAST_SHARE = 0.07  # of the onsets, near the weaker source
_LEAST_RATIO = 0.15  # of the weaker source's onsets to the stronger's
_LEAST_DIP = 0.9  # of the weaker source's onsets to those halfway between the two


def separate(spectra: OnsetSpectra, blend: Arrivals, longest_s: float) -> list[Arrivals]:
    """Two sources, the stronger first, if the onsets form two clusters; otherwise the one given.

    This is k-means on the phases between channels, as in time-frequency masking.
    """
    phasors, channels = spectra.phasors, len(blend.times_s)

    def distance(times_s: Floats) -> Floats:
        """From 0 for an onset with just these delays to about 1: (frequencies, onsets)."""
        steering = np.exp(2j * np.pi * np.outer(spectra.hz, times_s))
        return _from_power(np.abs(steering[:, None] @ phasors)[:, 0] ** 2, channels)

    def nearest(distances: Floats) -> Arrivals:
        cut = np.quantile(distances, 0.35, axis=1, keepdims=True)
        return Arrivals.of(spectra, longest_s, (distances <= cut).astype(float))

    first = nearest(distance(nearest(distance(blend.times_s)).times_s))
    second = nearest(-distance(first.times_s))
    for _ in range(_ROUNDS):
        to_first, to_second = distance(first.times_s), distance(second.times_s)
        first, second = (
            Arrivals.of(spectra, longest_s, (other - own).clip(0) / (other + own + 1e-9))
            for own, other in ((to_first, to_second), (to_second, to_first))
        )

    turns = np.exp(2j * np.pi * np.outer(spectra.hz, first.times_s - second.times_s))
    apart = _from_power(np.abs(turns.sum(axis=1)) ** 2, channels)
    if (is_telling := apart > _TELLING).mean() < 0.2:
        return [blend]
    halfway_s = (first.times_s + second.times_s) / 2
    shares = [
        np.mean((distance(times_s) < _NEAR * apart[:, None])[is_telling])
        for times_s in (first.times_s, second.times_s, halfway_s)
    ]
    weaker, stronger = sorted(shares[:2])
    if weaker < max(_LEAST_SHARE, _LEAST_RATIO * stronger, _LEAST_DIP * shares[2]):
        return [blend]
    return [first, second] if shares[0] >= shares[1] else [second, first]


def _from_power(power: Floats, channels: int) -> Floats:
    """One less the mean cosine of the phase errors between pairs of channels."""
    return (channels**2 - power) / (channels * (channels - 1))
