"""Run the beams and the stages around them, hop by hop."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.stft import Analysis, Synthesis
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.processor import Processor, unchecked
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.frame import Frame, Stage, frame_stft, frame_weights

_PLACES = ("before", "beam", "after")
_CAPACITY = 2**15


class StageLoop:
    """Hops are counted in the stream and not in the block, so no split changes a decision.

    The beams are the exact FIR filters, unless a stage changes the mics or forms the beams: then
    they are formed in the frame. Either way the mics are delayed as the filters are, so that each
    decision meets the sound that it was made on. `beams` run at the stream's rate.
    """

    def __init__(
        self, beams: Sequence[Beamformer], stages: Sequence[Stage], hz: Floats, channels: int
    ) -> None:
        self._rate_hz, self._delay = beams[0].sample_rate_hz, math.floor(beams[0].delay_samples)
        self._delay = max(self._delay, 0)
        self._stages = sorted(stages, key=lambda stage: _PLACES.index(stage.place))
        self.echo = next((stage for stage in stages if isinstance(stage, Echo)), None)
        changed = {stage.place for stage in stages if stage.changes_frame}
        if "before" in changed and "beam" not in changed:
            after = sum(stage.place != "after" for stage in stages)
            self._stages.insert(after, _FixedBeams(beams, hz, channels))
        self._filters = Processor(beams) if changed <= {"after"} else None
        self.capacity = unchecked(self._filters)[1] if self._filters else _CAPACITY
        self._out = np.zeros((self.capacity, channels), np.float32)

        stft = frame_stft(self._rate_hz)
        self._hop, self.delay_samples = stft.hop, 2 * stft.hop if changed else 0
        self._mics = Analysis(stft, beams[0].mics, delay=self._delay)
        self._traced: Analysis | None = None  # the block, while `_mics` holds a side chain
        self._beams, self._synthesis = Analysis(stft, channels), Synthesis(stft, channels)
        self.frame = Frame(
            mics=np.zeros((1, len(hz), beams[0].mics), complex),
            beams=np.zeros((1, len(hz), channels), complex),
            beam_offsets=np.zeros(channels),
            beam_noise=np.zeros((len(hz), channels)),
            echo=np.zeros(len(hz)),
            is_echo=np.zeros(len(hz), bool),
        )
        self.samples = 0  # taken in so far

    def advance(self, block: Samples, side_chain: Samples | None = None) -> Samples:
        """Take in up to `capacity` frames of finite float32: the mics, and then any playback."""
        if not self.echo:
            self._run(block, side_chain, self._out)
            return self._out[: len(block)]
        done = 0
        while done < len(block):  # hop by hop, so that each frame is told of its own echo
            part = slice(done, done := min(done + self._hop - self._mics.filled, len(block)))
            steering = None if side_chain is None else side_chain[part]
            self._run(*self.echo.cancel(block[part], steering), self._out[part])
        return self._out[:done]

    def reset(self) -> None:
        parts = self._filters, self._mics, self._traced, self._beams, self._synthesis
        for each in (*parts, *self._stages):
            if each:
                each.reset()
        self.samples = self.frame.chosen = 0

    def _run(self, mics: Samples, side_chain: Samples | None, out: Samples) -> None:
        beams = unchecked(self._filters)[0](mics) if self._filters else None
        if side_chain is not None and beams is None and self._traced is None:
            self._traced, frame = copy.deepcopy(self._mics), self.frame
            frame.mics, frame.beams = frame.mics.repeat(2, axis=0), frame.beams.repeat(2, axis=0)
        done = 0
        while done < len(mics):
            filled = self._mics.filled
            part = slice(done, done := min(done + self._hop - filled, len(mics)))
            audio = self._synthesis.ready[filled : filled + done - part.start]
            out[part] = audio if beams is None else self._filtered(beams[part], audio)
            self._stages[-1].finish(out[part])
            self.samples += len(audio)
            if self._traced:
                self._traced.push(mics[part])
            if self._mics.push((mics if side_chain is None else side_chain)[part]):
                self._end_hop()

    def _filtered(self, beams: Samples, synthesised: Samples) -> Samples:
        """The output for some frames of the FIR beams."""
        for stage in self._stages:
            beams = stage.mix(beams)
        if not self.delay_samples:
            return beams
        self._beams.push(beams)
        return synthesised

    def _end_hop(self) -> None:
        frame, bins = self.frame, self.frame.mics.shape[1]
        frame.time_s = (self.samples - self._delay) / self._rate_hz
        frame.mics[0] = self._mics.spectra[:bins]
        if self._traced:
            frame.mics[1] = self._traced.spectra[:bins]
        if self._filters:
            frame.beams[0], frame.beam_offsets = self._beams.spectra[:bins], self._beams.offsets
        for stage in self._stages:
            stage.update(frame)
        if self.delay_samples:
            # The bins beyond the design's own hold only what interpolating its taps has left.
            self._beams.spectra[:bins], self._beams.spectra[bins:] = frame.beams[-1], 0
            self._synthesis.push(self._beams.spectra, frame.beam_offsets)


class _FixedBeams(Stage):
    """The designs' own weights, on mics that an earlier stage has changed."""

    name, place = "beams", "beam"

    def __init__(self, beams: Sequence[Beamformer], hz: Floats, channels: int) -> None:
        self._filters = np.stack([frame_weights(beam, hz).conj() for beam in beams], axis=2)
        self._is_bank = channels < len(beams)

    def update(self, frame: Frame) -> None:
        filters = self._filters[..., frame.chosen, None] if self._is_bank else self._filters
        np.matmul(frame.mics[:, :, None], filters, frame.beams[:, :, None])

    def reset(self) -> None:
        """It holds no audio."""
