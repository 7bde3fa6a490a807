"""The recordings that a spec names, as takes that can be read more than once."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from firbeam.core.audio.channel_faults import NO_SIGNAL_DB, ChannelStatistics
from firbeam.core.audio.decoders import STANDARD_STREAM, AudioArray, open_source, source_name
from firbeam.core.audio.files import mic_channels, open_audio, raw_format, resampled
from firbeam.core.audio.pcm import Block, PcmFormat
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.decibels import to_db
from firbeam.core.dsp.stft import Stft
from firbeam.core.errors import InputError, warn
from firbeam.core.mic_array import Array
from firbeam.core.spec.tables import Recordings

_SPEECH_HZ = (300.0, 3400.0)  # where a frame's level is taken
_kept: ContextVar[tuple[ExitStack, dict[object, Path]] | None] = ContextVar("kept", default=None)


@dataclass(frozen=True)
class Take:
    """One recording of all the mics: a file or an array, or several side by side."""

    name: str
    sources: tuple[Path | AudioArray, ...]
    channels: tuple[int, ...]  # one for each mic
    recorded_channels: int
    recorded_rate_hz: int
    raw: PcmFormat | None
    sample_rate_hz: int  # what it is converted to

    def blocks(self, statistics: ChannelStatistics | None = None) -> Iterator[Block]:
        """The mics at `sample_rate_hz`. `statistics` sees all channels as they were recorded."""

        def mics(blocks: Iterator[Block]) -> Iterator[Block]:
            for block in blocks:
                if statistics:
                    statistics.add(block)
                yield block[:, np.subtract(self.channels, 1)]

        with open_audio(self.sources, None, None, None, self.raw) as audio:
            picked = replace(audio, channels=len(self.channels), blocks=mics(audio.blocks))
            yield from resampled(picked, self.sample_rate_hz).blocks

    def frame_levels_db(self, stft: Stft) -> NDArray[np.float32]:
        """The level of speech in each frame. Refuses a dead or duplicated channel."""
        statistics = ChannelStatistics(self.recorded_channels, self.recorded_rate_hz)
        hz = stft.hz(self.sample_rate_hz)
        speech = bins_in(hz, _SPEECH_HZ, (hz[1], hz[-1]), least=8)
        powers = [
            np.mean(np.abs(spectra[:, speech]) ** 2, axis=(1, 2)) / len(stft.window)
            for spectra in stft.of_blocks(self.blocks(statistics))
        ]
        if powers and statistics.levels_db.max() < NO_SIGNAL_DB:
            raise InputError(
                f"{self.name} is silent. Check the mics and the channels, and record again."
            )
        if powers and (findings := statistics.faults(self.channels)):
            raise InputError(f"In {self.name}: {findings[0].message}")
        if clipped := next(statistics.clipped(self.channels), None):
            warn(f"In {self.name}: {clipped.message} Clipping blurs what is learned.")
        return (to_db(np.concatenate([[], *powers])) / 2).astype(np.float32)


def open_takes(
    sources: Sequence[Path | AudioArray],
    table: Recordings,
    array: Array,
    sample_rate_hz: int,
    stack: ExitStack,
) -> list[Take]:
    """A file with all the mics is a take, and so is each run of files with some of them."""
    if not sources:
        return []
    names = [source_name(str(each)) for each in sources]
    sources = [_rereadable(each, stack) for each in sources]
    raw = raw_format(
        table.raw, table.raw_rate_hz, table.raw_channels, array, sample_rate_hz, len(sources)
    )
    takes = []
    for run in _runs([_channel_count(each, raw) for each in sources], table, array):
        name = names[run[0]] + (f" to {names[run[-1]]}" if len(run) > 1 else "")
        files = tuple(sources[index] for index in run)
        with open_audio(files, None, None, None, raw) as audio:
            channels = mic_channels(replace(audio, name=name), table.channels, array)
            if audio.sample_rate_hz < sample_rate_hz:
                raise InputError(
                    f"{name} is at {audio.sample_rate_hz} Hz, below the design's {sample_rate_hz} "
                    f"Hz. Record at a higher rate, or set sample_rate_hz = {audio.sample_rate_hz}."
                )
        layout = audio.channels, audio.sample_rate_hz
        takes.append(Take(name, files, tuple(channels), *layout, raw, sample_rate_hz))
    return takes


def lowest_rate_hz(table: Recordings) -> int | None:
    """Of those recordings that can tell without being used up."""
    if table.raw:
        return table.raw_rate_hz
    rates_hz = [each.sample_rate_hz for each in table.sources if isinstance(each, AudioArray)]
    for path in filter(Path.is_file, table.files):
        with open_audio(path, None, None, None) as audio:
            rates_hz.append(audio.sample_rate_hz)
    return min(rates_hz, default=None)


def recorded_mics(table: Recordings) -> int:
    """How many mics the talker's files hold, where no array says so.

    Files of one size are each a take. Mono files, or those of several sizes, are side by side.
    """
    if table.channels:
        return len(table.channels)
    if table.raw and (table.raw_channels or len(table.talker) > 1):
        counts = [table.raw_channels or 1] * len(table.talker)
    elif table.raw or any(map(_is_pipe, table.talker)):
        raise InputError(
            "With no array, the mics in piped or raw audio cannot be counted first. "
            + ("Give --raw-channels." if table.raw else "Give --channels, as in 1-4.")
        )
    else:
        counts = [_channel_count(each, None) for each in table.talker]
    return counts[0] if min(counts) == max(counts) > 1 else sum(counts)


def _runs(counts: list[int], table: Recordings, array: Array) -> Iterator[list[int]]:
    """The indices of the files of each take, given how many channels each file has."""
    needed = max(table.channels) if table.channels else array.mics
    if max(counts) < needed and sum(counts) % needed:
        needed = sum(counts)  # one take, with channels to spare or too few
    run: list[int] = []
    for index, count in enumerate(counts):
        if run and count >= needed:
            yield run
            run = []
        run.append(index)
        if sum(counts[each] for each in run) >= needed or index == len(counts) - 1:
            yield run
            run = []


def _channel_count(source: Path | AudioArray, raw: PcmFormat | None) -> int:
    with open_audio(source, None, None, None, raw) as audio:
        return audio.channels


def _is_pipe(source: Path | AudioArray) -> bool:
    return isinstance(source, Path) and (str(source) == STANDARD_STREAM or source.is_fifo())


def _rereadable(path: Path | AudioArray, stack: ExitStack) -> Path | AudioArray:
    """A pipe can be read only once, so it goes to a scratch file that lasts as long as `stack`."""
    if isinstance(path, Path) and path.match("<*array*>"):
        raise InputError(
            f"This design was learned from {path.name[1:-1]}, and its file holds no audio. To "
            "learn again, give the recordings again."
        )
    if not _is_pipe(path):
        return path
    stack, copies = _kept.get() or (stack, {})
    if path not in copies:
        copies[path] = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "piped audio"
        with open_source(str(path)) as pipe, copies[path].open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
    return copies[path]


@contextmanager
def pipes_kept() -> Iterator[None]:
    """Let several specs learn from one pipe."""
    with ExitStack() as stack:
        stack.callback(_kept.reset, _kept.set((stack, {})))
        yield
