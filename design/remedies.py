"""Changes that make a spec possible, ranked by what they keep, and each proved by designing it."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import TypeAlias

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.brief import brief
from firbeam.core.errors import FirbeamError, InputError, without_warnings
from firbeam.core.spec import Spec
from firbeam.core.threads import one_blas_thread
from firbeam.design.designer import design_to_the_end, with_taps_chosen
from firbeam.design.diagnose import changes
from firbeam.design.diagnose.bounds import Conflict, conflict, frequencies
from firbeam.design.diagnose.changes import Change, GrowingChanges
from firbeam.design.diagnose.explain import MIN_BLAME, array_conflict, is_origin_too_far
from firbeam.design.preparation import prepare
from firbeam.design.problem.constraints import GainCap, NoiseGainCap, WhiteNoiseGain

_ATTEMPTS = 4
_MOST_PAIRS = 3
_LONGER = 2  # the step among the longer filters: two or three times the taps

_Combination: TypeAlias = tuple[Change, ...]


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
    """Changes for a spec that cannot be met, with those that keep most of it first.

    Each has been designed and has passed. Where one change is not enough, two come together.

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
    'Keep stopband 1 ...° from the passband: angles_deg = [...]'
    """
    spec = prepare(spec).spec
    if not _can_be_met(spec, search=True):
        yield from remedies(spec)


def remedies(spec: Spec) -> Iterator[Suggestion]:
    """As `suggest`, for a prepared spec that is known to fail."""
    with one_blas_thread():
        sized = with_taps_chosen(spec)
        found = array_conflict(sized)
        kinds = _for_the_array(sized, found) if found else _for_the_filters(sized)
        options = [[each for each in sizes if _changed(sized, [each])] for sizes in kinds]
        options = [sizes for sizes in options if sizes]
    trials = _Trials(spec, sized, found)
    singles = trials.verified([trials.singles(each) for each in options])
    if first := next(singles, None):
        yield first
        yield from singles
    else:
        options += [list(changes.add_taps(sized))] if found and spec.taps else []
        pairs = [trials.pairs(*each) for each in combinations(options, 2)]
        yield from islice(trials.verified(pairs), _MOST_PAIRS)


def _for_the_array(spec: Spec, found: Conflict) -> Iterator[GrowingChanges]:
    is_bad = found.slack_db > SLACK_DB
    binding = [limit for limit, shares in found.blame.items() if shares[is_bad].max() > MIN_BLAME]
    zones = [name for name in spec.zones if name in (limit.name for limit in binding)]
    for name in zones:
        yield changes.narrow_zone_band(spec, name, found)
        yield changes.ask_less(spec, name)
        yield changes.shrink_zone(spec, name)
    if not zones:
        yield changes.narrow_band(spec, found)
    yield changes.narrow_passband(spec)
    yield changes.raise_ripple(spec)
    if any(isinstance(limit, WhiteNoiseGain | NoiseGainCap) for limit in binding):
        yield changes.lower_wng(spec)
    if any(isinstance(limit, GainCap | NoiseGainCap) for limit in binding):
        yield changes.raise_cap(spec)
    yield changes.tighten_tolerance(spec)
    yield changes.centre_array(spec)


def _for_the_filters(spec: Spec) -> Iterator[GrowingChanges]:
    yield changes.centre_array(spec)
    if is_origin_too_far(spec):
        return  # nothing else can make up for that
    yield changes.centre_delay(spec)
    yield changes.add_taps(spec)
    yield changes.raise_ripple(spec)
    for name in spec.zones:
        yield changes.ask_less(spec, name)


@dataclass(frozen=True)
class _Trials:
    """The bound is quick, so it finds the first size of a change that is worth designing."""

    spec: Spec
    sized: Spec  # the same, with its taps chosen
    conflict: Conflict | None

    def singles(self, sizes: list[Change]) -> list[_Combination]:
        """Last of all with longer filters, if the array allows a change but the taps may not."""
        growing: list[_Combination] = [(each,) for each in sizes]
        attempts = _spaced(growing[self._first_possible(growing) :])
        if attempts and self.conflict and self.spec.taps:
            longer = list(changes.add_taps(self.spec))[_LONGER]
            attempts.append((*attempts[:2][-1], longer))
        return attempts

    def pairs(self, first: list[Change], second: list[Change]) -> list[_Combination]:
        """Both changes grow together until they are enough, and then each is trimmed."""
        steps = max(len(first), len(second))
        sizes = [(n * len(first) // steps, n * len(second) // steps) for n in range(steps)]
        if (step := self._first_possible([(first[i], second[j]) for i, j in sizes])) == steps:
            return []
        i, j = sizes[step]
        i = min(i, self._first_possible([(each, second[j]) for each in first[: i + 1]]))
        j = min(j, self._first_possible([(first[i], each) for each in second[: j + 1]]))
        firsts, seconds = (each + each[-1:] * steps for each in (first[i:], second[j:]))
        return _spaced([(firsts[n], seconds[n]) for n in range(steps)])

    def verified(self, attempts: list[list[_Combination]]) -> Iterator[Suggestion]:
        """The first of each list that gives a design, in order of loss."""
        queue = [(_loss(each[0]), kind, 0) for kind, each in enumerate(attempts) if each]
        heapq.heapify(queue)
        while queue:
            _, kind, attempt = heapq.heappop(queue)
            combination = attempts[kind][attempt]
            if (spec := _changed(self.spec, combination)) and _can_be_met(spec):
                yield Suggestion(". And also: ".join(each.text for each in combination), spec)
            elif attempt + 1 < len(attempts[kind]):
                heapq.heappush(queue, (_loss(attempts[kind][attempt + 1]), kind, attempt + 1))

    def _first_possible(self, growing: list[_Combination]) -> int:
        def is_possible(combination: _Combination) -> bool:
            spec = _changed(self.sized, combination)
            if spec is None or self.conflict is None:
                return spec is not None
            with one_blas_thread():
                found = conflict(spec, hz=frequencies(spec, self.conflict.narrow_hz))
            return bool(found.slack_db.max() <= SLACK_DB)

        if not is_possible(growing[-1]):
            return len(growing)
        return bisect_left(growing, True, hi=len(growing) - 1, key=is_possible)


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
