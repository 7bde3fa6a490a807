"""Which channels of a recording hear the talker, with what polarity, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.measured.check.arrivals import Arrivals, OnsetSpectra
from firbeam.measured.check.excerpt import Excerpt
from firbeam.measured.check.sources import separate

_LEAST_COHERENCE = 0.2  # unrelated noises reach 0.1, and a talker in a live room 0.4
_PROCESSED = 0.75  # of the typical channel's coherence


@dataclass(frozen=True, eq=False)
class TalkerChannels:
    """The channels that share a talker. Their inverted ones are set upright in `spectra`."""

    channels: list[int]
    inverted: list[int]
    processed: list[int]  # they hear the talker, but not as a bare mic does
    spectra: OnsetSpectra
    sources: list[Arrivals]

    @classmethod
    def of(cls, excerpt: Excerpt, channels: Sequence[int], longest_s: float) -> Self | None:
        """Among these channels. None unless two of them share a talker."""
        numbers = np.array(channels)
        spectra = OnsetSpectra.of(excerpt.audio, excerpt.sample_rate_hz, numbers - 1)
        arrivals = Arrivals.of(spectra, longest_s)
        if arrivals.coherence.max() < _LEAST_COHERENCE:
            return None
        if not (is_related := _related(arrivals)).all():
            return cls.of(excerpt, numbers[is_related].tolist(), longest_s)
        upright = spectra.pick(np.arange(len(numbers)), arrivals.polarity)
        is_weak = arrivals.coherence < _PROCESSED * np.median(arrivals.coherence)
        return cls(
            list(channels),
            numbers[arrivals.polarity < 0].tolist(),
            [*numbers[is_weak].tolist(), *excerpt.statistics.mixes(channels)],
            upright,
            separate(upright, arrivals, longest_s),
        )

    @property
    def scatter_s(self) -> float:
        return max(source.scatter_s for source in self.sources)

    def times_s(self, channels: int) -> Floats:
        """For all of a recording's channels, and NaN for those not here: (sources, channels)."""
        times_s = np.full((len(self.sources), channels), np.nan)
        times_s[:, np.subtract(self.channels, 1)] = [source.times_s for source in self.sources]
        return times_s


def _related(arrivals: Arrivals) -> NDArray[np.bool_]:
    """The largest group of channels that correlate, since two playback channels do so too."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(arrivals.times_s)
    least = min(_LEAST_COHERENCE, np.median(arrivals.coherence) / 2)
    rows, columns = np.nonzero(arrivals.correlations >= max(least, _LEAST_COHERENCE / 2))
    links = coo_array((np.ones(len(rows)), (rows, arrivals.references[columns])), (count, count))
    groups = connected_components(links.tocsr(), directed=False)[1]
    return np.asarray(groups == np.bincount(groups).argmax())
