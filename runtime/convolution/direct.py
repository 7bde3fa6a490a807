"""The plain sum, in C. In float32 it is the quickest for short filters, and for short blocks."""

from functools import partial

import numpy as np

from firbeam.runtime.convolution.methods import Samples, Step
from firbeam.runtime.native.fir import fir_tables
from firbeam.runtime.native.library import LANES, chosen_library, library
from firbeam.runtime.native.structs import as_struct, pointer_to


class DirectConvolution:
    @staticmethod
    def suits(taps: Samples) -> bool:
        return taps.dtype == np.float32 and bool(chosen_library())

    def __init__(self, taps: Samples, most_frames: int) -> None:
        tables = fir_tables(taps.astype(float), most_frames)
        self._convolve = partial(
            library("fir.h").fb_fir_convolve, as_struct("fb_fir_tables", tables)
        )
        # The zeros in front of the taps may reach into a frame, and so need only a part of it.
        self.history, self._unused = (tables.span - 1) // tables.mics, -tables.span % tables.mics
        self.capacity, self.beams = most_frames, np.zeros((most_frames, len(taps)), np.float32)

    def plan(self, audio: Samples, frames: int) -> tuple[Step, int]:
        # It reads whole groups of frames, but what follows the last changes nothing.
        assert len(audio) >= self.history + frames + LANES - 1
        samples = pointer_to(audio.ravel()[self._unused :])
        step = partial(self._convolve, samples, pointer_to(self.beams), frames)
        return step, self.history + frames
