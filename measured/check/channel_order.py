"""Which channel is which mic? The probability of each order, given the delays between channels.

Bayes' rule weighs how well an order fits against how often boards and people get it that way. A
rotation or one swap is common, so it wins over a shuffle that fits as well, and orders that the
recording cannot tell apart share their probability, so that none is named.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple, TypeAlias

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.audio.channels import rotations
from firbeam.measured.check.talker_grid import TalkerGrid

Order: TypeAlias = tuple[int, ...]  # for each mic, its channel

# Real arrays miss their nominal delays by up to 15 µs, which is 5 mm of air.
_TOLERANCE_S = 22e-6
_DEVIATIONS_S = {3e-6: 0.3, 7e-6: 0.5, 14e-6: 0.2}  # of an array's delays, and how often

# The odds of each kind of fault, against an order that is right as given.
_ROTATED, _SWAPPED, _MIRRORED, _SLIPPED, _SHUFFLED = 0.2, 0.2, 0.2, 0.05, 0.05
_MISPLACED = 0.01  # the talker was not where it was said to be
_OTHER_GEOMETRY = 0.02
_HOUSED = 0.05  # the order is right, and sound bends round a body
_DEAD_MIC = 0.02
_PROCESSED_MIC = 0.002  # that a channel which looks processed is a mic after all

_MOST_SWAPS = 4000
_MOST_SUBSETS = 300
_FINALISTS = 200
_TRIED_PLACES = 60


class Wiring(NamedTuple):
    order: Order
    early: frozenset[int] = frozenset()  # channels that hold the next frame's sample


@dataclass(frozen=True, eq=False)
class Delays:
    """What a recording shows of each of its channels."""

    times_s: Floats  # (sources, channels); NaN for a channel that does not hear the talker
    scatter_s: float
    processed: frozenset[int]  # channels that look like a board's own output
    sample_s: float
    own_delays_s: Floats  # (mics,), as the design's calibration has them

    @property
    def channels(self) -> int:
        return int(self.times_s.shape[1])

    @cached_property
    def heard(self) -> list[int]:
        return [int(column) + 1 for column in np.flatnonzero(~np.isnan(self.times_s[0]))]

    def of(self, wiring: Wiring) -> Floats:
        """Each mic's times if this were the wiring: (sources, mics)."""
        late_s = np.array([self.sample_s * (number in wiring.early) for number in wiring.order])
        times_s = self.times_s[:, np.subtract(wiring.order, 1)]
        return np.asarray(times_s + late_s - self.own_delays_s)

    def log_odds(self, order: Order) -> float:
        """That just these channels are the mics, given which are dead or look processed."""
        dead, odd = len(set(order) - set(self.heard)), len(self.processed.intersection(order))
        return dead * math.log(_DEAD_MIC) + odd * math.log(_PROCESSED_MIC)

    def tolerance_s(self, grid: TalkerGrid) -> float:
        blur_s = (len(self.times_s) - 1) * _TOLERANCE_S / 3  # each source leaks into the other
        return max(_TOLERANCE_S, 2 * self.scatter_s) + blur_s + grid.step_s


@dataclass(frozen=True)
class Posterior:
    """The probability of each wiring. What is left over is that of another geometry."""

    wirings: dict[Wiring, float]  # the likeliest first
    likelihoods: dict[Wiring, float]  # their logarithms, with no prior
    housed: float  # the probability of the given order in a housing

    @property
    def orders(self) -> dict[Order, float]:
        """The likeliest first."""
        orders: dict[Order, float] = defaultdict(float)
        for wiring, probability in self.wirings.items():
            orders[wiring.order] += probability
        return dict(sorted(orders.items(), key=lambda item: -item[1]))


