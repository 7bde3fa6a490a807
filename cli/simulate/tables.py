"""Print simulation results. Each function takes results by the name of their design."""

from collections.abc import Mapping, Sequence

from firbeam.cli.terminal import print_table
from firbeam.plot.simulation_tables import (
    describe_limits,
    describe_room,
    describe_units,
    describe_yield,
    mismatch_table,
    room_table,
)
from firbeam.plot.tables import cell
from firbeam.simulations import FarFieldResult, FloorResult, MismatchResult, RoomResult
from firbeam.simulations.anechoic.far_field import ChamberFigures


def print_far_field(results: Mapping[str, FarFieldResult]) -> None:
    columns = {}
    for name, result in results.items():
        prefix = f"{name}\n" if len(results) > 1 else ""
        columns[f"{prefix}Simulated"] = _chamber_cells(result.simulated) | {
            "Largest pattern error, dB": cell(result.max_error_db, 1),
            "Limits on gain": "met" if result.meets_limits else "MISSED",
        }
        columns[f"{prefix}Predicted"] = _chamber_cells(result.predicted)
    _print_columns(columns)
    for name, result in results.items():
        if result.distances:
            _print_near_sources(name, result)


def print_mismatch(results: Mapping[str, MismatchResult]) -> None:
    for name, result in results.items():
        print_table(*mismatch_table(result), title=f"{name}: {describe_units(result)}")
        print(f"\n{describe_yield(result)}\n")
    _print_yield_hint(list(results.values()))


def print_sweep(sweeps: Mapping[str, Sequence[FloorResult]]) -> None:
    headings = ["WNG floor, dB", "Directivity, dB", "Ripple p95", "Attenuation p5", "Yield"]
    for name, floors in sweeps.items():
        met = [floor.mismatch for floor in floors if floor.mismatch]
        title = f"{name}: {describe_units(met[0])}" if met else name
        print_table(headings, map(_floor_row, floors), title=title, align="r")
        if met:
            print(f"\nThe yield is the share of units{describe_limits(met[0])}.\n")
    _print_yield_hint([f.mismatch for floors in sweeps.values() for f in floors if f.mismatch])


def print_room(results: Mapping[str, RoomResult], scene_name: str = "") -> None:
    title = describe_room(next(iter(results.values())))
    print_table(*room_table(results), title=f"{scene_name}: {title}" if scene_name else title)
    print()


def _print_near_sources(name: str, result: FarFieldResult) -> None:
    steps = result.distances
    columns = {
        "Distance, m": [f"{near.distance_m:.3g}" for near in steps],
        "Ripple, dB": [cell(near.ripple_db) + _mark(near.ripple_holds) for near in steps],
        "Loss, dB": [_cells(near.loss_db) + _mark(near.passbands_hold) for near in steps],
        "Attenuation, dB": [
            _cells(near.attenuation_db) + _mark(near.stopbands_hold) for near in steps
        ],
    }
    if not result.simulated.loss_db:
        del columns["Loss, dB"]
    print()
    rows = map(list, zip(*columns.values(), strict=True))
    print_table(list(columns), rows, title=f"{name}, with near sources (* misses)", align="r")
    limit = "limit on ripple and loss" if result.simulated.loss_db else "ripple limit"
    print(f"The {limit} {_reach(result.nearest_talker_m, 'a talker')}.")
    if result.simulated.attenuation_db:
        print(f"The attenuation {_reach(result.nearest_interferer_m, 'an interferer')}.")


def _print_yield_hint(results: Sequence[MismatchResult]) -> None:
    if results and all(each.nominal.meets_limits and each.yield_share < 0.1 for each in results):
        print(
            "An optimal design sits on its limits, so small errors break them. Loosen them with\n"
            "--max-ripple-db, --max-loss-db and --min-attenuation-db, or design with a [tolerance]."
        )


def _chamber_cells(figures: ChamberFigures) -> dict[str, str]:
    return {
        "Ripple, dB": cell(figures.ripple_db),
        "Passband level, dB": cell(figures.passband_level_db),
        **({"Loss, dB": _cells(figures.loss_db)} if figures.loss_db else {}),
        "Attenuation, dB": _cells(figures.attenuation_db),
        "Least WNG, dB": cell(figures.min_wng_db),
        "Directivity, dB": cell(figures.directivity_db),
        "Peak gain, dB": cell(figures.peak_gain_db),
        "Group delay, samples": cell(figures.delay_samples),
        "Its deviation, samples": cell(figures.delay_deviation_samples),
    }


def _print_columns(columns: Mapping[str, Mapping[str, str]]) -> None:
    labels = max(columns.values(), key=len)
    rows = [[label, *(cells.get(label, "") for cells in columns.values())] for label in labels]
    print_table(["", *columns], rows)


def _floor_row(floor: FloorResult) -> list[str]:
    if floor.mismatch is None:
        return [f"{floor.floor_db:g}", "cannot be met", "", "", ""]
    figures = floor.mismatch.as_dict()
    return [
        f"{floor.floor_db:g}",
        cell(floor.directivity_db),
        cell(figures["ripple_db"]["p95"]),
        cell((figures["attenuation_db"] or {}).get("p5")),
        f"{floor.mismatch.yield_share:.1%}",
    ]


def _reach(nearest_m: float | None, who: str) -> str:
    if nearest_m is None:
        return "is missed already at the first distance"
    return f"holds for {who} as near as {nearest_m:.3g} m"


def _mark(holds: bool) -> str:
    return "  " if holds else " *"


def _cells(values: Sequence[float]) -> str:
    return ", ".join(map(cell, values)) or "-"
