"""Changes that make a spec possible: each is found on the bound, and proved by designing it."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, combinations, islice
from typing import NamedTuple, TypeAlias

from firbeam.core.brief import brief
from firbeam.core.errors import FirbeamError, InputError, without_warnings
from firbeam.core.spec import Spec
from firbeam.core.spec.tables import Passband
from firbeam.core.threads import one_blas_thread
from firbeam.design import depths
from firbeam.design.designer import design_to_the_end, with_taps_chosen
from firbeam.design.diagnose import changes
from firbeam.design.diagnose.bounds import Conflict
from firbeam.design.diagnose.changes import Change, GrowingChanges
from firbeam.design.diagnose.explain import array_conflict, is_origin_too_far
from firbeam.design.diagnose.screen import Screen
from firbeam.design.lengths import default_taps
from firbeam.design.phase_search import is_quick_to_search
from firbeam.design.preparation import prepare
from firbeam.design.problem.constraints import GainCap, MinimumGain, NoiseGainCap, WhiteNoiseGain

_ATTEMPTS = 4
_MOST_PAIRS = 3
_LONGER = 2  # the step among the longer filters: two or three times the taps
_USEFUL_DB = 3  # a shallower stopband is offered only after the other changes

_Combination: TypeAlias = tuple[Change, ...]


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


def suggest(spec: Spec) -> Iterator[Suggestion]:
    """Changes for a spec that cannot be met, each as soon as it has been designed and has passed.

    The first is usually the depth that its stopbands can have, and then come those that keep most
    of it. Where one change is not enough, two come together.

    Parameters
    ----------
    spec : Spec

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
    spec = prepare(spec).spec
    if not _can_be_met(spec, search=True):
        yield from remedies(spec)


def remedies(spec: Spec) -> Iterator[Suggestion]:
    """As `suggest`, for a prepared spec that is known to fail."""
    found = _remedies(spec)
    while True:
        with one_blas_thread(), without_warnings():  # not while the caller has its turn
            suggestion = next(found, None)
        if suggestion is None:
            return
        yield suggestion


def _remedies(spec: Spec) -> Iterator[Suggestion]:
    trials = _Trials(spec)
    shallower = trials.shallower()
    # Where the taps are at fault, more of them cost nothing that was asked for.
    leads = trials.conflict and trials.possible_depth[1] >= _USEFUL_DB
    is_answered = False
    for suggestion in chain(shallower if leads else (), trials.singles()):
        is_answered = True
        yield suggestion
    yield from shallower
    if not is_answered:
        yield from islice(trials.pairs(), _MOST_PAIRS)


