"""Run the beams and the stages around them, hop by hop, in NumPy. It is the model of c/chain.c."""

import copy
from typing import Self, TypeVar

import numpy as np

from firbeam.core.audio.pcm import MAX_SAMPLE
from firbeam.core.dsp.stft import Analysis, Synthesis
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.processor import Processor
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.frame import LOUDEST, Frame, Stage
from firbeam.runtime.stages.plan import Plan

Kind = TypeVar("Kind", bound=Stage)


class StageLoop:
    """Hops are counted in the stream and not in the block, so no split changes a decision."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._stages = plan, plan.stages
        stft, bins, mics, channels = plan.stft, len(plan.hz), plan.beams[0].mics, plan.channels
        self._hop, self._is_synthesised = stft.hop, plan.frame_delay > 0
        self._echo = self.stage(Echo)
        self._filters = Processor(plan.beams) if plan.has_filters else None
        self._mics = Analysis(stft, mics, delay=plan.mic_delay)
        self._traced: Analysis | None = None  # the block, while `_mics` holds a side chain
        self._beams, self._synthesis = Analysis(stft, channels), Synthesis(stft, channels)
        self.frame = Frame(
            mics=np.zeros((1, bins, mics), complex),
            beams=np.zeros((1, bins, channels), complex),
            beam_offsets=np.zeros(channels),
            beam_noise=np.zeros((bins, channels)),
            echo=np.zeros(bins),
            is_echo=np.zeros(bins, bool),
        )
        self.samples = 0  # taken in so far

    def stage(self, kind: type[Kind]) -> Kind | None:
        return next((stage for stage in self._stages if isinstance(stage, kind)), None)

    def advance(self, block: Samples, side_chain: Samples | None = None) -> Samples:
        """From float32 of shape (frames, mics and then playback) to (frames, channels)."""
        block = self._tamed(block)
        side_chain = None if side_chain is None else self._tamed(side_chain)
        out = np.empty((len(block), self._plan.channels), np.float32)
        if not self._echo:
            self._run(block, side_chain, out)
            return out
        done = 0
        while done < len(block):  # hop by hop, so that each frame is told of its own echo
            part = slice(done, done := done + self._hop - self._mics.filled)
            steering = None if side_chain is None else side_chain[part]
            self._run(*self._echo.cancel(block[part], steering), out[part])
        return out

    def reset(self) -> None:
        parts = self._filters, self._mics, self._traced, self._beams, self._synthesis
        for each in (*parts, *self._stages):
            if each:
                each.reset()
        self.samples = self.frame.chosen = 0

    def take_over(self, old: Self) -> None:
        """Start on another's clock, with what the stages that both have can pass on."""
        self.samples = old.samples
        for stage in self._stages:
            if learned := old.stage(type(stage)):
                stage.take_over(learned)

    def _tamed(self, block: Samples) -> Samples:
        """With silence for any NaN, which the stages would remember for ever."""
        heard = np.where(np.abs(block) <= MAX_SAMPLE, block, 0)
        return heard.clip(-LOUDEST, LOUDEST) if self._stages else heard

    def _run(self, mics: Samples, side_chain: Samples | None, out: Samples) -> None:
        beams = self._filters.process(mics) if self._filters else None
        if side_chain is not None and beams is None and self._traced is None:
            self._traced, frame = copy.deepcopy(self._mics), self.frame
            frame.mics, frame.beams = frame.mics.repeat(2, axis=0), frame.beams.repeat(2, axis=0)
        done = 0
        while done < len(mics):
            filled = self._mics.filled
            part = slice(done, done := min(done + self._hop - filled, len(mics)))
            audio = self._synthesis.ready[filled : filled + done - part.start]
            out[part] = audio if beams is None else self._filtered(beams[part], audio)
            for stage in self._stages:
                stage.finish(out[part])
            self.samples += len(audio)
            if self._traced:
                self._traced.push(mics[part])
            if self._mics.push((mics if side_chain is None else side_chain)[part]):
                self._end_hop()

    def _filtered(self, beams: Samples, synthesised: Samples) -> Samples:
        """The output for some frames of the FIR beams."""
        for stage in self._stages:
            beams = stage.mix(beams)
        if not self._is_synthesised:
            return beams
        self._beams.push(beams)
        return synthesised

    def _end_hop(self) -> None:
        # The bins beyond the design's own hold only what interpolating its taps has left.
        frame, bins = self.frame, len(self._plan.hz)
        frame.time_s = (self.samples - self._plan.mic_delay) / self._plan.rate_hz
        frame.mics[0] = self._mics.spectra[:bins]
        if self._traced:
            frame.mics[1] = self._traced.spectra[:bins]
        if self._filters:
            frame.beams[0], frame.beam_offsets = self._beams.spectra[:bins], self._beams.offsets
        for stage in self._stages:
            stage.update(frame)
        if self._is_synthesised:
            self._synthesis.push(frame.beams[-1], frame.beam_offsets)
