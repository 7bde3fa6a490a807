"""Stages that vary in time, and the loop that runs them after the beams."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Complexes
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.processor import Processor, unchecked
from firbeam.runtime.stages.spectra import SlidingSpectra, hop_samples


class Stage(Protocol):
    """It runs in the audio callback, so it makes all its buffers beforehand."""

    name: str
    delay_samples: int

    def process(self, audio: Samples, spectra: Complexes | None) -> Samples:
        """Take (frames, channels) from within one hop. The result lasts until the next call.

        If these frames end the hop, `spectra` holds the mics' latest frame, (bins, mics). A stage
        decides from that alone and never from `audio`, so that a side chain can steer it.
        """


class StagedBeams:
    """Runs the beams, and then each stage up to the end of each hop in turn.

    Hops are counted in the stream and not in the block, so no split changes a decision. The mics
    are delayed as the beams are, so that each decision meets the sound that it was made on.
    """

    def __init__(self, beams: Sequence[Beamformer], stages: Sequence[Stage], channels: int) -> None:
        self._beams, self.capacity = unchecked(Processor(beams))
        self._stages, first = stages, beams[0]
        hop, delay = hop_samples(first.sample_rate_hz), math.floor(first.delay_samples)
        self._mics = SlidingSpectra(first.mics, hop, delay=delay)
        self._out = np.zeros((self.capacity, channels), np.float32)

    def advance(self, mics: Samples, side_chain: Samples | None = None) -> Samples:
        """Take in up to `capacity` frames of finite float32."""
        steering = mics if side_chain is None else side_chain
        beams, done = self._beams(mics), 0
        while done < len(mics):
            end = min(done + self._mics.hop - self._mics.filled, len(mics))
            spectra = self._mics.spectra if self._mics.push(steering[done:end]) else None
            audio = beams[done:end]
            for stage in self._stages:
                audio = stage.process(audio, spectra)
            self._out[done:end] = audio
            done = end
        return self._out[:done]
