"""Playback that is not in the mics' own stream: a file, or a second input with its own clock.

Either is joined to the device's frames as further channels, so the rest of a run sees one stream.
`read` and `joined` run on the audio thread, and are the model of c/playback.c.
"""

import math
import sys
from collections import deque
from typing import Any

import numpy as np

from firbeam.core import FirbeamError, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels
from firbeam.core.audio.decoders import STANDARD_STREAM, Decoded
from firbeam.core.audio.files import read_start
from firbeam.core.audio.pcm import Block, silence_non_finite
from firbeam.core.audio.playback import EchoSource
from firbeam.core.errors import warn
from firbeam.runtime.live.ring import MAX_WRITE_FRAMES
from firbeam.runtime.live.sound_cards import Device, Route, playback_route
from firbeam.runtime.live.stream import DeviceStream, InC
from firbeam.runtime.native.library import chosen_library, ffi
from firbeam.runtime.native.structs import new_count, pointer_to
from firbeam.runtime.playback import ending_problem, open_playback
from firbeam.runtime.resampler import Resampler

_QUEUE_S = 8
# A sound server's period is about the first, whatever is asked of it. The canceller has to find
# three buffers on top of the echo's own delay, which bounds the second.
_BUFFER_S = (0.02, 0.1)
# How far the reader stays behind the writer, in buffers: its limits, and where a jump from each
# lands. That is near the other limit, since drift keeps its direction.
_FLOOR, _LOW, _HIGH, _CEILING = 0.1, 0.5, 1.5, 2.0
_SHORT_SECONDS = 3  # in a row before a jump, so that a stall causes none


class Loop:
    """The latest frames of a stream, addressed by their count from its start."""

    def __init__(self, frames: int, channels: int) -> None:
        self._audio = np.full((frames, channels), 0, np.float32)
        self._count = new_count()

    @property
    def written(self) -> int:
        return int(self._count[0])

    @property
    def c_fields(self) -> list[Any]:
        """Of an `fb_loop` on the same memory."""
        return [pointer_to(self._audio), *self._audio.shape, self._count]

    def write(self, block: Block) -> None:
        start, first = self._place(self.written, len(block))
        self._audio[start : start + first] = block[:first]
        self._audio[: len(block) - first] = block[first:]
        self._count[0] += len(block)

    def read(self, position: int, out: Block) -> None:
        """What has not been written yet is silence."""
        frames = min(len(out), max(0, self.written - position))
        start, first = self._place(position, frames)
        out[:first] = self._audio[start : start + first]
        out[first:frames] = self._audio[: frames - first]
        out[frames:] = 0

    def _place(self, position: int, frames: int) -> tuple[int, int]:
        start = position % len(self._audio)
        return start, min(frames, len(self._audio) - start)


class PlaybackQueue:
    """Carries playback from one clock to another. Neither side ever waits.

    The reader stays a little behind the writer, and takes one frame for each of the mics'. So a
    late block costs a gap but no shift, and drift reaches the canceller smoothly. Each second it
    judges the least that it had to spare, and jumps only if that has left its limits.

    `delay` is how many frames the mics must wait, for the playback still to come before its echo.
    """

    def __init__(self, channels: int, sample_rate_hz: int, buffer_s: float) -> None:
        self._rate_hz, self._buffer = sample_rate_hz, buffer_s * sample_rate_hz
        self.delay = round((_CEILING + 1) * self._buffer)  # one more fills in the writer's device
        self.loop = Loop(_QUEUE_S * sample_rate_hz, channels)
        self._taken, self._jumps = new_count(), new_count()
        self._position: int | None = None  # while nothing comes
        self._frames, self._written_before, self._least = 0, 0, math.inf  # of this second
        self._spares: deque[float] = deque([math.inf], maxlen=_SHORT_SECONDS)

    @property
    def jumps(self) -> int:
        return int(self._jumps[0])

    @property
    def c_fields(self) -> list[Any]:
        """Of an `fb_playback` that reads in this one's place."""
        return [self.loop.c_fields, self._taken, self._jumps, self._rate_hz, self._buffer]

    def read(self, out: Block) -> None:
        written = self.loop.written
        if self._position is None:
            if (start := written - len(out) - round(_HIGH * self._buffer)) < self._written_before:
                out[...] = 0
                return
            self._position = start
        self.loop.read(self._position, out)
        self._position += len(out)
        self._frames += len(out)
        self._least = min(self._least, (written - self._position) / self._buffer)
        if self._frames >= self._rate_hz:
            self._position = None if written == self._written_before else self._next(self._position)
            self._frames, self._written_before, self._least = 0, written, math.inf

    def _next(self, position: int) -> int:
        self._spares.append(self._least)
        if self._least > _CEILING:
            excess = self._least - _LOW
        elif max(self._spares) < _FLOOR:
            excess = max(self._spares) - _HIGH
        else:
            return position
        self._spares.append(math.inf)
        self._jumps[0] += 1
        return position + round(excess * self._buffer)


