"""Subtract the echo sample by sample, with no delay, and learn it once a hop.

Only the paths' first partition needs the present hop, and it is causal. So a part of a hop can be
answered at once, and no split into blocks changes the answer.
"""

import copy

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.dsp.echo import loudspeaker
from firbeam.core.dsp.echo.doubt import Doubt
from firbeam.core.dsp.echo.drift import Drift
from firbeam.core.dsp.echo.errors import Errors
from firbeam.core.dsp.echo.lags import MOST_HOPS
from firbeam.core.dsp.echo.lost import LostSamples
from firbeam.core.dsp.echo.paths import EchoPaths
from firbeam.core.dsp.echo.playback import LEAST_REACH, Delay, of_one_hop
from firbeam.core.dsp.echo.search import EchoSearch
from firbeam.core.dsp.echo.source import Source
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
        self.paths, self.doubt = EchoPaths(parts, channels, mics, hop), Doubt(parts, channels, hop)
        self.drift, self.trust, self.hops = Drift(hop), Trust(), 0
        self._most_delay = MOST_HOPS * hop

    def echo(self, source: Source, playback: Floats, new: slice) -> Floats:
        source.given[:, new] = playback
        return source.echo(new, self.speaker, self.delay, self.paths)

    def follow_clock(self) -> None:
        if self.delay.samples >= LEAST_REACH:
            moved = self.delay.samples + self.drift.step()
            self.delay = Delay(min(max(moved, LEAST_REACH), self._most_delay))


class EchoCanceller:
    """Audio is (channels, samples). The paths are `parts` hops long.

    After each hop, `estimate` is the mean power of the mics' echo in each bin, as modelled.
    """

    def __init__(self, mics: int, channels: int, hop: int, parts: int) -> None:
        self._sizes, self._hop, self._filled = (parts, channels, mics, hop), hop, 0
        self._mix = Source(parts, channels, hop)
        self._traced: Source | None = None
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
        echo = self.model.echo(self._mix, playback, new)
        is_lost = self._lost.among(self._mics, echo)
        left = traced = mics - self._shares[new] * np.where(is_lost[:, new], mics, echo[:, new])
        if self._traced:
            mics, playback = part or (mics, playback)
            own = self.model.echo(self._traced, playback, new)[:, new]
            traced = mics - self._shares[new] * np.where(is_lost[:, new], mics, own)
        self._filled = new.stop % self._hop
        if not self._filled:
            self._end_hop(echo, is_lost)
        return left, traced

    def _end_hop(self, echo: Floats, is_lost: NDArray[np.bool_]) -> None:
        was_useful, playback = self.model.trust.is_useful, self._mix.given
        left = np.where(is_lost, self._offsets, self._mics - echo)
        self._offsets += _OFFSET_STEP * (left.mean(axis=1, keepdims=True) - self._offsets)
        self._offsets = self._offsets.clip(left.min(1, keepdims=True), left.max(1, keepdims=True))
        left -= self._offsets
        self._lost.end_hop(self._mics)
        self.search.count(playback, is_useful=was_useful)

        self._mix.end_hop()
        if self._mix.ringing and is_lost.mean() < _MOST_LOST:
            self._learn(Errors.of(of_one_hop(left), of_one_hop(echo)))
        else:
            self.estimate = np.zeros(self._hop + 1)
        self.model.follow_clock()
        if self._mix.ringing or self._mix.pending:
            is_stuck = self.model.trust.useless_hops > _STUCK_HOPS
            old = None if is_stuck else self.model.delay.samples
            delay = self.search.new_delay(np.mean([self._mics, left], axis=1), playback, old)
            if delay is not None:
                self.model = _Model(*self._sizes, delay)

        self._shares = np.linspace(float(was_useful), float(self.model.trust.is_useful), self._hop)
        for source in filter(None, (self._mix, self._traced)):
            source.next_hop()

    def _learn(self, errors: Errors) -> None:
        model, doubt, trust = self.model, self.model.doubt, self.model.trust
        self.estimate, played = errors.estimate, self._mix.played.spectra
        doubt.weigh(played, errors, self._unexplained())
        trust.update(errors, doubt.missed)
        model.hops += 1
        if trust.is_useful:
            playback = model.delay.interpolated(model.delay.span(self._mix.audio, self._hop))
            early_paths = model.paths.weights[: loudspeaker.PARTS].mean(axis=2)
            model.speaker.learn(playback, early_paths, errors.spectra.mean(axis=0), doubt.noise)
            if model.hops > _YOUNG_HOPS:
                model.drift.read(errors, doubt.noise, doubt.learned)
        # What was learned with too much doubt, from a faint playback, is noise in proportion.
        kept = np.where(trust.is_useful, 1, doubt.warranted)
        model.paths.learn(played, errors, doubt, trust.gain * kept)

    def _unexplained(self) -> float:
        """The share of the error that is to be taken for echo which the paths have yet to learn."""
        search, trust = self.search, self.model.trust
        if search.is_found:
            least = _FOUND if self.model.hops < _FOUND_HOPS else 0
        else:  # a tone has no lag to find, and any delay will do for it
            least = 0 if trust.is_useful else _SEARCHING
        return max(least, _PER_PEAK * search.unexplained, _PER_MISFIT * trust.misfit)
