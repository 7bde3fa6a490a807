"""Ask the bound which size of a change is enough, without designing any.

Frequencies are independent there, and a change only loosens limits. So a few of those that were in
conflict decide most cases, and the rest are consulted only for the size that those let through.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.spec import Spec
from firbeam.design.diagnose.bounds import Conflict, conflict

_Size = TypeVar("_Size")


class Screen:
    """For changes to one spec. With no conflict to resolve, it lets any through."""

    def __init__(self, spec: Spec, found: Conflict | None) -> None:
        self._edges_hz = _edges_hz(spec)
        self._bad_hz: set[float] = set()
        self._suspects_hz: set[float] = set()
        if found:
            self._bad_hz = set(found.hz[found.slack_db > SLACK_DB])
            self._suspects_hz = {found.hz[run[found.slack_db[run].argmax()]] for run in found.runs}

    def first_possible(
        self, growing: Sequence[_Size], changed: Callable[[_Size], Spec | None]
    ) -> int:
        """The index of the first size that leaves no conflict, or else the number of sizes."""

        def may_do(size: _Size) -> bool:
            spec = changed(size)
            return spec is not None and self._worst_hz(spec, self._suspects_hz) is None

        start, last = 0, len(growing) - 1
        while start <= last and may_do(growing[last]):
            start = bisect_left(growing, True, start, last, key=may_do)
            spec = changed(growing[start])
            assert spec
            if (hz := self._worst_hz(spec, self._bad_hz - self._suspects_hz)) is None:
                return start
            self._suspects_hz.add(hz)
            start += 1
        return len(growing)

    def _worst_hz(self, spec: Spec, among_hz: set[float]) -> float | None:
        """Where the most conflict is left, if any is. A band's new edge is always a suspect."""
        if not among_hz:
            return None
        found = conflict(spec, hz=np.array([*among_hz, *_edges_hz(spec) - self._edges_hz]))
        return found.hz[found.slack_db.argmax()] if found.slack_db.max() > SLACK_DB else None


def _edges_hz(spec: Spec) -> set[float]:
    return {hz for band in spec.bands_hz.values() for hz in band}
