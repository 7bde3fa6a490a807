"""A bank's figures as rows and lines of text, for the terminal and for the HTML page."""

from collections.abc import Sequence

from firbeam.core.analysis.tables import Table, summary
from firbeam.core.bank_figures import BankFigures
from firbeam.core.beamformer import Beamformer
from firbeam.plot.tables import cell


def bank_summary(beams: Sequence[Beamformer]) -> str:
    kinds = dict.fromkeys(summary(beam) for beam in beams)
    return f"{len(beams)} beam{'s' * (len(beams) > 1)} of {'; '.join(kinds)}"


def beam_table(beams: Sequence[Beamformer], bank: BankFigures) -> Table:
    rows = [
        [
            str(index + 1),
            f"{bank.looks_deg[index]:g}",
            *map(cell, (bank.levels_db[index], bank.delays_samples[index])),
            *map(cell, (own.directivity_db, own.ripple_db, own.min_wng_db)),
            f"NO: {own.missed[0].name}" if own.missed else "yes",
        ]
        for index, own in enumerate(beam.figures for beam in beams)
    ]
    alike = ["Beam", "Look, °", "Level, dB", "Delay, samples"]
    return [*alike, "Directivity, dB", "Ripple, dB", "WNG, dB", "Limits met"], rows


def crossover_table(bank: BankFigures) -> Table:
    rows = [
        [
            "{:g}° and {:g}°".format(*each.looks_deg),
            cell(each.mean_loss_db),
            cell(each.loss_db),
            f"{each.hz:.0f} Hz, {each.azimuth_deg:.0f}°",
        ]
        for each in bank.crossovers
    ]
    return ["Between", "Mean loss, dB", "Worst loss, dB", "Worst at"], rows


def describe_worst(bank: BankFigures) -> str:
    if (worst := bank.worst) is None:
        return "No beam has a neighbour."
    mean_db = max(each.mean_loss_db for each in bank.crossovers)
    return (
        f"The worst loss between neighbours is {worst.loss_db:.1f} dB, at {worst.hz:.0f} Hz and "
        f"{worst.azimuth_deg:.0f}°. As a mean over the band it is {mean_db:.1f} dB."
    )
