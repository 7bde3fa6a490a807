"""Hand the beam to other code in blocks, at that code's own pace and rate."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from firbeam.core.audio.pcm import Block
from firbeam.runtime.live.ring import Reader
from firbeam.runtime.resampler import Resampler

POLL_S = 0.005


def read_blocks(
    reader: Reader, frames: int | None, wait: Callable[[float], bool]
) -> Iterator[Block]:
    """So many frames at a time, or as they come. `wait` says whether the run has ended."""
    last_frame = math.inf
    while reader.position < last_frame:
        is_ready = reader.waiting_frames >= (frames or 1)
        if wait(0 if is_ready else POLL_S):
            is_ready, last_frame = True, min(last_frame, reader.position + reader.waiting_frames)
        if is_ready and len(beams := reader.read(frames)[1]):
            yield beams


def resampled_blocks(
    blocks: Iterable[Block], resampler: Resampler, frames: int | None
) -> Iterator[Block]:
    held = np.empty((0, resampler.channels), np.float32)
    for block in blocks:
        held = np.concatenate([held, resampler.process(block)])
        while len(held) >= (frames or 1):
            yield held[:frames]
            held = held[frames or len(held) :]
    if len(held):
        yield held
