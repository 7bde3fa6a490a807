"""The tables of c/echo.c, and the work that it does."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats
from firbeam.core.dsp.echo import lags, loudspeaker
from firbeam.core.dsp.echo.doubt import expected_powers
from firbeam.core.dsp.echo.paths import trim_turns
from firbeam.core.dsp.echo.playback import MOST_REACH
from firbeam.core.dsp.windows import hann
from firbeam.runtime.native.fft import FftTables, fft_operations, fft_tables

_TILE = 32  # FB_ECHO_TILE


class EchoTables(NamedTuple):
    parts: int
    expected: Floats
    turns: NDArray[np.int_]
    knees: Floats
    window: Floats
    fft: FftTables
    lags_fft: FftTables


def echo_tables(hop: int, parts: int) -> EchoTables:
    return EchoTables(
        parts,
        expected_powers(parts),
        trim_turns(parts),
        loudspeaker.KNEES,
        hann(2 * hop),
        fft_tables(2 * hop),
        fft_tables(2 * min(hop, lags.MOST_BINS)),
    )


def echo_operations(tables: EchoTables, mics: int, channels: int) -> int:
    """About how many additions and multiplications a hop takes, while every part is learning."""
    hop, terms, fft = tables.fft.size // 2, len(tables.knees), fft_operations(tables.fft.size)
    lags_size, trims = tables.lags_fft.size, np.sum(1 / tables.turns)
    scoring = (fft_operations(lags_size) + 3 * lags_size) / lags.TURNS
    for_each_channel = {
        "paths": tables.parts * hop * (16 * mics + 60) + trims * mics * (2 * fft + 4 * hop),
        "the present hop": mics * hop * (hop + _TILE),
        "delay": 8 * MOST_REACH * hop + 2 * fft,
        "curve": terms * (hop * (12 + 8 * loudspeaker.PARTS) + fft),
        "search": lags.DISTINCT_ROWS * (5 * lags_size + scoring) + fft,
    }
    once = {
        "mics": mics * (3 * fft + 60 * hop),
        "curve": 2 * terms * (terms + 6) * hop + 2 * fft,
        "search, trust and what is left": 2 * fft + 350 * hop,
    }
    return round(channels * sum(for_each_channel.values()) + sum(once.values()))
