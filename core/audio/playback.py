"""Which channels of a file or device carry what the device itself plays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import FilePath
from firbeam.core.audio.channel_faults import ChannelMonitor, Finding
from firbeam.core.audio.channels import (
    Channels,
    as_option,
    counted,
    named,
    parse_channels,
)
from firbeam.core.audio.pcm import Block
from firbeam.core.dsp.decibels import from_db
from firbeam.core.errors import InputError, warn
from firbeam.core.mic_array import Array, array_presets

MOST_CHANNELS = 2

_SOUND_DB = -60  # a ReSpeaker's idle playback channel has been seen at -84 dBFS
_SOUND_S = 0.25  # so that a click as the board opens is no playback
_HINT_AFTER_S = 3.0  # by then a board whose channels have rotated is known


class EchoSource(NamedTuple):
    """Where the user says that the playback is. It is false if no echo is to be cancelled."""

    echo: bool = False
    channels: Channels | None = None  # of the file or the device, if there is one
    file: FilePath | None = None
    device: int | str | None = None

    def __bool__(self) -> bool:
        return bool(self.echo) or self.channels is not None or self.is_apart

    @property
    def is_apart(self) -> bool:
        """Whether it comes from somewhere else than the mics do."""
        return self.file is not None or self.device is not None

    def beside_mics(self, array: Array, available: int | None) -> tuple[int, ...]:
        """Its channels in the mics' own stream, which has so many if that is known."""
        if not self or self.is_apart:
            return ()
        if self.channels is not None:
            return self._listed(self.channels, "the input", available)
        fix = "Say where the playback is, with --echo-channels, --echo-file or live's --echo-input."
        if not (array.stream and (numbers := board_playback(array))):
            raise InputError(f"This array has no playback channel that firbeam knows of. {fix}")
        if available not in (None, array.stream.channels):
            raise InputError(
                f"This board has its playback on {named(numbers).lower()} of "
                f"{array.stream.channels}, but the input has {available}. {fix}"
            )
        return numbers

    def apart(self, name: str, available: int) -> tuple[int, ...]:
        """Its channels in a file or device of its own."""
        if self.channels is not None:
            return self._listed(self.channels, name, available)
        if available > MOST_CHANNELS:
            raise InputError(
                f"Found {available} channels in {name}, and a playback has 1 or 2. "
                "Say which with --echo-channels."
            )
        return tuple(range(1, available + 1))

    @staticmethod
    def _listed(channels: Channels, name: str, available: int | None) -> tuple[int, ...]:
        numbers = parse_channels(channels, each="loudspeaker")
        if len(numbers) > MOST_CHANNELS:
            raise InputError(
                f"--echo-channels lists {len(numbers)} channels. Give 1, or 2 for stereo."
            )
        if available is not None and max(numbers) > available:
            raise InputError(
                f"Found {counted(available, 'channel')} in {name}, so there is no channel "
                f"{max(numbers)}. Correct --echo-channels."
            )
        return tuple(numbers)


def board_playback(array: Array) -> tuple[int, ...]:
    """A preset's playback channels. A design keeps no preset's name, so its layout tells."""
    for name, table in array_presets().items() if array.stream else ():
        if "playback_channels" in table and _layout(Array.preset(name)) == _layout(array):
            return tuple(table["playback_channels"])
    return ()


def check_no_mic(playback: Sequence[int], mics: Sequence[int]) -> None:
    if both := [number for number in playback if number in mics]:
        raise InputError(
            f"{named(both)} cannot be both a mic and the playback: the talker would be cancelled. "
            f"The mics are on {as_option(mics)}. Correct --echo-channels or --channels."
        )


class InputMonitor:
    """Watches a stream for faults of its channels, and for playback that nothing cancels.

    The `playback` that the user named is no mic, so the search for faults hears silence there. It
    does hear a board's own, which hold mics when the board has rotated its channels.
    """

    def __init__(
        self,
        channels: int,
        sample_rate_hz: int,
        array: Array,
        mics: Sequence[int],
        playback: Sequence[int] | None,
        *,
        is_continuous: bool,
    ) -> None:
        """`playback` is None if no echo is cancelled, and empty if it comes from elsewhere."""
        self._faults = ChannelMonitor(channels, sample_rate_hz, mics, is_continuous=is_continuous)
        is_whole_board = array.stream and array.stream.channels == channels
        board = set(board_playback(array) if is_whole_board else ()) - set(mics)
        self._hidden = [number - 1 for number in playback or () if number not in board]
        self._unheeded = sorted(board) if playback is None else []
        self._rate_hz = sample_rate_hz
        self._frames = self._sounding_frames = 0

    @property
    def findings(self) -> list[Finding]:
        return self._faults.findings

    def add(self, block: Block) -> None:
        """Take in (frames, channels)."""
        if self._hidden:
            block = block.copy()
            block[:, self._hidden] = 0
        self._faults.add(block)
        if self._unheeded and len(block):
            level = block[:, np.subtract(self._unheeded, 1)].std(axis=0, dtype=float).max()
            self._sounding_frames += len(block) * bool(level > from_db(_SOUND_DB))
            self._frames += len(block)
            if self._frames >= _HINT_AFTER_S * self._rate_hz:
                self._hint()

    def finish(self) -> None:
        self._faults.finish()
        self._hint()

    def _hint(self) -> None:
        if not self._unheeded or self._sounding_frames < _SOUND_S * self._rate_hz:
            return
        numbers, self._unheeded = self._unheeded, []
        if all(finding.kind != "rotated" for finding in self.findings):
            warn(
                f"{named(numbers)} {'hold' if numbers[1:] else 'holds'} this board's playback, and "
                "something is playing. Give --echo to cancel it, or the beam passes the "
                "loudspeaker and may follow it."
            )


def _layout(array: Array) -> tuple[object, ...]:
    """All but the rate, of which a board may offer several."""
    stream = array.stream and (array.stream.channels, array.stream.mic_channels)
    return stream, array.positions_m.tolist()
