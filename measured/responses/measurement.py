"""Measured impulse responses as a file holds them, and what every such file must respect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats, Indices
from firbeam.core.audio.channels import counted
from firbeam.core.errors import InputError
from firbeam.core.mic_array import MAX_MICS

MAX_SAMPLES = 2**28  # directions × channels × length; 1,730 × 64 × 2,048 is within it
MAX_DIRECTIONS = 100_000


@dataclass(frozen=True, eq=False)
class Measurement:
    path: Path
    sample_rate_hz: float
    directions: Floats  # (directions, 3), unit vectors
    impulses: NDArray[np.float32]  # (directions, mics, samples)
    delays_s: Floats  # (directions, mics): what the file says to add to the impulses
    positions_m: Floats | None = None  # of the mics, if the file has them
    distances_m: Floats | None = None  # of the sources, likewise

    def selected(self, which: Indices) -> Self:
        return replace(
            self,
            directions=self.directions[which],
            impulses=self.impulses[which],
            delays_s=self.delays_s[which],
            distances_m=None if self.distances_m is None else self.distances_m[which],
        )


def check_size(path: Path, directions: int, channels: int, samples: int) -> None:
    if directions > MAX_DIRECTIONS or directions * channels * samples > MAX_SAMPLES:
        raise InputError(
            f"{path} holds {directions:,} directions × {channels:,} channels × {samples:,} "
            f"samples, over the limit of {MAX_DIRECTIONS:,} directions and {MAX_SAMPLES:,} "
            "samples in all. Cut the responses to their first few milliseconds, or keep fewer."
        )


def columns(path: Path, available: int, channels: Sequence[int] | None) -> Indices:
    """The indices of the mics among a file's channels."""
    if max(channels or [0]) > available or not 1 <= len(channels or range(available)) <= MAX_MICS:
        raise InputError(
            f"{path} has {counted(available, 'channel')}. Pick the mics among them with "
            "responses.channels, counting from 1."
        )
    return np.array(channels) - 1 if channels else np.arange(available)
