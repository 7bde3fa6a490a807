"""What `firbeam design` says of a new design: its figures, its rivals and its bound."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import TypeVar

from firbeam.cli.tables import figures_json, print_figures
from firbeam.cli.terminal import print_json, print_table, print_warning, spinner
from firbeam.core import Beamformer, FirbeamError
from firbeam.core.analysis.tables import Table, cell, mean_directivity_name, table
from firbeam.core.beamformer import spec_of
from firbeam.core.spec import Spec
from firbeam.design import Comparison, Headroom, compare, headroom
from firbeam.design.diagnose.explain import is_off_centre
from firbeam.design.lengths import CLOSE_DB

_Result = TypeVar("_Result")


def print_verdict(beamformer: Beamformer, *, as_json: bool) -> None:
    spec, rivals = spec_of(beamformer), _if_possible(compare, beamformer)
    # More taps would learn more and move a learned design's bound, so only JSON gives that.
    has_bound = not beamformer.baseline and (as_json or not spec.learned)
    bound = _if_possible(headroom, beamformer) if has_bound else None
    if as_json:
        more = {"comparison": rivals and asdict(rivals), "headroom": bound and asdict(bound)}
        print_json(figures_json(beamformer) | more)
    else:
        print_figures(beamformer)
        if rivals:
            print()
            print_table(*_rival_table(spec, rivals))
        if bound:
            print(f"\n{_headroom_in_words(spec, bound)}")
    if rivals and rivals.costliest_limit:
        print_warning(
            f"This beam is {rivals.delay_and_sum_db - rivals.directivity_db:.1f} dB less directive "
            f"than delay-and-sum. What costs most is {rivals.costliest_limit}: about "
            f"{rivals.costliest_limit_db:.1f} dB. Keep it only if you need it."
        )


def _if_possible(work: Callable[[Beamformer], _Result], beamformer: Beamformer) -> _Result | None:
    """None if it cannot be had: the design is saved, and stands without it."""
    with spinner("Comparing"), suppress(KeyboardInterrupt, FirbeamError):
        return work(beamformer)
    return None


def _rival_table(spec: Spec, rivals: Comparison) -> Table:
    names = "This design", "Delay-and-sum", "Superdirective, at the same WNG floor"
    means_db = rivals.directivity_db, rivals.delay_and_sum_db, rivals.superdirective_db
    return table({"": names, f"{mean_directivity_name(spec)}, dB": map(cell, means_db)})


def _headroom_in_words(spec: Spec, bound: Headroom) -> str:
    lines = []
    if bound.least_ripple_db >= 5e-4:
        lines.append(
            "With any number of taps and a plain delay, ripple about unity gain is at least "
            f"{bound.least_ripple_db:.3f} dB, set at {bound.least_ripple_hz:.0f} Hz."
        )
    if spec.minimize != "group-delay":
        figure = "noise" if spec.minimize == "noise" else "ripple"
        gap_db = bound.noise_gap_db if figure == "noise" else bound.ripple_gap_db
        verdict = "may help" if gap_db > CLOSE_DB else "would gain little"
        if gap_db > CLOSE_DB and is_off_centre(spec):
            verdict += ", and so may moving the origin to the middle of the array"
        lines.append(
            f"This design's {figure} is {max(gap_db, 0):.3f} dB above its bound: more taps "
            f"{verdict}."
        )
    return "\n".join(lines)
