"""Gains on recordings as rows of text, for the terminal and for the HTML report."""

from firbeam.core.aliases import Range
from firbeam.core.analysis.self_check import BandGain, SelfCheck
from firbeam.core.analysis.tables import Table

GAIN_HEADINGS = "Band gain, dB", "Speech level, dB"


def self_check_table(check: SelfCheck) -> Table:
    gains = {
        "This design": check.learned,
        "Designed without recordings": check.unlearned,
        "Delay-and-sum": check.delay_and_sum,
    }
    rows = [
        [name, *(gain_cells(gain) if gain else ("cannot be met", ""))]
        for name, gain in gains.items()
    ]
    return ["", *GAIN_HEADINGS], [
        *rows,
        [f"Mic {check.best_mic}, the best", cell(0), level_range((0, 0))],
    ]


def describe_self_check(check: SelfCheck) -> str:
    heard = f"On {check.held_back_s:.1f} s of audio that was held back from learning"
    return heard if check.is_talker_recorded else f"{heard}, with the talker as modelled"


def gain_cells(gain: BandGain) -> list[str]:
    return [cell(gain.band_gain_db), level_range(gain.speech_level_db)]


def level_range(levels_db: Range) -> str:
    return f"{levels_db[0]:+z.1f} to {levels_db[1]:+z.1f}"


def cell(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
