"""Subtract the echo sample by sample, with no delay, and learn it once a hop.

Only the paths' first partition needs the present hop, and it is causal. So a part of a hop can be
answered at once, and no split into blocks changes the answer.
"""

import copy

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo import loudspeaker
from firbeam.core.dsp.echo.drift import Drift
from firbeam.core.dsp.echo.lags import MOST_HOPS
from firbeam.core.dsp.echo.lost import LostSamples
from firbeam.core.dsp.echo.paths import EchoPaths
from firbeam.core.dsp.echo.playback import (
    LEAST_REACH,
    MOST_REACH,
    Delay,
    Partitions,
    last_hop,
    of_one_hop,
    power,
)
from firbeam.core.dsp.echo.search import EchoSearch
from firbeam.core.dsp.echo.trust import Trust

# How much of the error is taken for echo: for each unit of a peak's share and of the misfit, while
# no echo is known, and for the first hops after one has been found.
_PER_PEAK, _PER_MISFIT, _SEARCHING, _FOUND = 6.0, 1.0, 0.1, 5.0
_FOUND_HOPS, _YOUNG_HOPS = 10, 30  # the phases of young paths are no guide to the clock
_STUCK_HOPS = 90  # without use, after which the paths start again if an echo is plain to hear
_MOST_LOST = 0.9  # of a hop's samples; with more, it is a gap
_OFFSET_STEP = 0.05  # of the running mean that is a mic's DC


class _Model:
    """All that is learned for one bulk delay."""

    def __init__(self, parts: int, channels: int, mics: int, hop: int, delay: float) -> None:
        self.speaker, self.delay = loudspeaker.Loudspeaker(channels, hop), Delay(delay)
        self.paths, self.trust, self.hops = EchoPaths(parts, channels, mics, hop), Trust(), 0
        self.drift, self._most_delay = Drift(hop), MOST_HOPS * hop

    def follow_clock(self) -> None:
        if self.delay.samples >= LEAST_REACH:
            moved = self.delay.samples + self.drift.step()
            self.delay = Delay(min(max(moved, LEAST_REACH), self._most_delay))


class _Source:
    """A playback, and its way through a model."""

    def __init__(self, parts: int, channels: int, hop: int) -> None:
        self.audio, self._hop = np.zeros((channels, (MOST_HOPS + 1) * hop + MOST_REACH)), hop
        self.played = Partitions(parts, (channels,), hop)
        self._tail: Complexes = np.zeros(0, complex)  # what the earlier hops bring to this one

    def echo(self, playback: Floats, new: slice, model: _Model) -> Floats:
        """Take in the `new` samples of the present hop. The hop's echo is right up to their end."""
        self.audio[:, -self._hop :][:, new] = playback
        bent = model.speaker.bent(model.delay.span(self.audio, self._hop))
        self.played.set_present(model.delay.interpolated(bent))
        if not new.start:
            self._tail = model.paths.echo(self.played.spectra, slice(1, None))
        return last_hop(self._tail + model.paths.echo(self.played.spectra, slice(1)))

    def next_hop(self) -> None:
        self.played.next_hop()
        self.audio[:, : -self._hop], self.audio[:, -self._hop :] = self.audio[:, self._hop :], 0