def infer(delays: Delays, grid: TalkerGrid, given: Order | None, usual: Order) -> Posterior:
    """Weigh every likely wiring. `usual` is where the board puts its mics, or else 1, 2, 3 …"""
    priors: dict[Wiring, float] = defaultdict(float)
    for wiring, odds in _common_wirings(delays, given, usual):
        priors[wiring] += odds
    mics, heard = len(usual), delays.heard
    log_shuffle = math.log(_SHUFFLED) - math.log(math.perm(max(len(heard), mics), mics))
    log_priors = {Wiring(order): log_shuffle for order in _shuffles(delays, grid, given)}
    log_priors |= {wiring: math.log(odds) for wiring, odds in priors.items()}
    log_priors = {
        wiring: log_odds + delays.log_odds(wiring.order)
        for wiring, log_odds in log_priors.items()
        if len(set(wiring.order) & set(heard)) > 1
    }
    wirings, log_odds = list(log_priors), np.array(list(log_priors.values()))
    if len(wirings) > _FINALISTS:
        rough = log_odds + _log_likelihoods(wirings, delays, grid.thinned(1500))[0]
        kept = np.union1d(np.argsort(-rough)[:_FINALISTS], np.argsort(-log_odds)[:1])
        wirings, log_odds = [wirings[index] for index in kept], log_odds[kept]
    as_expected, anywhere = _log_likelihoods(wirings, delays, grid)

    is_given = np.array([wiring == Wiring(given or ()) for wiring in wirings], bool)
    misplaced = np.where(is_given, anywhere + math.log(_MISPLACED), -np.inf)
    scores = log_odds + np.logaddexp(as_expected, misplaced)
    best_channels = max(delays.log_odds(wiring.order) for wiring in wirings)
    housed = -np.inf
    if given and grid.is_bare and Wiring(given) in log_priors:
        fit = _log_likelihoods([Wiring(given)], delays, grid.housed())[0, 0]
        housed = math.log(_HOUSED) + delays.log_odds(given) + fit
    total = np.logaddexp.reduce([*scores, housed, math.log(_OTHER_GEOMETRY) + best_channels])
    return Posterior(
        {wirings[index]: float(np.exp(scores[index] - total)) for index in np.argsort(-scores)},
        dict(zip(wirings, as_expected.tolist(), strict=True)),
        float(np.exp(housed - total)),
    )


def swapped(order: Order, first: int, second: int) -> Order:
    """With two mics, counted from 0, exchanged."""
    changed = list(order)
    changed[first], changed[second] = order[second], order[first]
    return tuple(changed)


def _common_wirings(
    delays: Delays, given: Order | None, usual: Order
) -> Iterator[tuple[Wiring, float]]:
    channels, heard, mics = delays.channels, delays.heard, len(usual)
    for base in {given or usual, usual}:
        for slots, order in enumerate(rotations(base, channels)):
            early = frozenset(range(channels - slots + 1, channels + 1)) & set(order)
            yield Wiring(order), _ROTATED / channels
            yield Wiring(order, early), _SLIPPED / channels
    if mics <= len(heard) and math.comb(len(heard), mics) <= _MOST_SUBSETS:
        for order in combinations(heard, mics):  # the mics in their order, among other channels
            share = 1 if order[-1] - order[0] < mics else 0.02 if given else 0.2
            yield Wiring(order), _ROTATED / channels * share * (1 if given else 5)
    if given is None:
        return
    yield Wiring(given), 1.0
    yield Wiring(given[::-1]), _MIRRORED / 2
    for kept in (0, 1) if mics > 3 else (0,):  # a ring may have a centre mic before it
        ring = given[kept:]
        for turn in range(len(ring)):
            turned = ring[turn:] + ring[:turn]
            yield Wiring(given[:kept] + turned), _ROTATED / 4 / len(ring)
            yield Wiring(given[:kept] + turned[::-1]), _MIRRORED / 4 / len(ring)
    pairs = sorted(combinations(range(mics), 2), key=lambda pair: pair[1] - pair[0])
    for pair in pairs[:_MOST_SWAPS]:
        yield Wiring(swapped(given, *pair)), _SWAPPED / len(pairs)
    if mics % 2 == 0:  # left and right of every stereo line, as PDM and I²S mics share them
        yield Wiring(tuple(given[mic ^ 1] for mic in range(mics))), _SWAPPED / 10


