"""What `firbeam design` says of a new design: its figures, its rivals and its bound."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from firbeam.cli.tables import figures_json, print_limits
from firbeam.cli.terminal import print_json, print_table, print_text, print_warning, spinner
from firbeam.core import Beamformer, FirbeamError
from firbeam.core.analysis.tables import cell
from firbeam.core.bank import look_deg
from firbeam.core.beamformer import spec_of
from firbeam.core.spec import Spec
from firbeam.design import Comparison, Depth, Headroom, compare, depth, headroom
from firbeam.design.diagnose.explain import is_off_centre
from firbeam.design.lengths import CLOSE_DB

_Result = TypeVar("_Result")


def print_verdict(beamformer: Beamformer, asked: Spec | None = None, *, as_json: bool) -> None:
    """`asked` is the spec as it was given, which may hold a "max"."""
    asked = asked or spec_of(beamformer)
    spec, rivals = spec_of(beamformer), _if_possible(compare, beamformer)
    # More taps would learn more and move a learned design's bound, so only JSON gives that.
    has_bound = not beamformer.baseline and (as_json or not spec.learned)
    bound = _if_possible(headroom, beamformer) if has_bound else None
    [deep] = depths([beamformer], asked)
    if as_json:
        more = {"comparison": rivals and asdict(rivals), "headroom": bound and asdict(bound)}
        print_json(figures_json(beamformer) | more | depth_json(deep, asked))
    else:
        print_limits(beamformer, _directivities_db(rivals) if rivals else None)
        if bound:
            print_text(f"\n{_headroom_in_words(spec, bound)}")
        if deep:
            print_text(f"\n{_depth_in_words(spec, deep)}")
    if rivals and rivals.costliest_limit:
        print_warning(
            f"This beam is {rivals.delay_and_sum_db - rivals.directivity_db:.1f} dB less directive "
            f"than delay-and-sum. What costs most is {rivals.costliest_limit}: about "
            f"{rivals.costliest_limit_db:.1f} dB. Keep it only if you need it."
        )


def depths(beams: Sequence[Beamformer], asked: Spec) -> list[Depth | None]:
    """None for a beam that has no "max" stopband, or no bound."""
    measure = partial(depth, spec=asked)
    return [_if_possible(measure, beam) if asked.max_stopbands else None for beam in beams]


def depth_json(deep: Depth | None, asked: Spec) -> dict[str, Any]:
    return {"depth": deep and asdict(deep)} if asked.max_stopbands else {}


def print_depths(beams: Sequence[Beamformer], found: Sequence[Depth | None]) -> None:
    rows = [
        (f"{look_deg(beam):g}°", cell(x.attenuation_db), cell(x.bound_db), f"{x.bound_hz:.0f} Hz")
        for beam, x in zip(beams, found, strict=True)
        if x
    ]
    if rows:
        print()
        headings = "Look", "Attenuation, dB", "Bound, dB", "Set at"
        title = 'The stopbands that ask for "max"'
        title += ", for the worst mics" * bool(spec_of(beams[0]).tolerance)
        print_table(headings, rows, title=title, align="r")


def _if_possible(work: Callable[[Beamformer], _Result], beamformer: Beamformer) -> _Result | None:
    """None if it cannot be had: the design is saved, and stands without it."""
    with spinner("Comparing"), suppress(KeyboardInterrupt, FirbeamError):
        return work(beamformer)
    return None


def _directivities_db(rivals: Comparison) -> dict[str, float]:
    return {
        "delay-and-sum": rivals.delay_and_sum_db,
        "a superdirective beam with only the WNG floor": rivals.superdirective_db,
    }


def _depth_in_words(spec: Spec, deep: Depth) -> str:
    numbers = ", ".join(map(str, deep.stopbands))
    subject = f"Stopbands {numbers} are" if deep.stopbands[1:] else f"Stopband {numbers} is"
    mics = " for the worst mics" if spec.tolerance else ""
    phase = "any phase" if deep.any_phase else "a plain delay"
    words = (
        f"{subject} {deep.attenuation_db:z.2f} dB down{mics}. With any number of taps and {phase}, "
        f"the bound is {deep.bound_db:z.2f} dB, set at {deep.bound_hz:.0f} Hz."
    )
    if spec.learned and not spec.tolerance:
        words += (
            f" That is by the {spec.acoustics.far.name} alone: the recordings do not show how "
            "these mics hear a stopband, and their errors may leave far less."
        )
    return words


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
