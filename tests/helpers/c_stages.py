"""Drive one stage in C, frame by frame, beside its NumPy model.

model, frame = Dereverb(...), empty_frame(bins, mics)
in_c = CStage("dereverb", model.tables, frame)
for frame.mics[0] in spectra:
    theirs = in_c.update(frame)  # a copy: the frame is still as it was
    model.update(frame)
    assert error_db(theirs.mics, frame.mics) < -40
"""

import copy
import os
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from firbeam.runtime.native.library import LANES, ffi, library
from firbeam.runtime.native.structs import (
    aligned_bytes,
    as_struct,
    grouped,
    pointer_to,
    ungrouped,
    view,
)
from firbeam.runtime.stages.frame import Frame, frame_stft

needs_c = pytest.mark.skipif(
    not (library() or os.environ.get("CI")), reason="the C library is not built"
)


def error_db(actual, expected):
    """The power of their difference, over that of what is expected."""
    error, power = np.sum(np.abs(actual - expected) ** 2), np.sum(np.abs(expected) ** 2)
    return 10 * np.log10((float(error) + 1e-300) / (float(power) + 1e-270))


def empty_frame(bins, mics, channels=1):
    return Frame(
        mics=np.zeros((1, bins, mics), complex),
        beams=np.zeros((1, bins, channels), complex),
        beam_offsets=np.zeros(channels),
        beam_noise=np.zeros((bins, channels)),
        echo=np.zeros(bins),
        is_echo=np.zeros(bins, bool),
    )


@contextmanager
def denormals_flushed():
    """As they are within a chain."""
    lib = library("denormals.h")
    mode = lib.fb_flush_denormals()
    try:
        yield
    finally:
        lib.fb_restore_mode(mode)


def laid_out(layout):
    """What `layout(arena)` gives in as much memory as it counts, and that memory, to be kept."""
    library("arena.h")
    counted = ffi.new("fb_arena *")
    layout(counted)
    memory = aligned_bytes(counted.used)
    memory.fill(0xFF)  # NaNs
    arena = ffi.new("fb_arena *", [pointer_to(memory, "unsigned char"), 0])
    state = layout(arena)
    assert arena.used == counted.used
    return state, memory


class CStage:
    """`fb_NAME_stage` of NAME.h, for frames like `frame`. Stages may share the `c_frame` of one."""

    def __init__(self, name, tables, frame, *, rate_hz=16000, playback=0, beams=None, c_frame=None):
        self.lib = library("frame.h", f"{name}.h")
        self._kind = getattr(self.lib, f"fb_{name}_stage")
        self.c_frame = c_frame or _c_frame(frame, rate_hz, playback, beams)
        self._tables, sizes = as_struct(f"fb_{name}_tables", tables), self.c_frame.sizes
        self.state, self.memory = laid_out(
            lambda arena: self._kind.layout(arena, self._tables, ffi.addressof(sizes))
        )
        self.reset()

    def reset(self):
        self._kind.reset(self.state)

    def update(self, frame):
        """A copy of the frame, as the stage leaves it."""
        c_frame, result = self.c_frame, copy.deepcopy(frame)
        sizes, offsets = c_frame.sizes, view(c_frame.beam_offsets, len(frame.beam_offsets))
        pairs = [
            (view(getattr(c_frame, name), *rows.shape[:-1], sizes.groups), rows)
            for name, rows in _rows(result).items()
        ]
        for groups, rows in pairs:
            groups[...] = grouped(rows, groups.dtype)
        offsets[:], c_frame.chosen, c_frame.time_s = frame.beam_offsets, frame.chosen, frame.time_s
        with denormals_flushed():
            self._kind.update(self.state, c_frame)
        for groups, rows in pairs:
            rows[...] = ungrouped(groups, sizes.bins)
        result.beam_offsets[:], result.chosen = offsets, c_frame.chosen
        return result

    def on_samples(self, step, audio, start=0):
        """Run "prepare", "mix" or "finish" on (frames, channels) that lie within one hop."""
        rows = np.zeros((audio.shape[1], self.c_frame.sizes.hop), np.float32)
        rows[:, start : start + len(audio)] = audio.T
        with denormals_flushed():
            getattr(self._kind, step)(self.state, pointer_to(rows), start, len(audio))
        return rows[:, start : start + len(audio)].T


def _rows(frame):
    """Views with the bins last."""
    return {
        "mics": frame.mics[0].T,
        "beams": frame.beams[0].T,
        "beam_noise": frame.beam_noise.T,
        "echo": frame.echo,
        "is_echo": frame.is_echo,
    }


def _c_frame(frame, rate_hz, playback, beams):
    (_, bins, mics), channels = frame.mics.shape, len(frame.beam_offsets)
    sizes = SimpleNamespace(
        rate_hz=rate_hz,
        hop=frame_stft(rate_hz).hop,
        bins=bins,
        groups=-(-bins // LANES),
        mics=mics,
        playback=playback,
        beams=beams or channels,
        channels=channels,
    )
    record = vars(frame) | _rows(frame) | {"sizes": sizes, "speech": None}
    return as_struct("fb_frame", SimpleNamespace(**record))
