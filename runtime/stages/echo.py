"""Cancel the device's own sound in each mic, and tell the later stages what is left of it."""

import copy
import math
from typing import Any, Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.echo.canceller import EchoCanceller
from firbeam.core.dsp.echo.left import EchoLeft, is_from_loudspeaker
from firbeam.core.dsp.echo.playback import power
from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.native.echo import echo_operations, echo_tables
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.stages.frame import Frame, Stage, frame_stft

TAIL_MS = 384.0

_MARGIN = 4.0  # 6 dB: how far what is left may stand over its estimate
_LAPSE_HOPS = 30  # a useless estimate is a distorted echo's for so long, and then a muted one's
_PROBLEMS = {  # in the order of fb_echo_fault
    "silent": "The playback is silent, so no echo is cancelled. If the device is playing, take the "
    "playback from the channel, file or input that carries its sound.",
    "unrelated": "The playback is not heard in the mics, so no echo is cancelled. Check that it is "
    "what the loudspeaker plays, that the loudspeaker is on, and that the echo is at most "
    "0.7 s late.",
    "late": "The playback comes {ms:.0f} ms later than its echo, which cannot be cancelled before "
    "it is known. Delay the mics by more than that, or take the playback from nearer its source.",
}


class Echo(Stage):
    """It works on the samples, so it adds no delay and leaves the beams their exact filters."""

    name, place, changes_frame = "echo", "before", False
    c_name = "echo"

    def __init__(self, mics: int, channels: int, sample_rate_hz: int, tail_ms: float) -> None:
        hop = frame_stft(sample_rate_hz).hop
        self._mics, self._rate_hz = mics, sample_rate_hz
        parts = math.ceil(tail_ms * sample_rate_hz / (1000 * hop))
        self._sizes = mics, channels, hop, parts
        self.tables = echo_tables(hop, parts)
        self.operations = echo_operations(self.tables, mics, channels)
        self.reset()

    @property
    def problem(self) -> str | None:
        """Why the audio so far has had no echo cancelled, and the fix. Any thread may ask."""
        search = self._canceller.search
        return _problem(search.fault, search.late_samples / self._rate_hz)

    def in_c(self, state: Any) -> "EchoInC":
        return EchoInC(state, self._rate_hz)

    def reset(self) -> None:
        self._canceller, self._left = EchoCanceller(*self._sizes), EchoLeft()

    def take_over(self, old: Self) -> None:
        """Go on with what another has learned of the same loudspeaker and mics."""
        if old._sizes == self._sizes:
            self._canceller = copy.deepcopy(old._canceller)

    def cancel(self, block: Samples, side_chain: Samples | None) -> tuple[Samples, Samples | None]:
        """The mics of each, less the echo of its own playback."""
        mix, traced = np.empty((2, len(block), self._mics), np.float32)
        done = 0
        while done < len(block):
            part = slice(done, done := done + self._canceller.room)
            own = self._split(block[part])
            if side_chain is None:
                mix.T[:, part], traced.T[:, part] = self._canceller.cancel(*own)
            else:
                steering = self._split(side_chain[part])
                mix.T[:, part], traced.T[:, part] = self._canceller.cancel(*steering, own)
        return traced, None if side_chain is None else mix

    def update(self, frame: Frame) -> None:
        model, trust, bins = self._canceller.model, self._canceller.model.trust, len(frame.echo)
        estimate, missed = self._canceller.estimate[:bins], model.doubt.missed[:bins]
        frame.echo[:], frame.is_echo[:] = 0, self._canceller.is_blind
        if not estimate.any() or not (trust.is_useful or self._canceller.search.is_found):
            return
        mics = frame.mics[0].T
        heard, likely = power(mics).mean(axis=0), estimate + missed
        if trust.useless_hops < _LAPSE_HOPS:
            kept = 0 if trust.is_useful else estimate  # it was not subtracted
            frame.echo[:] = self._left.update(heard, estimate, missed) + kept
            likely = frame.echo + trust.misfit * estimate
        is_alike = is_from_loudspeaker(mics, model.paths.weights[0, ..., :bins])
        frame.is_echo |= heard < _MARGIN * (likely + is_alike * (estimate + estimate.mean()))

    def _split(self, block: Samples) -> tuple[Floats, Floats]:
        audio = block.T.astype(float, order="C")
        return audio[: self._mics], audio[self._mics :]


class EchoInC:
    """What a chain asks of the stage, while it runs in C."""

    def __init__(self, state: Any, sample_rate_hz: int) -> None:
        self._state, self._rate_hz = state, sample_rate_hz

    @property
    def problem(self) -> str | None:
        late_samples = ffi.new("float *")
        fault = library("echo.h").fb_echo_problem(self._state, late_samples)
        return _problem([None, *_PROBLEMS][fault], late_samples[0] / self._rate_hz)

    def reset(self) -> None:
        """All that it knows is in C."""


def _problem(fault: str | None, late_s: float) -> str | None:
    return fault and _PROBLEMS[fault].format(ms=1000 * late_s)
