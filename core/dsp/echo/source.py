"""A playback, and its way through a model to the mics."""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.echo.lags import MOST_HOPS
from firbeam.core.dsp.echo.loudspeaker import Loudspeaker
from firbeam.core.dsp.echo.paths import EchoPaths
from firbeam.core.dsp.echo.playback import FAINTEST, MOST_REACH, Delay, Partitions, last_hop


class Source:
    """A sound is `pending` in the bulk delay, and `ringing` in the paths, for so many more hops."""

    def __init__(self, parts: int, channels: int, hop: int) -> None:
        self.audio, self._hop = np.zeros((channels, (MOST_HOPS + 1) * hop + MOST_REACH)), hop
        self.played = Partitions(parts, (channels,), hop)
        self.pending = self.ringing = 0
        self._tail: Complexes = np.zeros(0, complex)  # what the earlier hops bring to this one

    @property
    def given(self) -> Floats:
        """The present hop."""
        return self.audio[:, -self._hop :]

    def echo(self, new: slice, speaker: Loudspeaker, delay: Delay, paths: EchoPaths) -> Floats:
        """Of the present hop, whose `new` samples were just given. It is right up to their end."""
        self.played.set_present(delay.interpolated(speaker.bent(delay.span(self.audio, self._hop))))
        if not new.start:
            self._tail = paths.echo(self.played.spectra, slice(1, None))
        return last_hop(self._tail + paths.echo(self.played.spectra, slice(1)))

    def end_hop(self) -> None:
        parts = len(self.played.spectra)
        self.pending = MOST_HOPS + 1 if _is_audible(self.given) else max(self.pending - 1, 0)
        self.ringing = parts + 1 if _is_audible(self.played.present) else max(self.ringing - 1, 0)

    def next_hop(self) -> None:
        self.played.next_hop()
        self.audio = np.hstack([self.audio[:, self._hop :], np.zeros_like(self.given)])


def _is_audible(playback: Floats) -> bool:
    return bool(np.abs(playback).max() >= FAINTEST)
