"""The tables of c/chain.c, for a plan."""

from typing import Any, NamedTuple

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.runtime.native.fft import FftTables, fft_operations, fft_tables
from firbeam.runtime.native.fir import FirTables, fir_tables
from firbeam.runtime.native.library import LANES
from firbeam.runtime.stages.plan import Plan


class Sizes(NamedTuple):
    rate_hz: int
    hop: int
    bins: int
    groups: int
    mics: int
    playback: int
    beams: int
    channels: int


class StftTables(NamedTuple):
    fft: FftTables
    window: Floats
    to_offset: Floats


class Link(NamedTuple):
    kind: Any  # a stage's `c_name`, until it becomes a pointer
    tables: Any


class ChainTables(NamedTuple):
    sizes: Sizes
    fir: FirTables | None
    stft: StftTables | None
    mic_delay: int
    is_synthesised: bool
    stages: int
    links: list[Link]


def chain_tables(plan: Plan) -> ChainTables:
    stft, bins, beams = plan.stft, len(plan.hz), plan.beams
    length = max(beam.length for beam in beams)
    taps = np.stack([np.pad(beam.taps, ((0, 0), (0, length - beam.length))) for beam in beams])
    frames = StftTables(fft_tables(stft.size), stft.window, stft.to_offset)
    return ChainTables(
        Sizes(
            rate_hz=plan.rate_hz,
            hop=stft.hop,
            bins=bins,
            groups=-(-bins // LANES),
            mics=beams[0].mics,
            playback=plan.playback,
            beams=len(beams),
            channels=plan.channels,
        ),
        fir=fir_tables(taps, stft.hop) if plan.has_filters else None,
        stft=frames if plan.stages else None,
        mic_delay=plan.mic_delay,
        is_synthesised=plan.frame_delay > 0,
        stages=len(plan.stages),
        links=[Link(stage.c_name, stage.tables) for stage in plan.stages],
    )


def shared_operations(tables: ChainTables) -> dict[str, int]:
    """Those of a hop that are no stage's own. A followed bank runs two beams while it fades."""
    sizes, counts = tables.sizes, {}
    if tables.fir:
        running = sizes.beams if sizes.channels == sizes.beams else 2
        counts["beams"] = 2 * tables.fir.span * sizes.hop * running
    if tables.stft:
        transforms = sizes.mics + sizes.channels * tables.is_synthesised * (2 if tables.fir else 1)
        counts["frame"] = transforms * (fft_operations(2 * sizes.hop) + 8 * sizes.hop)
    return counts
