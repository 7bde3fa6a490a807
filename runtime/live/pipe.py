"""Send the beam to standard output, for a speech recogniser or any other program."""

import threading
import time
from collections.abc import Callable, Iterable

from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.encoders import check_standard_output, encode
from firbeam.core.audio.pcm import Block, Encoding

_MOST_FRAMES = 1024  # in one write, so that a slow reader is seen to read
_PATIENCE_S = 3.0  # with a reader that takes nothing, once the audio has ended


class Pipe:
    """Writes on a thread of its own, since the reader may stall for any time."""

    def __init__(self, channels: int, rate_hz: int, encoding: str | None, *, header: bool) -> None:
        check_standard_output()
        Encoding.named(encoding or "f32")  # any refusal comes before the device is opened
        self._output = encode(STANDARD_STREAM, channels, rate_hz, encoding, header=header)
        self._blocks_sent = 0
        self._thread = threading.Thread()

    def start(self, blocks: Iterable[Block], fail: Callable[[Exception], None]) -> None:
        def send() -> None:
            try:
                with self._output as write:
                    for block in blocks:
                        for start in range(0, len(block), _MOST_FRAMES):
                            write(block[start : start + _MOST_FRAMES])
                            self._blocks_sent += 1
            except Exception as error:
                fail(error)

        self._thread = threading.Thread(target=send, daemon=True)
        self._thread.start()

    def drain(self) -> bool:
        """Wait for as long as the reader keeps reading. Return whether it took everything."""
        sent, since = self._blocks_sent, time.monotonic()
        while self._thread.is_alive() and time.monotonic() - since < _PATIENCE_S:
            self._thread.join(0.05)
            if self._blocks_sent > sent:
                sent, since = self._blocks_sent, time.monotonic()
        return not self._thread.is_alive()