class EchoCanceller:
    """Audio is (channels, samples). The paths are `parts` hops long.

    After each hop, `estimate` is the mean power of the mics' echo in each bin, as modelled.
    """

    def __init__(self, mics: int, channels: int, hop: int, parts: int) -> None:
        self._sizes, self._hop, self._filled = (parts, channels, mics, hop), hop, 0
        self._mix = _Source(parts, channels, hop)
        self._traced: _Source | None = None
        self._mics, self._offsets = np.zeros((mics, hop)), np.zeros((mics, 1))
        self._shares = np.zeros(hop)  # of the estimate, that are subtracted from this hop
        self._lost = LostSamples(mics)
        self.search, self.model = EchoSearch(channels, hop), _Model(*self._sizes, 0)
        self.estimate = np.zeros(hop + 1)

    @property
    def room(self) -> int:
        """The samples that are left of the present hop, which is the most that `cancel` takes."""
        return self._hop - self._filled

    @property
    def is_blind(self) -> bool:
        """Whether an echo may be sounding, of which there has not yet been time to learn."""
        is_young = self.search.is_found and self.model.hops < _YOUNG_HOPS
        return (self.search.is_new or is_young) and not self.model.trust.is_useful

    def cancel(
        self, mics: Floats, playback: Floats, part: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """What is left of the mics, and of a `part` of them that has its own playback.

        The part is treated as the whole is, and teaches nothing. Without one, it is the whole.
        """
        new = slice(self._filled, self._filled + mics.shape[1])
        if part and not self._traced:
            self._traced = copy.deepcopy(self._mix)
        self._mics[:, new] = mics
        echo = self._mix.echo(playback, new, self.model)
        is_lost = self._lost.among(self._mics, echo)
        left = traced = mics - self._shares[new] * np.where(is_lost[:, new], mics, echo[:, new])
        if self._traced:
            mics, playback = part or (mics, playback)
            own = self._traced.echo(playback, new, self.model)[:, new]
            traced = mics - self._shares[new] * np.where(is_lost[:, new], mics, own)
        self._filled = new.stop % self._hop
        if not self._filled:
            self._end_hop(echo, is_lost)
        return left, traced

    def _end_hop(self, echo: Floats, is_lost: NDArray[np.bool_]) -> None:
        was_useful, playback = self.model.trust.is_useful, self._mix.audio[:, -self._hop :]
        left = np.where(is_lost, self._offsets, self._mics - echo)
        self._offsets += _OFFSET_STEP * (left.mean(axis=1, keepdims=True) - self._offsets)
        self._offsets = self._offsets.clip(left.min(1, keepdims=True), left.max(1, keepdims=True))
        left -= self._offsets
        self._lost.end_hop(self._mics)
        self.search.count(playback, is_useful=was_useful)

        is_playing = self._mix.played.spectra[:, :, 1].any()
        if is_playing and is_lost.mean() < _MOST_LOST:
            self._learn(of_one_hop(left), of_one_hop(echo))
        else:
            self.estimate = self.model.paths.missed = np.zeros(self._hop + 1)
        self.model.follow_clock()
        if is_playing or self._mix.audio.any():
            is_stuck = self.model.trust.useless_hops > _STUCK_HOPS
            old = None if is_stuck else self.model.delay.samples
            delay = self.search.new_delay(self._mics, left, playback, old)
            if delay is not None:
                self.model = _Model(*self._sizes, delay)

        self._shares = np.linspace(float(was_useful), float(self.model.trust.is_useful), self._hop)
        for source in filter(None, (self._mix, self._traced)):
            source.next_hop()

    def _learn(self, errors: Complexes, echoes: Complexes) -> None:
        model, paths = self.model, self.model.paths
        error, self.estimate = (power(each).mean(axis=0) + TINY for each in (errors, echoes))
        heard = power(errors + echoes).mean(axis=0) + TINY
        early_paths = paths.weights[: loudspeaker.PARTS].mean(axis=2)
        paths.learn(self._mix.played.spectra, errors, heard, self._unexplained())
        model.trust.update(heard, self.estimate, error, paths.missed)
        model.hops += 1
        if model.trust.gain != 1:
            paths.weights *= model.trust.gain
        if model.trust.is_useful:
            playback = model.delay.interpolated(model.delay.span(self._mix.audio, self._hop))
            model.speaker.learn(playback, early_paths, errors.mean(axis=0), paths.noise)
            if model.hops > _YOUNG_HOPS:
                model.drift.read(echoes, errors, paths.noise, paths.learned)
        else:  # what was learned with too much doubt, from a faint playback, is noise in proportion
            paths.weights *= paths.warranted

    def _unexplained(self) -> float:
        """The share of the error that is to be taken for echo which the paths have yet to learn."""
        search, trust = self.search, self.model.trust
        if search.is_found:
            least = _FOUND if self.model.hops < _FOUND_HOPS else 0
        else:  # a tone has no lag to find, and any delay will do for it
            least = 0 if trust.is_useful else _SEARCHING
        return max(least, _PER_PEAK * search.unexplained, _PER_MISFIT * trust.misfit)
