"""The frame of spectra that all stages share, and what a stage is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats, Range
from firbeam.core.analysis.response import weights_of
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.dsp.stft import FRAME_S, Stft
from firbeam.core.dsp.windows import sine
from firbeam.runtime.convolution.methods import Samples

HOP_S = FRAME_S / 2
LOUDEST = 2.0**31  # the largest sample of any format. Beyond it, powers would not fit in float32

_SPEECH_HZ = (200, 3600)


@dataclass(eq=False)
class Frame:
    """The latest 32 ms, up to the design's Nyquist frequency. Stages change it in place.

    Spectra are (signals, bins, channels). Stages decide on the first signal, and treat all alike.
    The last is heard: there are two when a side chain steers.
    """

    mics: Complexes
    beams: Complexes  # known from the beam's place on
    beam_offsets: Floats  # (channels,): the DC that is not in `beams`
    beam_noise: Floats  # (bins, channels): the power that is not the talker's, if the beam knows it
    echo: Floats  # (bins,): the power at a mic that is left of the device's own sound
    is_echo: NDArray[np.bool_]  # (bins,): where that may be the loudest, so nothing is the talker's
    chosen: int = 0  # the beam that is followed
    time_s: float = 0.0  # in the input, at the frame's end


class Stage(ABC):
    """A step that varies in time. It runs in the audio callback, so it must never wait."""

    name: str
    place: Literal["before", "beam", "after"]
    # All stages that change the frame share its delay. One at the beam's place fills `beams`.
    changes_frame = True

    # In C it is `fb_NAME_stage` of NAME.h, and runs from `tables`, a record of `fb_NAME_tables`.
    c_name: str | None = None
    tables: Any = None
    operations = 0  # in a hop, counting each real multiplication and each addition

    @abstractmethod
    def update(self, frame: Frame) -> None:
        """Once a hop."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all audio so far."""

    def take_over(self, old: Self) -> None:  # noqa: B027
        """Go on, while still fresh, with what a stage of this kind has learned in another chain."""

    def in_c(self, state: Any) -> Any:
        """What a chain asks in this one's place, while C runs the stage on `state`.

        It has `reset`, and may have `take_over` and `collect`. Each is called after C's own work.
        """
        return None

    def mix(self, beams: Samples) -> Samples:
        """Work on the FIR beams within one hop, with no delay. It lasts until the next call."""
        return beams

    def finish(self, out: Samples) -> None:  # noqa: B027
        """The last stage may work in place on the output within one hop, before its `update`."""


def frame_stft(sample_rate_hz: int) -> Stft:
    """Hops of `HOP_S`, or of the next length whose FFT is quick."""
    least = max(round(HOP_S * sample_rate_hz), 4)
    # As scipy.fft.next_fast_len, whose import would cost a short run more than its audio does.
    return Stft(sine(2 * next(hop for hop in count(least) if 30 ** hop.bit_length() % hop == 0)))


def frame_hz(design: Beamformer, sample_rate_hz: int) -> Floats:
    """The frequencies of a `Frame`."""
    hz = frame_stft(sample_rate_hz).hz(sample_rate_hz)
    return hz[hz <= design.sample_rate_hz / 2]


def band_hz(design: Beamformer) -> Range:
    """That of its spec. Taps without one are taken to be for speech."""
    if design.spec:
        return design.spec.band_hz
    return _SPEECH_HZ[0], min(_SPEECH_HZ[1], design.sample_rate_hz / 2)


def speech_bins(design: Beamformer, hz: Floats) -> slice:
    """Speech within the design's band, or all of that band if it holds too little speech."""
    low_hz, high_hz = own_hz = band_hz(design)
    return bins_in(hz, (max(low_hz, _SPEECH_HZ[0]), min(high_hz, _SPEECH_HZ[1])), own_hz, least=16)


def frame_weights(beam: Beamformer, hz: Floats) -> Complexes:
    """A beam's weights for a frame, which is already late by its whole samples of delay."""
    late = 2 * np.pi * hz * math.floor(beam.delay_samples) / beam.sample_rate_hz
    return weights_of(beam, hz) * unit_phasors(-late)[:, None]
