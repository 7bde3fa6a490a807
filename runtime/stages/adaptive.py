"""The beam that starts as its design, and goes on learning the talker's response and the noise.

`core/dsp/talker.py` says which bins are the talker's, and what the talker's response is.
`core/dsp/minimum_power.py` passes that response and as little else as the WNG floor allows. The
design's own response in its look direction then gives the beam its band, level and delay.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.covariance import (
    TINY,
    at_unit_power,
    rms_over_mics,
    squared_norm,
)
from firbeam.core.dsp.decibels import from_db
from firbeam.core.dsp.minimum_power import DistortionlessFilter
from firbeam.core.dsp.running import FrameStack, is_gap, turns
from firbeam.core.dsp.talker import ExpectedTalker, TalkerEstimator
from firbeam.runtime.native.adaptive import (
    AdaptiveTables,
    ChannelTables,
    StartTables,
    adaptive_operations,
    lower_triangle,
)
from firbeam.runtime.native.filters import by_group
from firbeam.runtime.stages.dead_mics import DeadMics
from firbeam.runtime.stages.directions import directions_above, talker_directions
from firbeam.runtime.stages.frame import (
    HOP_S,
    Frame,
    Stage,
    frame_weights,
    speech_bins,
)

MEMORY_S = 3.0

_REACH_DEG, _ABOVE_DEG = 15, (30, 45, 60, 75, 90)
_MOST_STACKED = 24, 40  # frames × mics, without and with dereverberation; time goes as the cube
_RESIDUAL_SHARE, _MASK_SHARE = 0.6, 0.15  # of two estimates of the noise that is left


class _Settings(NamedTuple):
    lags: Sequence[int]  # of the frames that the weights span
    blocked: int  # how many of them, after the present one, pass nothing of the talker
    speech: slice
    memory: float  # in frames

    @classmethod
    def of(cls, mics: int, speech: slice, memory_s: float, dereverb: bool) -> Self:
        frames = max(min(_MOST_STACKED[dereverb] // mics, 8 if dereverb else 5), 1 + dereverb)
        # The last frame overlaps the present one, so it must not be used to predict the talker.
        blocked = min(1, frames - 2) if dereverb else frames - 1
        lags = [*range(1 + blocked), *range(2, 1 + frames - blocked)]
        return cls(lags, blocked, speech, memory_s / HOP_S)


@dataclass(frozen=True, eq=False)
class _Start:
    """What a design gives an adaptive beam."""

    weights: Complexes
    talker: ExpectedTalker
    gain: Complexes  # (bins,): the design's, for that talker's response
    floor: Floats  # (bins,): on |wᴴ a|² / |w|², for that response

    @classmethod
    def of(
        cls, design: Beamformer, running: Beamformer, hz: Floats, bank: Sequence[Beamformer]
    ) -> Self:
        beam, model = spec_of(design).beam, design.acoustics.talker
        direction = spec_of(design).look_direction
        look = model.steering(hz, direction)[:, 0] + 1e-9
        near = talker_directions(design, bank, _REACH_DEG)
        above = directions_above(design, _ABOVE_DEG, _REACH_DEG)
        talker = ExpectedTalker.of(model, hz, direction, np.vstack([near, above]))
        weights, level = frame_weights(running, hz), rms_over_mics(look)
        floor = (from_db(beam.wng_floor_db(hz)) / level[:, 0]) ** 2
        return cls(weights, talker, np.vecdot(weights, talker.response), floor)

    @property
    def tables(self) -> StartTables:
        response, covariance = (
            by_group(self.talker.response),
            lower_triangle(self.talker.covariance),
        )
        return StartTables(by_group(self.weights), response, covariance, self.gain, self.floor)

    def on(self, mics: Indices) -> "_Start":
        """For some of the mics, it is their delay-and-sum."""
        if len(mics) == self.weights.shape[1]:
            return self
        look, covariance = self.talker.response[:, mics], self.talker.covariance[:, mics][..., mics]
        level = rms_over_mics(look)
        look, gain, floor = look / level, self.gain * level[:, 0], self.floor / level[:, 0] ** 2
        weights = look * gain.conj()[:, None] / len(mics)
        return _Start(weights, ExpectedTalker(look, at_unit_power(covariance)), gain, floor)


class _Beam:
    """One channel of the output. It serves one of its `starts` at a time, with one noise."""

    def __init__(self, starts: Sequence[_Start], noise: Complexes, settings: _Settings) -> None:
        (bins, mics, _), (lags, blocked, speech, memory) = noise.shape, settings
        self._stack, frames = FrameStack(lags), len(lags)
        self._starts, self._turns, self._kept = starts, turns(bins), math.exp(-1 / memory)
        self.estimator = TalkerEstimator([each.talker for each in starts], noise, speech, memory)
        self._filter = DistortionlessFilter(noise, frames, blocked, memory)
        self._passed, self._residual = np.zeros((2, bins))
        self._who = -1
        self.weights = np.zeros((bins, frames * mics), complex)

    def process(
        self, mics: Complexes, who: int, is_echo: NDArray[np.bool_]
    ) -> tuple[Complexes, Floats]:
        """The beam of each signal, and the power of the noise in the first."""
        start, stack = self._starts[who], self._stack.pushed(mics)
        if who != self._who:
            self._who = who
            self.estimator.listen_to(who)
            self.weights[:, : mics.shape[2]], self.weights[:, mics.shape[2] :] = start.weights, 0
        beams = np.vecdot(self.weights, stack)
        if mics.shape[2] == 1 or is_gap(mics[0]):  # neither shows a direction
            self.estimator.break_off()
            self._filter.covariance.break_off()
            return beams, np.zeros(len(start.gain))

        power = np.abs(beams[0]) ** 2
        mask, residual = self.estimator.hear(mics[0], is_echo)
        self._filter.covariance.add(stack[0], power / (np.abs(start.gain) ** 2 + TINY), mask)
        bins = next(self._turns)
        self.estimator.learn(bins)
        look, is_stale = self.estimator.response[bins], self.estimator.has_noise_changed
        weights = self._filter.weights(bins, look, start.floor[bins], is_stale=is_stale)
        self.weights[bins] = weights * start.gain[bins, None].conj()

        # Where the talker is not, the beam's power shows how much of the residual it lets through.
        shares = (1 - mask) / (squared_norm(stack[0]) + TINY)
        self._passed = self._kept * self._passed + shares * power
        self._residual = self._kept * self._residual + shares * residual
        leak = residual * self._passed / (self._residual + 1e-9)
        return beams, _RESIDUAL_SHARE * leak + _MASK_SHARE * (1 - mask) * power


class AdaptiveBeams(Stage):
    """`running` are the `designs` at the stream's rate. With a `bank`, they share one channel."""

    name, place, c_name = "adapt", "beam", "adaptive"

    def __init__(
        self,
        designs: Sequence[Beamformer],
        running: Sequence[Beamformer],
        hz: Floats,
        bank: Sequence[Beamformer],
        memory_s: float,
        dereverb: bool,
    ) -> None:
        starts = [_Start.of(*pair, hz, bank) for pair in zip(designs, running, strict=True)]
        self._starts = [starts] if bank else [[start] for start in starts]
        self._noises = [_noise(design, hz) for design in designs[: len(self._starts)]]
        mics, speech = designs[0].mics, speech_bins(designs[0], hz)
        self._settings = _Settings.of(mics, speech, memory_s, dereverb)
        channels = [
            ChannelTables(len(own), [start.tables for start in own], lower_triangle(noise))
            for own, noise in zip(self._starts, self._noises, strict=True)
        ]
        frames = len(self._settings.lags)
        self.tables = AdaptiveTables(channels, frames, *self._settings)
        self.operations = len(channels) * adaptive_operations(len(hz), mics, frames)
        self.reset()

    def reset(self) -> None:
        self._dead = DeadMics(self._noises[0].shape[1])
        self._restart()

    def update(self, frame: Frame) -> None:
        if self._dead.have_changed(frame.mics[0]):
            self._restart()
        mics = frame.mics.take(self._used, axis=2)
        for channel, beam in enumerate(self.beams):
            spectra, noise = beam.process(mics, frame.chosen, frame.is_echo)
            frame.beams[..., channel], frame.beam_noise[:, channel] = spectra, noise

    def _restart(self) -> None:
        used = self._used = np.flatnonzero(self._dead.is_alive)
        noises = (at_unit_power(noise[:, used][..., used]) for noise in self._noises)
        self.beams = [
            _Beam([each.on(used) for each in starts], noise, self._settings)
            for starts, noise in zip(self._starts, noises, strict=True)
        ]


def _noise(design: Beamformer, hz: Floats) -> Complexes:
    """Half the design's noise, and half diffuse: a new noise must not fit the talker better."""
    models = design.acoustics.noise(hz), design.acoustics.talker.diffuse_coherence(hz)
    powers, axes = np.linalg.eigh(sum(at_unit_power(each.astype(complex)) for each in models))
    powers = powers.clip(0) + 1e-9  # a learned model may dip just below zero
    return at_unit_power(axes * powers[:, None] @ axes.conj().mT)
