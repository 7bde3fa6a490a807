"""Print designs, banks and simulations. Simulations come by the name of their design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from firbeam.cli.characters import printable
from firbeam.cli.terminal import print_table, print_text
from firbeam.core.analysis.tables import figure_table, limit_table
from firbeam.core.bank_figures import BankFigures
from firbeam.core.beamformer import Beamformer, spec_of, summary
from firbeam.plot import headlines, tables

if TYPE_CHECKING:  # the simulator is slow to import
    from firbeam.simulations import FarFieldResult, FloorResult, MismatchResult, RoomResult

_DULL_DB = 6


def print_limits(beamformer: Beamformer, rivals_db: Mapping[str, float] | None = None) -> None:
    """The answer in a few sentences, and then each limit."""
    sentences = headlines.verdict(beamformer), *headlines.gains(beamformer, rivals_db)
    print_text(f"{printable(summary(beamformer))}.\n{' '.join(sentences)}\n")
    print_table(*limit_table(spec_of(beamformer), beamformer.figures), align="llrrlll")


def print_figures(beamformer: Beamformer) -> None:
    spec, figures = spec_of(beamformer), beamformer.figures
    print_limits(beamformer)
    print()
    mics = "With ideal mics" if beamformer.acoustics.is_free_field else "As modelled"
    print_table(*figure_table(spec, {mics: figures}))
    if check := beamformer.self_check:
        print()
        gains = tables.self_check_table(check, is_blind=spec.is_blind)
        print_table(*gains, title=tables.describe_self_check(check))


def figures_json(beamformer: Beamformer) -> dict[str, Any]:
    check = beamformer.self_check
    return beamformer.figures.as_dict() | ({"self_check": check.as_dict()} if check else {})


def print_bank(beams: Sequence[Beamformer], bank: BankFigures) -> None:
    print_table(*tables.beam_table(beams, bank), title=tables.bank_summary(beams), align="lrrrrrl")
    print_text(tables.BANK_MEANS)
    if bank.crossovers:
        print()
        print_table(*tables.crossover_table(bank))
        print_text(f"\n{tables.describe_worst(bank)}")
    if any(each.mean_loss_db > _DULL_DB for each in bank.crossovers):
        print_text(
            "With --follow, a talker between two beams will sound dull. If anyone may be there, "
            "use more beams, or widen them with a "
            "[[passband]] whose within_deg is half their spacing."
        )


def print_far_field(results: Mapping[str, FarFieldResult]) -> None:
    print_table(*tables.far_field_table(results))
    for name, result in results.items():
        if not result.distances:
            continue
        print()
        title = f"{name}, with near sources (* misses)"
        print_table(*tables.near_source_table(result), title=title, align="r")
        limit = "limit on ripple and loss" if result.simulated.loss_db else "ripple limit"
        if result.has_talker_limit:
            print_text(f"The {limit} {_describe_reach(result.nearest_talker_m, 'a talker')}.")
        else:
            print_text("There is no ripple limit to judge a near talker by. Give --max-ripple-db.")
        if result.simulated.attenuation_db:
            print_text(
                f"The attenuation {_describe_reach(result.nearest_interferer_m, 'an interferer')}."
            )


def print_mismatch(results: Mapping[str, MismatchResult]) -> None:
    for name, result in results.items():
        title = f"{name}: {tables.describe_units(result)}"
        print_table(*tables.mismatch_table(result), title=title)
        print_text(f"\n{tables.describe_yield(result)}\n")
    for advice in headlines.low_yield(list(results.values())):
        print_text(advice)


def print_sweep(sweeps: Mapping[str, Sequence[FloorResult]]) -> None:
    for name, floors in sweeps.items():
        met = [floor.mismatch for floor in floors if floor.mismatch]
        title = f"{name}: {tables.describe_units(met[0])}" if met else name
        print_table(*tables.sweep_table(floors), title=title, align="r")
        if met:
            print_text(f"\nThe yield is the share of units{tables.describe_limits(met[0])}.\n")
    every = [each.mismatch for floors in sweeps.values() for each in floors if each.mismatch]
    for advice in headlines.low_yield(every):
        print_text(advice)


def print_room(results: Mapping[str, RoomResult], scene_name: str = "") -> None:
    room = tables.describe_room(next(iter(results.values())))
    bands, broadband = tables.room_tables(results)
    print_table(*bands, title=f"{scene_name}: {room}" if scene_name else room)
    print()
    print_table(*broadband)
    print()


def _describe_reach(nearest_m: float | None, who: str) -> str:
    if nearest_m is None:
        return "is missed already at the first distance"
    return f"holds for {who} as near as {nearest_m:.3g} m"