class _Trials:
    """The changes to one spec, after any that are already `made` to it."""

    def __init__(self, spec: Spec, made: _Combination = ()) -> None:
        self._spec, self._made = spec, made
        plain = depths.at_depth(_changed(spec, made) or spec, 0)
        self._sized = plain.replace(taps=plain.taps or default_taps(plain))
        self.conflict = array_conflict(self._sized)
        if not (self.conflict or made):  # the taps are at fault, so it matters how many they are
            self._sized = with_taps_chosen(plain)
        self._screen = Screen(self._sized, self.conflict)

    @cached_property
    def possible_depth(self) -> tuple[list[int], float]:
        """The stopbands that ask too much, and about what they can have together."""
        sized = self._sized
        indices = [index for index, each in enumerate(sized.stopband) if each.floor_db]
        if self.conflict:
            is_blamed = self.conflict.is_blamed
            indices = [index for index in indices if is_blamed([f"stopband {index + 1}"]).any()]
        while indices and not is_origin_too_far(sized):
            deep = depths.at_depth(sized, "max", indices)
            most_db = 0.0
            if self._spec.taps or not self.conflict:
                most_db = depths.deepest(deep).stopband[indices[0]].floor_db
            if self.conflict and not most_db:
                most_db = depths.depth_bound(deep)[0] - depths.CLOSE_DB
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
        options = [x for x in self._options(with_depths=False) if self._could_help(x)]
        return self._verified([self._attempts(each.sizes) for each in options])

    def pairs(self) -> Iterator[Suggestion]:
        options = self._options(with_depths=True)
        if self.conflict and self._spec.taps:
            options.append(_Option(list(changes.add_taps(self._sized)), ()))
        pairs = [pair for pair in combinations(options, 2) if self._could_help(*pair)]
        return self._verified([self._paired(one.sizes, other.sizes) for one, other in pairs])

    def _with_second(self, first: Change) -> Iterator[Suggestion]:
        if (rest := _Trials(self._spec, (first,))).conflict:
            yield from rest.singles()

    def _options(self, *, with_depths: bool) -> list[_Option]:
        sized, found = self._sized, self.conflict
        options = list(_for_the_array(sized, found) if found else _for_the_filters(sized))
        if found or not is_origin_too_far(sized):
            options += [
                _Option(list(changes.ask_less(sized, name)), (name,))
                for name, zone in sized.zones.items()
                if with_depths or isinstance(zone, Passband)
            ]
        valid = [x._replace(sizes=[s for s in x.sizes if _changed(sized, [s])]) for x in options]
        return [each for each in valid if each.sizes]

    def _could_help(self, *options: _Option) -> bool:
        """Loosening a limit changes nothing at a frequency where it has no share of the blame."""
        if not (found := self.conflict):
            return True
        return bool(found.is_blamed([name for each in options for name in each.loosens]).all())

    def _attempts(self, sizes: list[Change]) -> list[_Combination]:
        """Last of all with longer filters, if the array allows a change but the taps may not."""
        growing: list[_Combination] = [(each,) for each in sizes]
        attempts = _spaced(growing[self._first_possible(growing) :])
        if attempts and self.conflict and self._spec.taps:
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
            if (spec := _changed(self._spec, combination)) and _can_be_met(spec, search=search):
                yield Suggestion(". And also: ".join(each.text for each in combination), spec)
            elif attempt + 1 < len(attempts[kind]):
                heapq.heappush(queue, (_loss(attempts[kind][attempt + 1]), kind, attempt + 1))

    def _first_possible(self, growing: list[_Combination]) -> int:
        return self._screen.first_possible(growing, partial(_changed, self._sized))


def _for_the_array(spec: Spec, found: Conflict) -> Iterator[_Option]:
    every = tuple(limit.name for limit in found.blame)
    ripple = tuple(name for name in every if name in ("the ripple limit", MinimumGain.name))
    kinds: list[tuple[GrowingChanges, tuple[str, ...]]] = []
    for name in (zones := [name for name in spec.zones if found.is_blamed([name]).any()]):
        kinds.append((changes.narrow_zone_band(spec, name, found), (name,)))
        kinds.append((changes.shrink_zone(spec, name), (name,)))
    if not zones:
        kinds.append((changes.narrow_band(spec, found), every))
    kinds += [
        (changes.narrow_passband(spec), ripple),
        (changes.raise_ripple(spec), ripple),
        (changes.lower_wng(spec), (WhiteNoiseGain.name, NoiseGainCap.name)),
        (changes.raise_cap(spec), (GainCap.name, NoiseGainCap.name)),
        (changes.ask_less_tolerance(spec), every),
        (changes.centre_array(spec), every),
    ]
    return (_Option(list(sizes), names) for sizes, names in kinds)


def _for_the_filters(spec: Spec) -> Iterator[_Option]:
    kinds = [changes.centre_array]
    if not is_origin_too_far(spec):  # nothing else can make up for that
        kinds += changes.centre_delay, changes.add_taps
        kinds += changes.raise_ripple, changes.ask_less_tolerance
    return (_Option(list(kind(spec)), ()) for kind in kinds)


def _spaced(growing: list[_Combination]) -> list[_Combination]:
    """The first, and a few ever larger ones to fall back on."""
    indices = {min(2**n, len(growing)) - 1 for n in range(_ATTEMPTS)}
    return [growing[index] for index in sorted(indices)] if growing else []


def _loss(combination: _Combination) -> float:
    return sum(each.loss for each in combination)


def _changed(spec: Spec, combination: Sequence[Change]) -> Spec | None:
    try:
        for change in combination:
            spec = change.apply(spec)
    except InputError:
        return None
    return spec


def _can_be_met(spec: Spec, *, search: bool = False) -> bool:
    try:
        with without_warnings():
            design_to_the_end(spec, search=search)
    except FirbeamError:
        return False
    return True
