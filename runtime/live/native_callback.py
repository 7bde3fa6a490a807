"""The audio callback in C, which PortAudio calls without Python. So no thread can hold it up."""

import threading
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from firbeam.core.audio.pcm import Block
from firbeam.runtime.chain import Chain, loop_of
from firbeam.runtime.live.callback import Callback, Crossfade, NumpyCallback
from firbeam.runtime.live.ring import MAX_WRITE_FRAMES
from firbeam.runtime.live.stream import InC
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.native.structs import pointer_to
from firbeam.runtime.stages.native_loop import NativeLoop


def callback_for(chain: Chain, mic_channels: Sequence[int], **settings: Any) -> Callback:
    """In C if the chain is."""
    kind = NativeCallback if isinstance(loop_of(chain), NativeLoop) else NumpyCallback
    return kind(chain, mic_channels, **settings)


def _field(name: str) -> Any:
    """An attribute that lives in the `fb_live`."""
    return property(
        lambda self: getattr(self._live, name), lambda self, value: setattr(self._live, name, value)
    )


class NativeCallback(Callback):
    dropouts, non_finite_samples = _field("dropouts"), _field("non_finite_samples")
    busy_s, is_stopping = _field("busy_s"), _field("is_stopping")

    def run(self, indata: Block, outdata: Block | None, dropout: object) -> bool:
        """As PortAudio would call it, between two updates."""
        self.update()
        heard = pointer_to(np.ascontiguousarray(indata, np.float32))
        played = ffi.NULL if outdata is None else pointer_to(outdata)
        is_over = self._function(heard, played, len(indata), ffi.NULL, bool(dropout), self._live)
        self.update()
        return not is_over

    def update(self) -> None:
        with self._updating:
            if self._offered:
                self._follow_crossfade(*self._offered)
            if not self._offered and self.next_beams:
                self._offer(self.next_beams.pop())
            _loop(self.newest_chain).collect()

    def _prepare(self) -> None:
        self._function = library("live.h").fb_live_callback
        self._columns = self._mics.astype(np.intc), self._unused.astype(np.intc)
        self._faded = np.full((MAX_WRITE_FRAMES, self.chain.channels), 0, np.float32)
        fields = {
            "chain": _loop(self.chain).state,
            "ring": self.ring.c_fields,
            "input_channels": self._channels[0],
            "output_channels": self._channels[1],
            "mic_columns": pointer_to(self._columns[0], "int"),
            "unused_columns": pointer_to(self._columns[1], "int"),
            "most_frames": MAX_WRITE_FRAMES,
            "faded": pointer_to(self._faded),
            "wanted": self._wanted,
        }
        fields |= self._joiner.c_fields() if self._joiner else {}
        self._live = ffi.new("fb_live *", fields)
        self.in_c = InC(self._function, self._live)
        self.swaps = 0
        self._offered: tuple[Crossfade, Any] | None = None
        self._updating = threading.Lock()  # the audio thread never takes it

    def _offer(self, fade: Crossfade) -> None:
        fields = [_loop(fade.chain).state, pointer_to(fade.shares), len(fade.shares), 0]
        self._offered = fade, ffi.new("fb_crossfade *", fields)
        self._live.fade = self._offered[1]

    def _follow_crossfade(self, fade: Crossfade, in_c: Any) -> None:
        """Catch up with the audio thread, which may have begun it, or even ended it."""
        is_over = not self._live.fade
        if in_c.done and not self._fade:
            _loop(self.chain).collect()
            _loop(fade.chain).inherit(_loop(self.chain))
            self._fade = fade
        if is_over:
            self.chain, self._fade, self._offered = fade.chain, None, None
            self.swaps += 1


def _loop(chain: Chain) -> NativeLoop:
    return cast(NativeLoop, loop_of(chain))
