"""The designs of a chain, made ready to run on samples or in the frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.decibels import from_db
from firbeam.runtime.device_rate import at_rate
from firbeam.runtime.stages.frame import Frame, Stage, frame_hz, frame_weights
from firbeam.runtime.stages.overhead import overhead_beams


class Beams(NamedTuple):
    bank: Sequence[Beamformer]  # the designs as given if they are followed, and else none
    designs: Sequence[Beamformer]  # those given, and then any above the bank
    running: Sequence[Beamformer]  # the designs at the stream's rate, with the gain

    @classmethod
    def of(
        cls, given: Sequence[Beamformer], rate_hz: int, gain_db: float, *, follow: bool, align: bool
    ) -> Self:
        bank = given if follow else ()
        designs = (*given, *overhead_beams(bank))
        running = [at_rate(design, rate_hz) for design in designs]
        if align:
            running = _aligned(running)
        if gain_db:
            running = [replace(beam, taps=beam.taps * from_db(gain_db)) for beam in running]
        return cls(bank, designs, running)

    @property
    def mics(self) -> int:
        return self.designs[0].mics

    @property
    def channels(self) -> int:
        return 1 if self.bank else len(self.designs)

    @property
    def rate_hz(self) -> int:
        return self.running[0].sample_rate_hz

    @property
    def hz(self) -> Floats:
        """The frame's bins."""
        return frame_hz(self.designs[0], self.rate_hz)

    @property
    def delay_samples(self) -> float:
        return max(beam.delay_samples for beam in self.running)

    @property
    def delays_ms(self) -> dict[str, float]:
        """Of any change of rate, and of the designs."""
        own_hz = self.designs[0].sample_rate_hz
        own_ms = 1000 * max(each.delay_samples for each in self.designs) / own_hz
        if self.rate_hz == own_hz:
            return {"beams": own_ms}
        return {"rate": 1000 * self.delay_samples / self.rate_hz - own_ms, "beams": own_ms}


class FixedBeamsTables(NamedTuple):
    filters: Complexes  # (beams, mics, bins)


class FixedBeams(Stage):
    """The designs' own weights, on mics that an earlier stage has changed."""

    name, place, c_name = "beams", "beam", "beams"

    def __init__(self, beams: Sequence[Beamformer], hz: Floats, channels: int) -> None:
        self.tables = FixedBeamsTables(np.stack([frame_weights(b, hz).conj().T for b in beams]))
        self.operations = 8 * channels * self.tables.filters[0].size

    def update(self, frame: Frame) -> None:
        heard = self.tables.filters[frame.chosen :][: frame.beams.shape[2]]
        frame.beams[...] = np.einsum("cmb,sbm->sbc", heard, frame.mics)

    def reset(self) -> None:
        """It holds no audio."""


def _aligned(beams: Sequence[Beamformer]) -> list[Beamformer]:
    """The beams, delayed where needed to have the same whole samples of delay."""
    own = [math.floor(beam.delay_samples) for beam in beams]
    lates = [max(0, *own) - each for each in own]
    return [
        replace(b, taps=np.pad(b.taps, ((0, 0), (late, 0))), delay_samples=b.delay_samples + late)
        for b, late in zip(beams, lates, strict=True)
    ]