class PlaybackInput:
    """A second input device, such as a sound server's monitor, on an audio thread of its own."""

    def __init__(self, route: Route, sample_rate_hz: int, buffer_s: float) -> None:
        self.route, self.channels = route, len(route.playback_channels)
        self._buffer_s = float(np.clip(buffer_s, *_BUFFER_S))
        self.queue = PlaybackQueue(self.channels, sample_rate_hz, self._buffer_s)
        self.read, self.delay = self.queue.read, self.queue.delay
        self.c_fields = self.queue.c_fields
        self._columns = np.subtract(route.playback_channels, 1, dtype=np.intc)
        self.in_c = self._copier() if route.sample_rate_hz == sample_rate_hz else None
        self._resampler = Resampler(route.sample_rate_hz, sample_rate_hz, self.channels)
        self._stream: DeviceStream | None = None
        self._is_lost = False

    @property
    def frames(self) -> int:
        return self.queue.loop.written

    def start(self) -> None:
        self._stream = DeviceStream(self.route, self, None, self._buffer_s)
        self._stream.start()

    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        block = indata.take(self._columns, axis=1)
        silence_non_finite(block)
        self.queue.loop.write(self._resampler.process(block))
        return True

    def watch(self, waited_s: float) -> None:
        """The beam is still of use without its playback, so losing that does not end the run."""
        try:
            if self._stream and not self._is_lost:
                self._stream.has_finished(waited_s)
        except FirbeamError as error:
            self._is_lost = True
            warn(f"{error} No echo is cancelled without it.")

    def close(self) -> None:
        if self._stream:
            self._stream.close()

    def _copier(self) -> InC | None:
        """It does what `run` does, where no rate has to change."""
        if not (lib := chosen_library("live.h")):
            return None
        loop, columns = self.queue.loop.c_fields, pointer_to(self._columns, "int")
        state = ffi.new("fb_second_input *", [loop, self.route.input_channels, columns])
        return InC(lib.fb_second_input_callback, state)


class PlaybackFile:
    """A file whose first frame goes with the device's first. It is held in memory."""

    delay = 0

    def __init__(self, audio: Decoded, frames: int | None) -> None:
        self.channels, self._name, self._rate_hz = audio.channels, audio.name, audio.sample_rate_hz
        whole = read_start(audio, frames or sys.maxsize).astype(np.float32)
        self._loop = Loop(max(len(whole), 1), self.channels)
        self._loop.write(whole)
        self._taken, self._has_warned = new_count(), False
        self.c_fields = [self._loop.c_fields, self._taken]

    def start(self) -> None:
        """It is ready."""

    def read(self, out: Block) -> None:
        self._loop.read(self._taken[0], out)
        self._taken[0] += len(out)

    def watch(self, waited_s: float) -> None:
        problem = ending_problem(self._name, self._loop.written, self._taken[0], self._rate_hz)
        if problem and not self._has_warned:
            self._has_warned = True
            warn(problem)

    def close(self) -> None:
        self.watch(0)


class Joiner:
    """Gives the device's channels, as late as the playback needs, and then the playback's."""

    def __init__(self, channels: int, playback: PlaybackFile | PlaybackInput) -> None:
        self._channels, self._playback, self.played = channels, playback, playback.channels
        self._late = Loop(playback.delay + MAX_WRITE_FRAMES, channels)
        self._out = np.full((MAX_WRITE_FRAMES, channels + self.played), 0, np.float32)

    def joined(self, block: Block) -> Block:
        out, position = self._out[: len(block)], self._late.written - self._playback.delay
        self._late.write(block)
        self._late.read(position, out[:, : self._channels])
        self._playback.read(out[:, self._channels :])
        return out

    def c_fields(self) -> dict[str, Any]:
        """Those of an `fb_live` that joins in this one's place."""
        self._in_c = ffi.new("fb_playback *", self._playback.c_fields)
        return {
            "playback": self._in_c,
            "playback_delay": self._playback.delay,
            "late": self._late.c_fields,
            "joined": pointer_to(self._out),
        }


def echo_source(
    echo: bool, channels: Channels | None, file: FilePath | None, device: Device | int | str | None
) -> EchoSource:
    if file is not None and device is not None:
        raise InputError("The playback has one source. Give --echo-file or --echo-input, not both.")
    if file == STANDARD_STREAM:
        raise InputError("Live playback cannot come from a pipe. Give a file, or --echo-input.")
    return EchoSource(echo, channels, file, device.index if isinstance(device, Device) else device)


def open_source(
    source: EchoSource, route: Route, frames: int | None, buffer_s: float
) -> PlaybackFile | PlaybackInput | None:
    """The playback for a run on this route of at most so many frames, unless the route has it."""
    if source.file is not None:
        with open_playback(source.file, source, route.sample_rate_hz) as audio:
            return PlaybackFile(audio, frames)
    if source.device is not None:
        return PlaybackInput(playback_route(source, route), route.sample_rate_hz, buffer_s)
    return None
