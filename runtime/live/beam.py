"""Run beamformers on a sound device: play the beam, record it, or hand it to your own code.

The audio callback writes to a ring. The recorder, the meters and `blocks` each read the ring at
their own pace, so that none of them can hold up the audio or each other.
"""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self, Unpack

from firbeam.core import Beamformer, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels, counted
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.files import Paths, as_paths, checked_rate
from firbeam.core.audio.pcm import Block
from firbeam.core.errors import warn
from firbeam.runtime.amplification import warn_if_amplifying
from firbeam.runtime.chain import Chain, Options
from firbeam.runtime.event_log import event_log
from firbeam.runtime.events import Event
from firbeam.runtime.live.blocks import POLL_S, read_blocks, resampled_blocks
from firbeam.runtime.live.callback import Crossfade
from firbeam.runtime.live.chores import Chores
from firbeam.runtime.live.event_feed import EventFeed
from firbeam.runtime.live.meters import Meters
from firbeam.runtime.live.native_callback import callback_for
from firbeam.runtime.live.pipe import Pipe
from firbeam.runtime.live.playback import Joiner, PlaybackInput, echo_source, open_source
from firbeam.runtime.live.recorder import Recorder, check_recordings
from firbeam.runtime.live.ring import Reader
from firbeam.runtime.live.sound_cards import Device, choose_route, find_device
from firbeam.runtime.live.status import LiveStatus, warn_of_losses
from firbeam.runtime.live.stream import DeviceStream
from firbeam.runtime.live.watcher import Watcher
from firbeam.runtime.playback import EchoWatch
from firbeam.runtime.processor import as_beams
from firbeam.runtime.resampler import Resampler
from firbeam.runtime.track import check_track

_TICK_S = 0.05
_WATCH_S = 0.15
_EVENTS_S = 0.016  # the stages' hop
# Python's default lets any busy thread keep a callback in Python waiting for 5 ms, again and again.
_SWITCH_INTERVAL_S = 0.0002