def _shuffles(delays: Delays, grid: TalkerGrid, given: Order | None) -> Iterator[Order]:
    """The best order for each of the places that some order fits, and its near misses."""
    from scipy.optimize import linear_sum_assignment

    mics, heard = grid.delays_s.shape[1], delays.heard
    pools = [[number for number in given if number in heard]] if given else []
    if mics <= len(heard) <= mics + 2:
        pools += [list(each) for each in islice(combinations(heard, mics), 30)]
    for pool in {tuple(sorted(each)) for each in pools if len(each) > 1}:
        slots = np.arange(mics)
        if len(pool) < mics and given:  # the dead channels stay where they are
            slots = np.flatnonzero(np.isin(given, pool))
        predicted_s = grid.delays_s[:, slots] + delays.own_delays_s[slots]
        predicted_s -= predicted_s.mean(axis=1, keepdims=True)
        times_s = delays.times_s[0, np.subtract(pool, 1)]
        times_s -= times_s.mean()
        # Pairing by rank is the best that any order can do, so it finds the places worth trying.
        by_rank_s = np.abs(np.sort(predicted_s, axis=1) - np.sort(times_s)).max(axis=1)
        fitting = np.flatnonzero(by_rank_s <= delays.tolerance_s(grid))
        weights = (grid.expected if len(delays.times_s) == 1 else grid.anywhere)[fitting]
        if not weights.sum() > 0:
            continue
        quantiles = (np.arange(_TRIED_PLACES) + 0.5) / _TRIED_PLACES
        tried = np.searchsorted(np.cumsum(weights) / weights.sum(), quantiles)
        orders = set()
        for place in {*fitting[tried], fitting[by_rank_s[fitting].argmin()]}:
            picks = linear_sum_assignment((predicted_s[place, :, None] - times_s) ** 2)[1]
            order = np.array(given or pool)
            order[slots] = np.array(pool)[picks]
            orders.add(tuple(order.tolist()))
        for each in sorted(orders)[: _MOST_SWAPS // mics]:
            by_time = np.argsort(delays.of(Wiring(each))[0])[: len(slots)]
            yield each
            yield from (swapped(each, *by_time[n : n + 2]) for n in range(len(slots) - 1))


def _log_likelihoods(wirings: Sequence[Wiring], delays: Delays, grid: TalkerGrid) -> Floats:
    """Against delays that are unrelated to the geometry: for the expected talker, and for any."""
    times_s = np.array([delays.of(wiring) for wiring in wirings])
    blur_s = math.hypot(0.7 * delays.scatter_s, grid.step_s / 2, 4e-6 * (times_s.shape[1] - 1))
    span_s = max(grid.span_s, np.nanmax(np.abs(delays.times_s)) * 2, 4 * _TOLERANCE_S)
    priors = np.column_stack([grid.expected, grid.anywhere])
    chunks = np.array_split(times_s, 1 + len(wirings) * len(priors) // 2**21)
    results = []
    for deviation_s, share in _DEVIATIONS_S.items():
        sigma_s = math.hypot(deviation_s, blur_s)
        # (wirings, sources, expected or anywhere)
        fits = np.concatenate(
            [_log_fits(chunk, grid.delays_s, priors, sigma_s, span_s) for chunk in chunks]
        )
        anywhere = fits[..., 1].sum(axis=1)
        one_expected = np.logaddexp.reduce(fits[..., 0] - fits[..., 1], axis=1)
        expected = anywhere + one_expected - math.log(times_s.shape[1])
        results.append(math.log(share) + np.array([expected, anywhere]))
    return np.asarray(np.logaddexp.reduce(results, axis=0))


def _log_fits(
    times_s: Floats, predicted_s: Floats, priors: Floats, sigma_s: float, span_s: float
) -> Floats:
    """Gaussian errors and an unknown common delay, summed over the places under each prior."""
    is_heard = 1.0 * ~np.isnan(times_s)
    count = is_heard.sum(axis=-1, keepdims=True)
    times = np.nan_to_num(times_s - np.nanmean(times_s, axis=-1, keepdims=True)) / sigma_s
    predicted = predicted_s.T / sigma_s
    squares = is_heard @ predicted**2 - (is_heard @ predicted) ** 2 / count
    squares += np.sum(times**2, axis=-1, keepdims=True) - 2 * times @ predicted
    least = squares.min(axis=-1, keepdims=True)
    sums = np.exp(np.maximum(least - squares, -200) / 2) @ priors
    scale = (count - 1) * math.log(span_s / sigma_s / math.sqrt(2 * math.pi)) - np.log(count) / 2
    return np.asarray(np.log(sums) - least / 2 + scale)
