"""The tables of c/fir.c."""

from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.runtime.native.library import LANES


class FirTables(NamedTuple):
    mics: int
    beams: int
    span: int
    most_frames: int
    taps: Floats


def fir_tables(taps: Floats, most_frames: int) -> FirTables:
    """From taps of shape (beams, mics, length). A frame of a beam takes 2 · `span` operations."""
    beams, mics, length = taps.shape
    oldest_first = taps[..., ::-1].mT.reshape(beams, length * mics)
    padded = np.pad(oldest_first, ((0, 0), (-length * mics % LANES, 0)))
    return FirTables(mics, beams, padded.shape[1], most_frames, padded)
