"""What runs on the audio thread, in NumPy. It is the model of c/live.c, which runs by default.

The rules here: no file or terminal I/O, no locks, and any frame count. Other threads read the
counters and the ring, and hand over new designs through a deque.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from firbeam.core.audio.pcm import Block, silence_non_finite
from firbeam.runtime.chain import Chain, loop_of, take_over
from firbeam.runtime.live.playback import Joiner
from firbeam.runtime.live.ring import MAX_WRITE_FRAMES, Ring
from firbeam.runtime.live.stream import InC

CROSSFADE_S = 0.03

_EARS = 2  # one beam goes to both


class Crossfade:
    """Brings in a new chain: unheard until its filters are full, then along a raised cosine."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.loop = chain, loop_of(chain)
        rise = np.sin(np.linspace(0, np.pi / 2, round(CROSSFADE_S * chain.sample_rate_hz))) ** 2
        self.shares = np.pad(rise, (chain.memory_samples, 0)).astype(np.float32)


class Callback(ABC):
    """Takes a device's frames, and leaves the mics and their beams in a ring.

    With echo cancelling, the ring's mics end with the playback: the last of `mic_channels`, or
    the channels that a `joiner` adds.
    """

    in_c: InC | None = None
    dropouts: int
    non_finite_samples: int
    swaps: int
    busy_s: float
    is_stopping: bool  # not an Event, whose lock a signal handler could deadlock on

    def __init__(
        self,
        chain: Chain,
        mic_channels: Sequence[int],
        *,
        input_channels: int,
        output_channels: int,
        frames: int | None = None,
        joiner: Joiner | None = None,
    ) -> None:
        played = range(input_channels, input_channels + (joiner.played if joiner else 0))
        self._mics = np.array([*np.subtract(mic_channels, 1), *played])
        self._unused = np.setdiff1d(np.arange(input_channels), self._mics)
        self._joiner, self._wanted = joiner, frames or 2**62
        self._channels = input_channels, output_channels
        self._fade: Crossfade | None = None
        self.chain = chain
        self.ring = Ring(len(self._mics), chain.channels, chain.sample_rate_hz, len(self._unused))
        self.next_beams: deque[Crossfade] = deque(maxlen=1)
        self._prepare()

    @property
    def frames(self) -> int:
        return self.ring.written

    @property
    def newest_chain(self) -> Chain:
        """The one that is fading in, if any is."""
        return fade.chain if (fade := self._fade) else self.chain

    @abstractmethod
    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        """Process one block of the device, and say whether more are wanted."""

    def update(self) -> None:  # noqa: B027
        """Do what the audio thread leaves to others. Any of those may, and one must, often."""

    @abstractmethod
    def _prepare(self) -> None:
        """Make all that the audio thread will need."""


class NumpyCallback(Callback):
    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        began, ring, done = perf_counter(), self.ring, 0
        self.dropouts += bool(dropout)
        if outdata is not None:
            outdata[...] = 0
        while self._wanted and done < len(indata):
            to_wrap = ring.size - ring.written % ring.size
            frames = min(len(indata) - done, MAX_WRITE_FRAMES, to_wrap, self._wanted)
            part = slice(done, done := done + frames)
            beams = self._advance(indata[part])
            if outdata is not None:
                outdata[part, : max(_EARS, self.chain.channels)] = np.fmax(np.fmin(beams, 1), -1)
        self.busy_s += perf_counter() - began
        return self._wanted > 0 and not self.is_stopping

    def _prepare(self) -> None:
        self.dropouts = self.non_finite_samples = self.swaps = self._faded_frames = 0
        self.busy_s, self.is_stopping = 0.0, False
        loop_of(self.chain)

    def _advance(self, block: Block) -> Block:
        """For frames that lie in a row in the ring."""
        block = self._joiner.joined(block) if self._joiner else block
        ring, mics = self.ring, block.take(self._mics, axis=1)
        self.non_finite_samples += silence_non_finite(mics)
        if not self._fade and self.next_beams:
            fade, self._faded_frames = self.next_beams.pop(), 0
            take_over(fade.chain, self.chain)
            self._fade = fade
        beams = loop_of(self.chain).advance(mics)
        if self._fade:
            beams = self._crossfaded(self._fade, mics, beams)
        rows = slice(start := ring.written % ring.size, start + len(block))
        ring.mics[rows], ring.beams[rows], ring.unused[rows] = mics, beams, block[:, self._unused]
        ring.count[0] += len(block)
        self._wanted -= len(block)
        return beams

    def _crossfaded(self, fade: Crossfade, mics: Block, beams: Block) -> Block:
        shares = fade.shares.take(self._faded_frames + np.arange(len(mics)), mode="clip")
        self._faded_frames += len(mics)
        if self._faded_frames >= len(fade.shares):
            self.chain, self._fade = fade.chain, None
            self.swaps += 1
        return beams + shares[:, None] * (fade.loop.advance(mics) - beams)
