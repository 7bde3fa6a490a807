"""Banks, recordings and simulations as tables and sentences, for the terminal and the pages."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from firbeam.core.aliases import Range
from firbeam.core.analysis.figures import delay_range_samples
from firbeam.core.analysis.self_check import BandGain, SelfCheck
from firbeam.core.analysis.tables import Table, cell, cells, labelled_table, table
from firbeam.core.bank_figures import BankFigures
from firbeam.core.beamformer import Beamformer, summary

if TYPE_CHECKING:  # the simulator is slow to import
    from firbeam.simulations import FarFieldResult, FloorResult, MismatchResult, RoomResult
    from firbeam.simulations.anechoic.far_field import ChamberFigures
    from firbeam.simulations.rooms.scores import Score

HIGH_SPEECH = "Speech above 3150 Hz, dB"
BANK_MEANS = (
    "Level, delay and directivity are in the look direction, as means over linear frequency."
)
_MEAN_DIRECTIVITY = "Mean directivity (linear frequency), dB"


def level_range(levels_db: Range) -> str:
    return f"{levels_db[0]:+z.1f} to {levels_db[1]:+z.1f}"


def gain_columns(name: str, gains: Sequence[BandGain | Score | None]) -> dict[str, list[str]]:
    """Each way to tell speech from noise gives its own gain, so each has its own `name`.

    None stands for a design that cannot be had.
    """
    return {
        f"{name}, dB": [cell(each.band_gain_db) if each else "no design" for each in gains],
        "Speech level, dB": [level_range(each.speech_level_db) if each else "" for each in gains],
    }


def self_check_table(check: SelfCheck, *, is_blind: bool = False) -> Table:
    gains = {
        "This design": check.learned,
        "Designed without recordings": check.unlearned,
        "Delay-and-sum": check.delay_and_sum,
        f"Mic {check.best_mic}, the best": check.learned.replace(gain_db=[0], level_db=[0]),
    }
    if is_blind:
        del gains["Designed without recordings"]
    return table({"": gains, **gain_columns("Held-back gain", list(gains.values()))})


def describe_self_check(check: SelfCheck) -> str:
    heard = f"On {check.held_back_s:.1f} s of audio that was held back from learning"
    return heard if check.is_talker_recorded else f"{heard}, with the talker as modelled"


def bank_summary(beams: Sequence[Beamformer]) -> str:
    kinds = dict.fromkeys(summary(beam) for beam in beams)
    return f"{len(beams)} beam{'s' * (len(beams) > 1)} of {'; '.join(kinds)}"


def beam_table(beams: Sequence[Beamformer], bank: BankFigures) -> Table:
    figures = [beam.figures for beam in beams]
    columns = {
        "Beam": [f"{number}, at {each:g}°" for number, each in enumerate(bank.looks_deg, 1)],
        "Level, dB": map(cell, bank.levels_db),
        "Group delay, samples": map(cell, bank.delays_samples),
        "Directivity, dB": cells(figures, "directivity_db"),
        "Ripple, dB": cells(figures, "ripple_db"),
        "WNG, dB": cells(figures, "min_wng_db"),
        "Limits met": [f"NO: {each.missed[0].name}" if each.missed else "yes" for each in figures],
    }
    return table(columns)


def crossover_table(bank: BankFigures) -> Table:
    columns = {
        "Between": ["{:g}° and {:g}°".format(*each.looks_deg) for each in bank.crossovers],
        "Mean loss, dB": cells(bank.crossovers, "mean_loss_db"),
        "Worst loss, dB": cells(bank.crossovers, "loss_db"),
        "Worst at": [f"{each.hz:.0f} Hz, {each.azimuth_deg:.0f}°" for each in bank.crossovers],
    }
    return table(columns)


def describe_misses(beams: Sequence[Beamformer]) -> str:
    missing = sum(bool(beam.figures.missed) for beam in beams)
    return f"Limits are missed by {missing} of the beams." if missing else "Each meets every limit."


def describe_worst(bank: BankFigures) -> str:
    if (worst := bank.worst) is None:
        return "No beam has a neighbour."
    mean_db = max(each.mean_loss_db for each in bank.crossovers)
    return (
        f"The worst loss between neighbours is {worst.loss_db:.1f} dB, at {worst.hz:.0f} Hz and "
        f"{worst.azimuth_deg:.0f}°. As a mean over the band it is {mean_db:.1f} dB."
    )


def far_field_table(results: Mapping[str, FarFieldResult]) -> Table:
    columns = {}
    for name, result in results.items():
        prefix = f"{name}\n" if len(results) > 1 else ""
        columns[f"{prefix}Simulated"] = _chamber_cells(result.simulated) | {
            "Largest pattern error, dB": cell(result.max_error_db, 1),
            "Limits on gain": "met" if result.meets_limits else "MISSED",
        }
        columns[f"{prefix}Predicted"] = _chamber_cells(result.predicted)
    return labelled_table(columns)


def near_source_table(result: FarFieldResult) -> Table:
    def marked(values: Iterable[float], holds: bool) -> str:
        return _listed(values) + ("  " if holds else " *")

    steps = result.distances
    losses = [marked(near.loss_db, near.passbands_hold) for near in steps]
    columns = {
        "Distance, m": [f"{near.distance_m:.3g}" for near in steps],
        "Ripple, dB": [marked([near.ripple_db], near.ripple_holds) for near in steps],
        "Loss, dB": losses if result.simulated.loss_db else None,
        "Attenuation, dB": [marked(near.attenuation_db, near.stopbands_hold) for near in steps],
    }
    return table(columns)


def mismatch_table(result: MismatchResult) -> Table:
    spreads = result.as_dict()
    keys = "ripple_db", "loss_db", "attenuation_db", "min_wng_db"
    units = [("Perfect mics", asdict(result.nominal))]
    for rank in (5, 50, 95):
        percentiles = {key: spreads[key] and spreads[key][f"p{rank}"] for key in keys}
        units.append((f"Percentile {rank}", percentiles | {"meets_limits": None}))
    for which, rerun in (("Median", result.median), ("Worst", result.worst)):
        units.append((f"{which} unit", asdict(rerun.quick)))
        units.append(("  simulated in full", asdict(rerun.full)))
    units += [(f"Mic {n} dead", asdict(unit)) for n, unit in enumerate(result.dead_mics, 1)]
    ripple, loss, attenuation, wng = ([cell(unit[key]) for _, unit in units] for key in keys)
    verdicts = {True: "met", False: "missed", None: ""}
    columns = {
        "": [label for label, _ in units],
        "Ripple, dB": ripple,
        "Loss, dB": None if result.loss_db is None else loss,
        "Attenuation, dB": attenuation,
        "WNG, dB": wng,
        "Limits": [verdicts[unit["meets_limits"]] for _, unit in units],
    }
    return table(columns)


def sweep_table(floors: Sequence[FloorResult]) -> Table:
    found = [floor.as_dict() if floor.mismatch else None for floor in floors]

    def percentiles(figure: str, rank: str) -> list[str]:
        return [cell((each[figure] or {}).get(rank)) if each else "" for each in found]

    columns = {
        "WNG floor, dB": [f"{floor.floor_db:g}" for floor in floors],
        _MEAN_DIRECTIVITY: [cell(f["directivity_db"]) if f else "no design" for f in found],
        "Ripple p95": percentiles("ripple_db", "p95"),
        "Attenuation p5": percentiles("attenuation_db", "p5"),
        "Yield": [f"{each['yield']:.1%}" if each else "" for each in found],
    }
    return table(columns)


def room_tables(results: Mapping[str, RoomResult]) -> tuple[Table, Table]:
    """By band and in intelligibility, and then broadband: one would be too wide for a terminal."""
    named = room_scores(results)
    scores = list(named.values())
    bands = {
        **gain_columns("True band gain", scores),
        HIGH_SPEECH: cells(scores, "high_speech_db", 1),
        "STOI": cells(scores, "stoi", 3),
        "ESTOI": cells(scores, "estoi", 3),
    }
    broadband = {
        "SIR gain, dB": cells(scores, "sir_gain_db"),
        "SNR gain, dB": cells(scores, "snr_gain_db"),
        "SIR, dB": cells(scores, "sir_db"),
        "SNR, dB": cells(scores, "snr_db"),
    }
    if scores[0].ser_db is not None:
        broadband["Talker over echo, dB"] = cells(scores, "ser_db")
    return table({"": named, **bands}), table({"": named, **broadband})


def room_scores(results: Mapping[str, RoomResult]) -> dict[str, Score]:
    """The first design's baselines, and then the designs. Each name lists its row's stages."""
    first_name, first = next(iter(results.items()))
    lacking = {"beam alone": ("post-filter", "gain"), "echo left in": ("echo",)}
    scores = {}
    for key, score in first.scores.items():
        if key in lacking:
            kept = [each for each in first.stages if each not in lacking[key]]
            scores[" + ".join([first_name, *kept]) if kept else f"{first_name} alone"] = score
        elif key != "design":
            scores[key] = score
    for name, result in results.items():
        named = " + ".join([name, *result.stages])
        scores[f"{named} (file)" if named in scores else named] = result.scores["design"]
    return scores


def describe_room(result: RoomResult) -> str:
    scene = result.scene
    if scene.is_measured:
        return "Measured impulse responses"
    room = "Anechoic"
    if result.measured_rt60_s is not None:
        size = " × ".join(f"{side:g}" for side in scene.size_m)
        room = f"{size} m, RT60 {scene.rt60_s:g} s (measured {result.measured_rt60_s:.2f})"
    others = ", ".join(f"{each.azimuth_deg:g}°" for each in scene.interferer)
    talker = f"{room}; talker at {scene.target.azimuth_deg:g}°"
    if own := scene.loudspeaker:
        talker += f", loudspeaker {own.distance_m:g} m away at {own.azimuth_deg:g}°"
    return f"{talker}, interference from {others}" if others else talker


def describe_units(result: MismatchResult) -> str:
    errors = result.tolerance
    return (
        f"{len(result.meets_limits):,} units within ±{errors.gain_db:g} dB, ±{errors.phase_deg:g}° "
        f"and ±{1000 * errors.position_m:g} mm"
    )


def describe_yield(result: MismatchResult) -> str:
    if result.missed_level_db is not None:
        return (
            "Yield: 0%. Even with perfect mics the passband's level, "
            f"{result.missed_level_db:+.1f} dB, misses the spec."
        )
    if not any(_limits(result).values()):
        return "There is no yield without limits. Give --max-ripple-db."
    return f"Yield: {result.yield_share:.1%}{describe_limits(result)}."


def describe_limits(result: MismatchResult) -> str:
    limits = [
        f"{name} {', '.join(f'{db:g}' for db in each)} dB"
        for name, each in _limits(result).items()
        if each
    ]
    return f" with {' and '.join(limits) or 'no limits to meet'}"


def _limits(result: MismatchResult) -> dict[str, Sequence[float]]:
    given = result.limits
    return {
        "ripple at most": [given.max_ripple_db] if math.isfinite(given.max_ripple_db) else [],
        "loss at most": given.max_loss_db,
        "attenuation at least": given.min_attenuation_db,
    }


def _chamber_cells(figures: ChamberFigures) -> dict[str, str]:
    earliest, latest = delay_range_samples(figures.delay_samples, figures.delay_deviation_samples)
    return {
        "Ripple, dB": cell(figures.ripple_db),
        "Passband level, dB": cell(figures.passband_level_db),
        **({"Loss, dB": _listed(figures.loss_db)} if figures.loss_db else {}),
        "Attenuation, dB": _listed(figures.attenuation_db),
        "Least WNG, dB": cell(figures.min_wng_db),
        _MEAN_DIRECTIVITY: cell(figures.directivity_db),
        "Peak gain, dB": cell(figures.peak_gain_db),
        "Group delay, samples": f"{cell(earliest)} to {cell(latest)}",
        "Its deviation, samples": cell(figures.delay_deviation_samples),
    }


def _listed(values: Iterable[float]) -> str:
    return ", ".join(map(cell, values)) or "-"
