"""Simulation results as rows and lines of text, for the terminal, the plots and the HTML page."""

import math
from collections.abc import Mapping

from firbeam.core.analysis.tables import Table
from firbeam.plot.tables import GAIN_HEADINGS, cell, level_range
from firbeam.simulations import MismatchResult, RoomResult
from firbeam.simulations.anechoic.mismatch import Unit
from firbeam.simulations.rooms.scores import Score


def mismatch_table(result: MismatchResult) -> Table:
    columns = {
        "ripple_db": "Ripple",
        "loss_db": "Loss",
        "attenuation_db": "Attenuation",
        "min_wng_db": "WNG",
    }
    if result.loss_db is None:
        del columns["loss_db"]

    def row(label: str, unit: Unit) -> list[str]:
        figures = (cell(getattr(unit, key)) for key in columns)
        return [label, *figures, "met" if unit.meets_limits else "missed"]

    figures = result.as_dict()
    spreads = [figures[key] or {} for key in columns]
    rows = [row("Perfect mics", result.nominal)]
    for rank in (5, 50, 95):
        rows.append([f"Percentile {rank}", *(cell(s.get(f"p{rank}")) for s in spreads), ""])
    for which, rerun in (("Median", result.median), ("Worst", result.worst)):
        rows.append(row(f"{which} unit", rerun.quick))
        rows.append(row("  simulated in full", rerun.full))
    rows += [row(f"Mic {n} dead", unit) for n, unit in enumerate(result.dead_mics, 1)]
    return ["", *(f"{name}, dB" for name in columns.values()), "Limits"], rows


def room_table(results: Mapping[str, RoomResult]) -> Table:
    rows = [
        [
            name,
            cell(score.band_gain_db),
            level_range(score.speech_level_db),
            *(cell(each, 3) for each in (score.stoi, score.estoi)),
            *map(cell, (score.sir_gain_db, score.snr_gain_db, score.sir_db, score.snr_db)),
        ]
        for name, score in room_scores(results).items()
    ]
    broadband = ["SIR gain, dB", "SNR gain, dB", "SIR, dB", "SNR, dB"]
    return ["", *GAIN_HEADINGS, "STOI", "ESTOI", *broadband], rows


def room_scores(results: Mapping[str, RoomResult]) -> dict[str, Score]:
    """The first design's baselines, and then the designs."""
    baselines = dict(next(iter(results.values())).scores)
    del baselines["design"]
    return baselines | {
        f"{name} (file)" if name in baselines else name: result.scores["design"]
        for name, result in results.items()
    }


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
    return f"{talker}, interference from {others}" if others else talker


def describe_units(result: MismatchResult) -> str:
    errors = result.tolerance
    return (
        f"{len(result.meets_limits):,} units within ±{errors.gain_db:g} dB, ±{errors.phase_deg:g}° "
        f"and ±{1000 * errors.position_m:g} mm"
    )


def describe_yield(result: MismatchResult) -> str:
    return f"Yield: {result.yield_share:.1%}{describe_limits(result)}."


def describe_limits(result: MismatchResult) -> str:
    given = result.limits
    bounds = {
        "ripple at most": [given.max_ripple_db] if math.isfinite(given.max_ripple_db) else [],
        "loss at most": given.max_loss_db,
        "attenuation at least": given.min_attenuation_db,
    }
    limits = [
        f"{name} {', '.join(f'{db:g}' for db in each)} dB" for name, each in bounds.items() if each
    ]
    return f" with {' and '.join(limits) or 'no limits to meet'}"
