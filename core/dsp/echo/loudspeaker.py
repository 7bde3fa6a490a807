"""The bend that a small loudspeaker and its amplifier give to loud samples.

It is a curve with no memory, ahead of the paths (Stenger and Kellermann, 2000): the sample itself,
and then what a set of clippers take from it, each with a coefficient. Those are found by recursive
least squares on the mean of the mics. Full scale is 1.
"""

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import Partitions, last_hop, of_one_hop

# The slope may change at each knee: at the first ones on both sides alike, and then not.
KNEES = np.concatenate([[0], 2.0 ** -np.arange(1, 7, 0.5), 2.0 ** -np.array([2, 4, 7])])
_ODD_TERMS = 13
PARTS = 2  # of the paths, which hold most of their power
_SHOWN = 0.5  # of a spectrum's power is in the hop that the error shows
_KEPT = 0.995  # a memory of 3 s
_STIFFNESS = 200.0  # 1 / the variance of a coefficient, before any audio
_LOADING = 1e-4  # of each term's information: the terms are too alike for single precision


class Loudspeaker:
    """All playback channels share one curve."""

    def __init__(self, channels: int, hop: int) -> None:
        count = len(KNEES)
        self._coefficients, self._information = np.eye(count)[0], np.zeros((count, count))
        self._terms = Partitions(PARTS, (count, channels), hop)

    def bent(self, audio: Floats) -> Floats:
        return np.asarray(np.tensordot(self._coefficients, _terms(audio), 1))

    def learn(self, audio: Floats, paths: Complexes, error: Complexes, noise: Floats) -> None:
        """From one hop. `paths` are (parts, channels, bins), and lead to that `error`."""
        self._terms.next_hop()
        self._terms.set_present(_terms(audio))
        heard = (self._terms.spectra[: len(paths)] * paths[:, None]).sum(axis=(0, 2))
        gradient = (heard.conj() @ of_one_hop(last_hop(error / noise))).real
        latest = _SHOWN * ((heard / noise) @ heard.conj().T).real
        self._information = _KEPT * self._information + latest
        stiff = self._information + np.diag(_STIFFNESS + _LOADING * self._information.diagonal())
        change = np.linalg.solve(stiff, gradient)
        # The level is the paths' business, or the two would wander off in opposite ways.
        along = self._information @ self._coefficients
        level = along @ change / (along @ self._coefficients + TINY)
        self._coefficients += change - level * self._coefficients


def _terms(audio: Floats) -> Floats:
    """From (channels, samples) to (terms, channels, samples)."""
    knees = KNEES[:, None, None]
    over = audio - audio.clip(-knees, knees)
    return np.concatenate([over[:_ODD_TERMS], np.abs(over[_ODD_TERMS:])])
