"""What runs on the audio thread.

The rules here: no file or terminal I/O, no locks, no new audio buffers, and any frame count.
Only the adaptive stages bend the third: NumPy's solvers make their own small arrays.
Other threads read the counters and the ring, and hand over new designs through a deque.
"""

from collections import deque
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from firbeam.core.audio.pcm import MAX_SAMPLE, Block
from firbeam.runtime.chain import Chain, inner_step, take_over
from firbeam.runtime.live.playback import Joiner
from firbeam.runtime.live.ring import MAX_WRITE_FRAMES, Ring

CROSSFADE_S = 0.03

_MAX_ENERGY = np.float32(MAX_SAMPLE**2)
_FLOOR, _CEILING = np.float32(-1), np.float32(1)


class Crossfade:
    """Brings in a new chain: unheard until its filters are full, then along a raised cosine."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._advance, self._capacity = inner_step(chain)
        rise = np.sin(np.linspace(0, np.pi / 2, round(CROSSFADE_S * chain.sample_rate_hz))) ** 2
        self.frames_left = chain.memory_samples + len(rise)
        shares = np.concatenate([np.zeros(chain.memory_samples), rise, np.ones(MAX_WRITE_FRAMES)])
        self._shares = np.repeat(shares.astype(np.float32)[:, None], chain.channels, axis=1)
        self._new = np.zeros((MAX_WRITE_FRAMES, chain.channels), np.float32)

    def mix(self, mics: Block, beams: Block) -> None:
        """Move `beams` towards the new ones, in place."""
        frames = len(mics)
        change = self._new[:frames]
        for start in range(0, frames, self._capacity):
            part = slice(start, start + self._capacity)
            change[part] = self._advance(mics[part])
        change -= beams
        change *= self._shares[:frames]
        beams += change
        self._shares, self.frames_left = self._shares[frames:], self.frames_left - frames


class Callback:
    """Takes a device's frames, and leaves the mics and their beams in a ring.

    With echo cancelling, the ring's mics end with the playback: the last of `mic_channels`, or
    the channels that a `joiner` adds.
    """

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
        if joiner:
            joined = range(input_channels + 1, input_channels + 1 + joiner.played)
            mic_channels, input_channels = [*mic_channels, *joined], joined[-1]
        self._joiner = joiner
        self._unused = np.setdiff1d(np.arange(input_channels), np.subtract(mic_channels, 1))
        self.ring = Ring(len(mic_channels), chain.channels, chain.sample_rate_hz, len(self._unused))
        self.next_beams: deque[Crossfade] = deque(maxlen=1)
        self.dropouts = self.non_finite_samples = self.swaps = 0
        self.busy_s = 0.0
        self.is_stopping = False  # not an Event, whose lock a signal handler could deadlock on
        self._wanted = frames or 2**62
        self._use(chain)
        self._fade: Crossfade | None = None
        is_every_channel = list(mic_channels) == list(range(1, input_channels + 1))
        self._columns = None if is_every_channel else np.array(mic_channels) - 1
        self._played_channels = max(2, chain.channels)  # one beam goes to both ears
        self._has_spare_outputs = output_channels > self._played_channels
        self._sizes = np.zeros((MAX_WRITE_FRAMES, len(mic_channels)), np.float32)
        self._limited = np.zeros((MAX_WRITE_FRAMES, chain.channels), np.float32)
        self._bad = np.zeros(self._sizes.shape, bool)

    @property
    def frames(self) -> int:
        return self.ring.written

    @property
    def newest_chain(self) -> Chain:
        """The one that is fading in, if any is."""
        return fade.chain if (fade := self._fade) else self.chain

    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        """Process one block of the device, and say whether more are wanted.

        The caches are cold by the next block, so the cost lies in how much different code runs,
        not in the arithmetic. The usual case therefore keeps to few calls, copies and dots.
        """
        began, ring, frames = perf_counter(), self.ring, len(indata)
        if dropout:
            self.dropouts += 1
        start = ring.written % ring.size
        end = start + frames
        if frames > self._most_frames or end > ring.size or frames > self._wanted:
            return self._run_in_parts(indata, outdata)

        if self._joiner:
            indata = self._joiner.joined(indata)
        mics, beams = ring.mics[start:end], ring.beams[start:end]
        if self._columns is None:
            mics[...] = indata
        else:
            indata.take(self._columns, 1, mics, "clip")  # the default mode would buffer
            indata.take(self._unused, 1, ring.unused[start:end], "clip")
        samples = mics.ravel()
        if not samples.dot(samples) <= _MAX_ENERGY:
            self._silence_non_finite(mics)
        beams[...] = self._advance(mics)
        if self._fade or self.next_beams:
            self._crossfade(mics, beams)
        if outdata is not None:
            if self._has_spare_outputs:
                outdata[...] = 0
                outdata = outdata[:, : self._played_channels]
            samples = beams.ravel()
            if samples.dot(samples) <= _CEILING:  # so no sample is beyond 1, or NaN
                outdata[...] = beams
            else:
                limited = np.fmin(beams, _CEILING, self._limited[:frames])  # it never passes NaN
                outdata[...] = np.fmax(limited, _FLOOR, limited)
        ring.written += frames
        self._wanted -= frames
        self.busy_s += perf_counter() - began
        return self._wanted > 0 and not self.is_stopping

    def _run_in_parts(self, indata: Block, outdata: Block | None) -> bool:
        """For a block that is very long, wraps around the ring, or passes the end of the run."""
        done = 0
        while self._wanted and done < len(indata):
            to_wrap = self.ring.size - self.ring.written % self.ring.size
            frames = min(len(indata) - done, self._most_frames, to_wrap, self._wanted)
            part = slice(done, done + frames)
            self.run(indata[part], None if outdata is None else outdata[part], dropout=False)
            done += frames
        if outdata is not None:
            outdata[done:] = 0
        return self._wanted > 0 and not self.is_stopping

    def _use(self, chain: Chain) -> None:
        self.chain = chain
        self._advance, capacity = inner_step(chain)
        self._most_frames = min(capacity, MAX_WRITE_FRAMES)

    def _silence_non_finite(self, mics: Block) -> None:
        sizes, bad = self._sizes[: len(mics)], self._bad[: len(mics)]
        np.logical_not(np.less_equal(np.abs(mics, sizes), MAX_SAMPLE, bad), bad)
        np.copyto(mics, 0, where=bad)
        self.non_finite_samples += int(np.count_nonzero(bad))

    def _crossfade(self, mics: Block, beams: Block) -> None:
        if (fade := self._fade) is None:
            fade = self.next_beams.pop()
            take_over(fade.chain, self.chain)
            self._fade = fade
        fade.mix(mics, beams)
        if fade.frames_left <= 0:
            self._use(fade.chain)
            self._fade = None
            self.swaps += 1
