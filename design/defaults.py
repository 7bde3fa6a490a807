"""Limits that the user did not state give way, where they cannot hold or take a long search."""

import math
from collections.abc import Iterator

from firbeam.core.errors import warn
from firbeam.core.spec import Spec
from firbeam.core.spec.spec import with_chosen
from firbeam.design.solve.workload import is_quick_to_search

# Ripple goes first, since it costs no robustness.
_STEPS = {"max_ripple_db": 2.0}, {"max_ripple_db": 3.0, "min_wng_db": -2.0, "max_gain_db": 5.0}
_MOST_SLACK_DB = 2.5  # no step makes up for more


def with_room_for_tolerance(spec: Spec) -> Spec:
    """All mics may be loud together, or quiet, so ± a gain error is twice that of ripple."""
    taken_db = 2 * spec.tolerance.gain_db if spec.tolerance else 0
    if spec.beam.max_ripple_db or taken_db < (default_db := spec.max_ripple_db or math.inf):
        return spec
    ripple_db = round(min(taken_db + default_db, 60), 6)
    warn(
        f"The tolerance alone gives {taken_db:g} dB of ripple, which uses up the default limit, so "
        f"this design has max_ripple_db = {ripple_db:g}."
    )
    return with_chosen(spec, max_ripple_db=ripple_db)


def loosened(spec: Spec, slack_db: float) -> Iterator[Spec]:
    """Ever looser forms of a spec whose limits were all missed by `slack_db`.

    A learned spec has them at any size, since nobody can tell what a recording will ask of them.
    """
    if (is_quick_to_search(spec) and not spec.learned) or slack_db > _MOST_SLACK_DB:
        return
    unstated = {"min_wng_db", "max_gain_db"} - spec.beam.model_fields_set
    if spec.max_ripple_db and not spec.beam.max_ripple_db:
        unstated.add("max_ripple_db")
    for step in _STEPS:
        if changes := {key: db for key, db in step.items() if key in unstated}:
            yield with_chosen(spec, **changes)


def warn_of_loosening(asked: Spec, looser: Spec) -> None:
    keys = [key for key in _STEPS[-1] if getattr(looser.beam, key) != getattr(asked.beam, key)]
    changes = ", ".join(f"{key} = {getattr(looser.beam, key):g}" for key in keys)
    warn(
        f"With {looser.length} taps and a plain delay, the default limits could not all be met, so "
        f"this design has {changes}. A limit that the spec states never gives way."
    )
