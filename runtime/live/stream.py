"""A PortAudio stream that reports its faults, and cannot hang the process."""

import atexit
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from firbeam.core import FirbeamError
from firbeam.core.audio.pcm import Block
from firbeam.runtime.live.sound_cards import Route, host_settings, portaudio

STALL_S = 1.8  # without audio, after which the device counts as gone
_CLOSE_S, _CLOSE_LOST_S = 10.0, 0.4
_POLL_S = 0.005


class InC(NamedTuple):
    """A PortAudio callback and its user data. Any `is_complete` in that says that it has ended."""

    function: Any
    state: Any


class Listener(Protocol):
    """What runs on a stream's audio thread: `in_c` if it has that, and else `run`."""

    in_c: InC | None

    @property
    def frames(self) -> int:
        """It grows while audio comes."""

    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        """Take one block, and say whether more are wanted."""


class DeviceStream:
    """One stream for both directions, so that no queue lies between input and output."""

    def __init__(
        self, route: Route, callback: Listener, block_frames: int | None, buffer_s: float
    ) -> None:
        self._sd = sd = portaudio()
        self._callback = callback
        self._error: Exception | None = None
        self._name = f"{route.input} with {route.output}" if route.output else str(route.input)
        self._stall_s = STALL_S + max(buffer_s, (block_frames or 0) / route.sample_rate_hz)
        self._seen_frames, self._idle_s = 0, 0.0
        self._has_ended = self._is_lost = self._is_closed = False
        settings = {
            "samplerate": route.sample_rate_hz,
            "blocksize": block_frames or 0,
            "latency": buffer_s,
            "dtype": "float32",
        }
        try:
            if route.output:
                self._stream = self._open(
                    "duplex",
                    device=(route.input.index, route.output.index),
                    channels=(route.input_channels, route.output_channels),
                    extra_settings=(host_settings(route.input), host_settings(route.output)),
                    **settings,
                )
            else:
                self._stream = self._open(
                    "input",
                    device=route.input.index,
                    channels=route.input_channels,
                    extra_settings=host_settings(route.input),
                    **settings,
                )
        except sd.PortAudioError as error:
            raise self._refusal(error) from None
        latencies_s = self._stream.latency if route.output else [self._stream.latency]
        # Some virtual devices report nonsense.
        is_known = all(0 <= each < 5 for each in latencies_s)
        self.latency_s: float | None = sum(latencies_s) if is_known else None

    def start(self) -> None:
        try:
            self._stream.start()
        except self._sd.PortAudioError as error:
            raise self._refusal(error) from None

    def has_finished(self, waited_s: float) -> bool:
        """Whether all the audio that was asked for has come. Raises if it never will.

        Time is counted in the caller's waits, so that suspending this process is no fault.
        """
        frames, is_active = self._callback.frames, False
        with suppress(self._sd.PortAudioError):
            is_active = self._stream.active
        self._idle_s = self._idle_s + waited_s if frames == self._seen_frames else 0.0
        self._seen_frames = frames
        if self._error:
            raise FirbeamError(
                f"The audio callback failed with {self._error!r}. Please report this as a bug."
            ) from self._error
        if is_active and self._idle_s < self._stall_s:
            return False
        if self._is_complete:
            return True
        self._is_lost = True
        raise FirbeamError(
            f"{self._name} stopped delivering audio. Check that it is plugged in, and that its "
            "sound server is running."
        )

    def wait_for_last_block(self) -> None:
        """A callback that is told to stop still takes one more, unless its device has gone."""
        deadline = time.monotonic() + self._stall_s
        while not (self._is_complete or self._is_closed or self._is_lost or self._error):
            if time.monotonic() > deadline:
                self._is_lost = True
            time.sleep(_POLL_S)

    def close(self) -> None:
        """Once a device has vanished, PortAudio may never return from closing it, or from exit.

        Any other device gets ample time, since leaving Python in the midst of this crashes it.
        """
        # The closer holds all of `self`, and so the memory that a callback in C works on.
        closer = threading.Thread(target=lambda: self._stream.close(), daemon=True)
        closer.start()
        closer.join(_CLOSE_LOST_S if self._is_lost else _CLOSE_S)
        self._is_closed = True
        if closer.is_alive():
            atexit.unregister(self._sd._exit_handler)

    @property
    def _is_complete(self) -> bool:
        in_c = self._callback.in_c
        return self._has_ended or bool(in_c and getattr(in_c.state, "is_complete", False))

    def _open(self, kind: str, **settings: Any) -> Any:
        """Only the base of sounddevice's streams takes a function in C, as rtmixer gives it one."""
        sd, in_c = self._sd, self._callback.in_c
        if in_c and hasattr(sd, "_StreamBase"):
            return sd._StreamBase(kind, callback=in_c.function, userdata=in_c.state, **settings)
        if kind == "duplex":
            return sd.Stream(callback=self._on_block, **settings)
        return sd.InputStream(
            callback=lambda indata, *rest: self._on_block(indata, None, *rest), **settings
        )

    def _on_block(
        self, indata: Block, outdata: Block | None, frames: int, times: Any, status: Any
    ) -> None:
        try:
            if self._callback.run(indata, outdata, status):
                return
        except Exception as error:  # sounddevice would only print it
            self._error = error
            if outdata is not None:
                outdata.fill(0)
            raise self._sd.CallbackAbort from None
        self._has_ended = True
        raise self._sd.CallbackStop

    def _refusal(self, error: Exception) -> FirbeamError:
        return FirbeamError(
            f"Cannot open {self._name}: {error}. Close what else is using it, or try "
            "--device-rate and --device-channels."
        )