class LiveBeam:
    """One or more beamformers on a device. Audio runs inside a `with` block.

    A fault is raised by `wait`, `blocks` or `events`, or on leaving the block.

    Parameters
    ----------
    beamformer
        One design, or a list of them for the same mics.
    input, output
        A device, its index, or part of its name. An output of "-" is standard output.
    record, record_raw, track
        Files for the beams, for the mics and then any playback, and for the directions followed.
    events
        A file for them as JSON Lines, or "-". True writes none, and only spares `events` its work.
    channels
        The mics' channels, counting from 1.
    echo, echo_channels, echo_file, echo_input
        Cancel what the device plays: from a preset board's playback channels, from these channels,
        from a file that starts with the run, or from a second input device. With one of the last
        two, the channels are its own.
    echo_tail_ms
        The length of the echo that is modelled.
    device_rate_hz, device_channels
        Open the device like this, and try nothing else.
    block_frames, buffer_ms
        The frames in each callback, and the buffering to ask of the device.
    seconds
        Stop after this much audio.
    watch
        The design files, one for each beam, to reload when they change.
    output_rate_hz, encoding, header
        For standard output: its rate, its samples such as "s16", and whether it starts as WAV.
    **options
        The stages, such as `adapt`, `follow` and `post_filter`, and `gain_db`, as for `Chain`.

    Examples
    --------
    >>> speech = firbeam.Beamformer.load("speech.json")
    >>> with firbeam.LiveBeam(speech, input="uma", record="beam.wav") as live:  # doctest: +SKIP
    ...     live.wait(10)
    """

    sample_rate_hz: int  # the device's, at which beams are played, recorded and handed over

    def __init__(
        self,
        beamformer: Beamformer | Sequence[Beamformer],
        *,
        input: Device | int | str,
        output: Device | int | str | None = None,
        record: FilePath | None = None,
        record_raw: FilePath | None = None,
        channels: Channels | None = None,
        echo: bool = False,
        echo_channels: Channels | None = None,
        echo_file: FilePath | None = None,
        echo_input: Device | int | str | None = None,
        echo_tail_ms: float | None = None,
        device_rate_hz: int | None = None,
        device_channels: int | None = None,
        block_frames: int | None = None,
        buffer_ms: float = 30.0,
        seconds: float | None = None,
        watch: Paths | None = None,
        track: FilePath | None = None,
        events: FilePath | bool | None = None,
        output_rate_hz: int | None = None,
        encoding: str | None = None,
        header: bool = True,
        **options: Unpack[Options],
    ) -> None:
        beams = as_beams(beamformer)
        watched = [] if watch is None else as_paths(watch)
        if watched and len(watched) != len(beams):
            raise InputError(f"watch needs one file for each beam, {len(beams)} in all.")
        _check_range("The block", block_frames, 1, 65_536, "frames")
        _check_range("The buffer", buffer_ms, 1, 1000, "ms")
        _check_range("The duration", seconds, 0.001, 1e9, "seconds")
        played = echo_source(echo, echo_channels, echo_file, echo_input)
        read = watched if echo_file is None else [*watched, echo_file]
        check_recordings([record, record_raw], read)
        is_following = options.get("follow", False)
        check_track(track, is_following, read, [record, record_raw])
        is_piped = output == STANDARD_STREAM
        written = [record, record_raw, track, STANDARD_STREAM if is_piped else None]
        log = event_log(None if isinstance(events, bool) else events, read, written)
        self._options: dict[str, Any] = dict(
            options, echo_tail_ms=echo_tail_ms, events=bool(events)
        )
        # Any refusal comes before a device is touched.
        outputs = Chain(beams, echo=int(bool(played)), **self._options).channels
        if not is_piped and (output_rate_hz, encoding, header) != (None, None, True):
            raise InputError("--output-rate, --encoding and --no-header need a pipe: --output -.")

        source = find_device(input, "input")
        sink = None if output is None or is_piped else find_device(output, "output", source)
        self._route = choose_route(
            beams[0], outputs, source, sink, channels, device_rate_hz, device_channels, played
        )
        self.sample_rate_hz = self._route.sample_rate_hz
        self._pipe_hz = self._rate_or_own(output_rate_hz)
        self._pipe = Pipe(outputs, self._pipe_hz, encoding, header=header) if is_piped else None
        self._shape = len(beams), beams[0].mics
        self._columns = 0 if is_following or isinstance(beamformer, Beamformer) else slice(None)
        self._take = record_raw, record, track, log.path if log else None
        self._buffering = block_frames, buffer_ms / 1000
        self._watcher = Watcher(watched, self.swap)

        frames = None if seconds is None else max(1, round(seconds * self.sample_rate_hz))
        self._playback = apart = open_source(played, self._route, frames, buffer_ms / 1000)
        self._echo = apart.channels if apart else len(self._route.playback_channels)
        self._callback = callback_for(
            self._chain_of(beams),
            self._route.mic_channels + self._route.playback_channels,
            input_channels=self._route.input_channels,
            output_channels=self._route.output_channels,
            frames=frames,
            joiner=Joiner(self._route.input_channels, apart) if apart else None,
        )
        self._meters = Meters(self._callback.ring, self._route, beams[0].array)
        self._echo_watch = EchoWatch()
        self._readers: list[Reader] = []
        self._recorder = Recorder(
            self._callback.ring, self.sample_rate_hz, self._callback.chain.track
        )
        self._stream: DeviceStream | None = None
        self._chores = Chores(self._callback)
        listener = None if events else partial(self._listener, beams)
        self._events = EventFeed(self._callback, log, listener, lambda: self._recorder.has_begun)

    @property
    def input(self) -> Device:
        return self._route.input

    @property
    def output(self) -> Device | None:
        return self._route.output

    def __enter__(self) -> Self:
        if self._stream:
            raise InputError("A LiveBeam runs only once. Make a new one.")
        chores, apart = self._chores, self._playback
        with ExitStack() as ending:
            if not self._callback.in_c or (isinstance(apart, PlaybackInput) and not apart.in_c):
                ending.callback(sys.setswitchinterval, sys.getswitchinterval())
                sys.setswitchinterval(_SWITCH_INTERVAL_S)
            ending.callback(self._finish)
            if self._pipe:
                ending.callback(self._drain, self._pipe)
            self._stream = stream = DeviceStream(self._route, self._callback, *self._buffering)
            ending.callback(stream.close)
            if self._playback:
                ending.callback(self._playback.close)
                self._playback.start()
            self._recorder.open(*self._take)
            ending.callback(chores.join)
            chores.repeat(self._callback.update, _EVENTS_S)
            chores.repeat(self._recorder.update, _TICK_S)
            if self._events.has_log:
                chores.repeat(self._events.update, _EVENTS_S)
            stream.start()
            chores.repeat(lambda: stream.has_finished(_TICK_S) and self.stop(), _TICK_S)
            chores.repeat(self._meters.update, _TICK_S)
            chores.repeat(self._watcher.update, _WATCH_S)
            if self._echo:
                chores.repeat(self._watch_playback, _WATCH_S)
            if self._pipe:
                blocks = self.blocks(max_lag_s=math.inf, sample_rate_hz=self._pipe_hz)
                self._pipe.start(blocks, chores.fail)
            self._closing = ending.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._closing.close()
        if kind is None:
            self._chores.raise_fault()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until the run ends, or for so long. Return whether it has ended."""
        has_ended = self._wait(math.inf if seconds is None else seconds)
        self._chores.raise_fault()
        return has_ended

    def stop(self) -> None:
        """End the audio, `wait` and `blocks`. Safe from any thread, and from a signal handler."""
        self._callback.is_stopping = True

    def blocks(
        self,
        frames: int | None = None,
        *,
        max_lag_s: float = 2.0,
        sample_rate_hz: int | None = None,
    ) -> Iterator[Block]:
        """The beam from the start of the run, in blocks of so many frames, or as it comes.

        It is at the device's rate unless another is given. Code that falls more than `max_lag_s`
        behind skips to the present, and `skipped_frames` counts what it missed. Only the last block
        may be short. A fault is raised after all the audio that came before it.
        """
        ring, own_hz = self._callback.ring, self.sample_rate_hz
        rate_hz = self._rate_or_own(sample_rate_hz)
        _check_range("A block", frames, 1, ring.size * rate_hz // own_hz // 2, "frames")
        _check_range("max_lag_s", max_lag_s, 0.01, math.inf, "seconds")
        taken = frames if rate_hz == own_hz else max(1, round(POLL_S * own_hz))
        lag_frames = round(min(max_lag_s * own_hz, ring.size))
        reader = Reader(ring, max_lag_frames=(taken or 0) + lag_frames)
        self._readers.append(reader)
        blocks = read_blocks(reader, taken, self._wait_for_audio)
        if rate_hz != own_hz:
            resampler = Resampler(own_hz, rate_hz, ring.beams.shape[1])
            blocks = resampled_blocks(blocks, resampler, frames)
        yield from (block[:, self._columns] for block in blocks)
        self._chores.raise_fault()

    def events(self, *, wait: bool = True) -> Iterator[Event]:
        """Each event once, from the start of the run and as they happen, until the run ends.

        Without `wait` it gives only those that have happened, so it suits a loop over `blocks`.
        """
        while True:
            has_ended = self._wait_for_audio(0)
            yield from self._events.take(end=has_ended)
            if has_ended:
                self._chores.raise_fault()
            if has_ended or not wait:
                return
            self._wait(_EVENTS_S)

    def lock(self, look_deg: float | None = None) -> None:
        """Stop following, on the present beam or the nearest to an azimuth. Any thread may."""
        self._callback.chain.lock(look_deg)

    def unlock(self) -> None:
        """Follow the talker again. Any thread may."""
        self._callback.chain.unlock()

    def swap(self, beamformer: Beamformer | Sequence[Beamformer]) -> None:
        """Crossfade to other designs for the same mics. Returns at once; `swaps` counts them."""
        beams = as_beams(beamformer)
        if (len(beams), beams[0].mics) != self._shape:
            raise InputError(
                f"Cannot swap {counted(len(beams), 'beam')} for {beams[0].mics} mics into a run of "
                f"{self._shape[0]} for {self._shape[1]}. Start a new run for that."
            )
        self._callback.next_beams.append(Crossfade(self._chain_of(beams)))
        self._callback.update()

    def status(self) -> LiveStatus:
        """The figures so far. Levels are the latest, and after the run those of all of it."""
        self._callback.update()
        callback, meters, mics = self._callback, self._meters, self._shape[1]
        frames, levels_db = callback.ring.written, meters.levels_db
        device_s = self._stream.latency_s if self._stream else None
        delays_ms, followed = callback.chain.delays_ms, callback.chain.followed
        queue = self._playback.queue if isinstance(self._playback, PlaybackInput) else None
        if queue:
            delays_ms = {"echo-input": 1000 * queue.delay / self.sample_rate_hz} | delays_ms
        return LiveStatus(
            sample_rate_hz=self.sample_rate_hz,
            frames=frames,
            seconds=frames / self.sample_rate_hz,
            latency_ms=None if device_s is None else 1000 * device_s + sum(delays_ms.values()),
            load=callback.busy_s * self.sample_rate_hz / max(frames, 1),
            dropouts=None if self.input.is_wasapi else callback.dropouts,  # it flags none
            unrecorded_frames=self._recorder.reader.lost_frames,
            skipped_frames=sum(reader.lost_frames for reader in self._readers),
            non_finite_samples=callback.non_finite_samples,
            limited_samples=meters.loud_samples if self.output else 0,
            swaps=callback.swaps,
            mic_levels_db=levels_db[:mics],
            playback_levels_db=levels_db[mics : mics + self._echo],
            beam_levels_db=levels_db[mics + self._echo :],
            silent_mics=tuple(sorted(meters.silent_mics)),
            clipping_mics=tuple(sorted(meters.clipping_mics)),
            delays_ms=dict(delays_ms),
            beam=followed.beam if followed else None,
            look_deg=followed.look_deg if followed else None,
            mic_channels=self._route.mic_channels,
            playback_channels=self._route.playback_channels,
            playback_jumps=queue.jumps if queue else 0,
            device_channels=self._route.input_channels,
            findings=tuple(meters.monitor.findings),
        )

    def _wait(self, seconds: float) -> bool:
        if self._stream is None:
            raise InputError("This LiveBeam is not running. Use it in a `with` block.")
        deadline = time.monotonic() + seconds
        while not self._callback.is_stopping and (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, _TICK_S))
        return bool(self._callback.is_stopping)

    def _wait_for_audio(self, seconds: float) -> bool:
        """Return whether the ring has all that it will ever get, even if a fault ended the run."""
        if (has_ended := self._wait(seconds)) and self._stream:
            self._stream.wait_for_last_block()
        return has_ended

    def _rate_or_own(self, sample_rate_hz: int | None) -> int:
        return self.sample_rate_hz if sample_rate_hz is None else checked_rate(sample_rate_hz)

    def _chain_of(self, beams: Sequence[Beamformer]) -> Chain:
        chain = Chain(beams, echo=self._echo, sample_rate_hz=self.sample_rate_hz, **self._options)
        warn_if_amplifying(beams)
        return chain

    def _listener(self, beams: Sequence[Beamformer]) -> Chain:
        """A chain with only those stages that events depend on."""
        tail_ms, rate_hz = self._options["echo_tail_ms"], self.sample_rate_hz
        return Chain(
            beams, echo=self._echo, echo_tail_ms=tail_ms, events=True, sample_rate_hz=rate_hz
        )

    def _watch_playback(self) -> None:
        self._echo_watch.update(self._callback.chain, self._callback.frames / self.sample_rate_hz)
        if self._playback:
            self._playback.watch(_WATCH_S)

    def _drain(self, pipe: Pipe) -> None:
        if not pipe.drain():
            warn("The program on standard output stopped reading, so it lacks the end of the beam.")

    def _finish(self) -> None:
        """With the audio stopped, take in the rest of it, and say what was lost."""
        self._callback.update()
        with closing(self._recorder), closing(self._events):
            self._chores.attempt(self._recorder.update)
            self._chores.attempt(partial(self._events.update, end=True))
        self._meters.finish()
        self._echo_watch.finish(self._callback.chain)
        warn_of_losses(self.status())


def _check_range(name: str, value: float | None, least: float, most: float, unit: str) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{name} cannot be {value:g} {unit}. Give {least:g} to {most:g}.")
