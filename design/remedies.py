"""Changes that make a spec possible: each is found on the bound, and proved by designing it."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, combinations, islice, product
from typing import NamedTuple, TypeAlias

from firbeam.core.analysis.figures import depth_below_talker
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.brief import brief
from firbeam.core.errors import FirbeamError, InputError, without_warnings
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Passband
from firbeam.core.threads import one_blas_thread
from firbeam.design import depths
from firbeam.design.bank import common_taps, design_alike, distinct, steer, turned_like
from firbeam.design.designer import design_to_the_end
from firbeam.design.diagnose import changes
from firbeam.design.diagnose.bounds import Conflict
from firbeam.design.diagnose.changes import Change, GrowingChanges
from firbeam.design.diagnose.explain import array_conflict, is_origin_too_far
from firbeam.design.diagnose.screen import Screen
from firbeam.design.preparation import prepare
from firbeam.design.problem.constraints import (
    Attenuation,
    GainCap,
    MinimumGain,
    NoiseGainCap,
    WhiteNoiseGain,
)
from firbeam.design.solve.workload import is_quick_to_search
from firbeam.design.turning import kept_stopbands

_ATTEMPTS = 4
_MOST_PAIRS = 3
_LONGER = 2  # the step among the longer filters: two or three times the taps
_USEFUL_DB = 3  # a shallower stopband is offered only after the other changes

_Combination: TypeAlias = tuple[Change, ...]
_Turn: TypeAlias = Callable[[Spec], Spec]  # from a spec to that of one of its beams


class _Option(NamedTuple):
    sizes: list[Change]
    loosens: tuple[str, ...]  # the names of limits


@dataclass(frozen=True)
class Suggestion:
    """A change in words, and the spec with that change made.

    Attributes
    ----------
    text : str
    spec : Spec

    Examples
    --------
    >>> from firbeam.design import suggest
    >>> spec = firbeam.preset("speech")
    >>> greedy = spec.replace(stopband=[spec.stopband[0].replace(band_hz=(1000, 3400))])
    >>> firbeam.design(next(suggest(greedy)).spec).figures.missed
    ()
    """

    text: str
    spec: Spec

    __repr__ = brief


def suggest(spec: Spec, looks_deg: Iterable[float] | None = None) -> Iterator[Suggestion]:
    """Changes for a spec that cannot be met, each as soon as it has been designed and has passed.

    The first is usually the depth that its stopbands can have, and then come those that keep most
    of it. Where one change is not enough, two come together. Any change to its tolerance is last.

    Parameters
    ----------
    spec : Spec
    looks_deg : list of float, optional
        As in `design_bank`. Each change is then to the spec as given, and holds for every beam.

    Yields
    ------
    Suggestion
        None at all for a spec that can be met.

    Examples
    --------
    >>> from firbeam.design import suggest
    >>> spec = firbeam.preset("speech")
    >>> greedy = spec.replace(stopband=[spec.stopband[0].replace(band_hz=(1000, 3400))])
    >>> next(suggest(greedy)).text
    'This much is possible in stopband 1: min_attenuation_db = ...'
    """
    spec, beams = (prepare(spec).spec, []) if looks_deg is None else steer(spec, looks_deg)
    if not _designs(beams or [spec], search=True):
        yield from remedies(spec, beams)


def remedies(spec: Spec, beams: Sequence[Spec] = ()) -> Iterator[Suggestion]:
    """As `suggest`, for a prepared spec or a `Steered` one that is known to fail."""
    found = _remedies(spec, [partial(turned_like, each) for each in beams] or [lambda same: same])
    while True:
        with one_blas_thread(), without_warnings():  # not while the caller has its turn
            suggestion = next(found, None)
        if suggestion is None:
            return
        yield suggestion


def _remedies(spec: Spec, turns: list[_Turn]) -> Iterator[Suggestion]:
    trials = _Trials(spec, turns)
    shallower = trials.shallower()
    # Where the taps are at fault, more of them cost nothing that was asked for.
    leads = trials.conflicts and trials.possible_depth[1] >= _USEFUL_DB
    is_answered = False
    for suggestion in chain(shallower if leads else (), trials.singles()):
        is_answered = True
        yield suggestion
    yield from shallower
    # A tolerance is a fact about the mics, where all else is a wish, so it goes last.
    for suggestion in chain(() if is_answered else trials.pairs(), trials.less_tolerance()):
        is_answered = True
        yield suggestion
    if not is_answered:
        yield from trials.pairs(with_less_tolerance=True)


class _Trials:
    """The changes to one spec, after any that are already `made` to it.

    Each of the `turns` gives one of its beams, and a change has to do for them all.
    """

    def __init__(self, spec: Spec, turns: list[_Turn], made: _Combination = ()) -> None:
        self._spec, self._turns, self._made = spec, turns, made
        self._sized = depths.stand_in(_changed(spec, made) or spec)
        beams = [turn(self._sized) for turn in turns]
        self._unlike = [turns[beams.index(each)] for each in distinct(beams)]
        found = [_conflict(self._sized, turn) for turn in self._unlike]
        self._screens = [Screen(self._sized, each) for each in found]
        self.conflicts = sorted(filter(None, found), key=lambda each: -each.slack_db.max())
        if not (self.conflicts or made):  # the taps are at fault, so it matters how many they are
            taps = common_taps([turn(depths.at_depth(spec, 0)) for turn in turns])
            self._sized = self._sized.replace(taps=taps)

    @cached_property
    def possible_depth(self) -> tuple[list[int], float]:
        """The stopbands that ask too much, and about what they can have together."""
        sized = self._sized
        indices = [index for index, each in enumerate(sized.stopband) if each.floor_db]
        if self.conflicts:
            indices = [x for x in indices if _blaming(self.conflicts, f"stopband {x + 1}")]
        while indices and not is_origin_too_far(sized):
            beams = [turn(depths.at_depth(sized, "max", indices)) for turn in self._unlike]
            most_db = min((self._most_db(x) for x in beams if x.max_stopbands), default=0)
            greedy = [index for index in indices if sized.stopband[index].floor_db > most_db]
            if greedy == indices:
                return indices, max(most_db, 0)
            indices = greedy
        return [], 0

    def shallower(self) -> Iterator[Suggestion]:
        """At most one. A conflict elsewhere is left to another phase, or to a second change."""
        indices, most_db = self.possible_depth
        sizes = list(changes.settle_for(self._sized, indices, most_db)) if indices else []
        if not sizes:
            return
        if self._first_possible([(sizes[0],)]) == 0:
            yield from self._verified([_spaced([(each,) for each in sizes])])
            return
        alone: _Combination = (sizes[0],)
        searched = [[alone]] if is_quick_to_search(self._sized) else []
        found = chain(self._verified(searched, search=True), self._with_second(sizes[0]))
        yield from islice(found, 1)

    def singles(self) -> Iterator[Suggestion]:
        return self._each_alone(self._options(with_depths=False))

    def less_tolerance(self) -> Iterator[Suggestion]:
        return self._each_alone(self._tolerance_options())

    def pairs(self, *, with_less_tolerance: bool = False) -> Iterator[Suggestion]:
        options = self._options(with_depths=True)
        if self.conflicts and self._spec.taps:
            options.append(_Option(list(changes.add_taps(self._sized)), ()))
        pairs: Iterable[tuple[_Option, _Option]] = combinations(options, 2)
        if with_less_tolerance:
            pairs = product(options, self._tolerance_options())
        attempts = [self._paired(x.sizes, y.sizes) for x, y in pairs if self._could_help(x, y)]
        yield from islice(self._verified(attempts), _MOST_PAIRS)

    def _most_db(self, beam: Spec) -> float:
        """What one beam's "max" stopbands can have."""
        most_db = 0.0
        if self._spec.taps or not self.conflicts:
            most_db = depths.deepest(beam).stopband[beam.max_stopbands[0]].floor_db
        if self.conflicts and not most_db:
            most_db = depths.depth_bound(beam)[0] - depths.CLOSE_DB
        return most_db

    def _with_second(self, first: Change) -> Iterator[Suggestion]:
        if (rest := _Trials(self._spec, self._turns, (first,))).conflicts:
            yield from rest.singles()

    def _each_alone(self, options: list[_Option]) -> Iterator[Suggestion]:
        yield from self._verified([self._attempts(x.sizes) for x in options if self._could_help(x)])

    def _options(self, *, with_depths: bool) -> list[_Option]:
        """All but those that change the tolerance."""
        sized, found = self._sized, self.conflicts
        options = list(_for_the_array(sized, found) if found else _for_the_filters(sized))
        if found or not is_origin_too_far(sized):
            options += [
                _Option(list(changes.ask_less(sized, name)), (name,))
                for name, zone in sized.zones.items()
                if with_depths or isinstance(zone, Passband)
            ]
        valid = [x._replace(sizes=[s for s in x.sizes if _changed(sized, [s])]) for x in options]
        return [each for each in valid if each.sizes]

    def _tolerance_options(self) -> list[_Option]:
        sizes = list(changes.ask_less_tolerance(self._sized))
        could_help = self.conflicts or not is_origin_too_far(self._sized)
        return [_Option(sizes, _every_limit(self.conflicts))] if sizes and could_help else []

    def _could_help(self, *options: _Option) -> bool:
        """Loosening a limit changes nothing at a frequency where it has no share of the blame."""
        names = [name for each in options for name in each.loosens]
        return all(found.is_blamed(names).all() for found in self.conflicts)

    def _attempts(self, sizes: list[Change]) -> list[_Combination]:
        """Last of all with longer filters, if the array allows a change but the taps may not."""
        growing: list[_Combination] = [(each,) for each in sizes]
        attempts = _spaced(growing[self._first_possible(growing) :])
        if attempts and self.conflicts and self._spec.taps:
            longer = list(changes.add_taps(self._spec))[_LONGER]
            attempts.append((*attempts[:2][-1], longer))
        return attempts

    def _paired(self, first: list[Change], second: list[Change]) -> list[_Combination]:
        """Both changes grow together until they are enough, and then each is trimmed."""
        steps = max(len(first), len(second))
        sizes = [(n * len(first) // steps, n * len(second) // steps) for n in range(steps)]
        if (step := self._first_possible([(first[i], second[j]) for i, j in sizes])) == steps:
            return []
        i, j = sizes[step]
        i = self._first_possible([(each, second[j]) for each in first[:i]])
        j = self._first_possible([(first[i], each) for each in second[:j]])
        firsts, seconds = (each + each[-1:] * steps for each in (first[i:], second[j:]))
        return _spaced([(firsts[n], seconds[n]) for n in range(steps)])

    def _verified(
        self, attempts: list[list[_Combination]], *, search: bool = False
    ) -> Iterator[Suggestion]:
        """The first of each list that gives a design, in order of loss."""
        queue = [(_loss(each[0]), kind, 0) for kind, each in enumerate(attempts) if each]
        heapq.heapify(queue)
        while queue:
            _, kind, attempt = heapq.heappop(queue)
            combination = *self._made, *attempts[kind][attempt]
            spec = _changed(self._spec, combination)
            if spec and (beams := _designs((turn(spec) for turn in self._turns), search=search)):
                text = ". And also: ".join(each.text for each in combination)
                yield Suggestion(text + _if_hollow(beams), spec)
            elif attempt + 1 < len(attempts[kind]):
                heapq.heappush(queue, (_loss(attempts[kind][attempt + 1]), kind, attempt + 1))

    def _first_possible(self, growing: list[_Combination]) -> int:
        first = 0
        for turn, screen in zip(self._unlike, self._screens, strict=True):
            first += screen.first_possible(
                growing[first:], partial(_changed, self._sized, turn=turn)
            )
        return first


def _conflict(spec: Spec, turn: _Turn) -> Conflict | None:
    """In one beam, with its stopbands by the spec's own numbers."""
    beam = turn(spec)
    if not (found := array_conflict(beam)) or len(beam.stopband) == len(spec.stopband):
        return found
    kept = kept_stopbands(spec, beam.beam.look_azimuth_deg)
    blame = {
        Attenuation(spec, kept[limit.index]) if isinstance(limit, Attenuation) else limit: shares
        for limit, shares in found.blame.items()
    }
    return replace(found, blame=blame)


def _blaming(conflicts: list[Conflict], name: str) -> Conflict | None:
    """The first in which a limit is in the way."""
    return next((found for found in conflicts if found.is_blamed([name]).any()), None)


def _every_limit(conflicts: list[Conflict]) -> tuple[str, ...]:
    return tuple(limit.name for found in conflicts for limit in found.blame)


def _for_the_array(spec: Spec, conflicts: list[Conflict]) -> Iterator[_Option]:
    every, ripple = _every_limit(conflicts), ("the ripple limit", MinimumGain.name)
    kinds: list[tuple[GrowingChanges, tuple[str, ...]]] = []
    for name in spec.zones:
        if found := _blaming(conflicts, name):
            kinds.append((changes.narrow_zone_band(spec, name, found), (name,)))
            kinds.append((changes.shrink_zone(spec, name), (name,)))
    if not kinds:
        kinds.append((changes.narrow_band(spec, conflicts[0]), every))
    kinds += [
        (changes.narrow_passband(spec), ripple),
        (changes.raise_ripple(spec), ripple),
        (changes.lower_wng(spec), (WhiteNoiseGain.name, NoiseGainCap.name)),
        (changes.raise_cap(spec), (GainCap.name, NoiseGainCap.name)),
        (changes.centre_array(spec), every),
    ]
    return (_Option(list(sizes), names) for sizes, names in kinds)


def _for_the_filters(spec: Spec) -> Iterator[_Option]:
    kinds = [changes.centre_array]
    if not is_origin_too_far(spec):  # nothing else can make up for that
        kinds += changes.centre_delay, changes.add_taps, changes.raise_ripple
    return (_Option(list(kind(spec)), ()) for kind in kinds)


def _spaced(growing: list[_Combination]) -> list[_Combination]:
    """The first, and a few ever larger ones to fall back on."""
    indices = {min(2**n, len(growing)) - 1 for n in range(_ATTEMPTS)}
    return [growing[index] for index in sorted(indices)] if growing else []


def _loss(combination: _Combination) -> float:
    return sum(each.loss for each in combination)


def _changed(
    spec: Spec, combination: Sequence[Change], turn: _Turn = lambda same: same
) -> Spec | None:
    try:
        for change in combination:
            spec = change.apply(spec)
        return turn(spec)
    except InputError:
        return None


def _designs(beams: Iterable[Spec], *, search: bool) -> list[Beamformer]:
    """There are none if any fails."""
    with without_warnings(), suppress(FirbeamError):
        if len(specs := list(beams)) == 1:
            return [design_to_the_end(specs[0], search=search)]
        return design_alike(specs, search=search)
    return []


def _if_hollow(beams: list[Beamformer]) -> str:
    """A caution, where most of a stopband's depth comes from turning the talker down as well."""
    hollow_db = [
        depth_db
        for beam in beams
        for table in spec_of(beam).stopband
        if (depth_db := depth_below_talker(beam, spec_of(beam), table).value) < table.floor_db / 2
    ]
    if not hollow_db:
        return ""
    return f". A stopband is then only {min(hollow_db):z.1f} dB below the talker"
