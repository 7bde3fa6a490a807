"""Blocks of samples to a file or pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO, FileIO
from pathlib import Path
from typing import TypeAlias

import numpy as np

from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.pcm import Block, Encoding, PcmFormat
from firbeam.core.audio.wav_header import make_header
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import FirbeamError, InputError, warn
from firbeam.core.files.output import is_regular, whole_file, writing

Write: TypeAlias = Callable[[Block], None]

_OTHER_FORMATS = ".aac .aif .aiff .au .caf .flac .m4a .mp3 .oga .ogg .opus .pcm .raw .w64".split()  # noqa: SIM905


class WavWriter:
    """Writes WAV that is complete after every block, so that a crash loses nothing."""

    def __init__(
        self, file: FileIO, format: PcmFormat, *, is_stream: bool = False, has_header: bool = True
    ) -> None:
        self._file, self._format = file, format
        self._is_stream = is_stream or not is_regular(file)
        header = make_header(format, None if self._is_stream else 0) if has_header else b""
        self._start = self._end = len(header)
        self._write_all(header)

    def write(self, block: Block) -> None:
        data = self._format.encoding.encode(block)
        if self._is_stream:
            self._write_all(data)
            return
        self._file.seek(self._end)
        # Chunks are padded to an even length. The next block overwrites the pad.
        self._write_all(data + bytes((self._end + len(data)) % 2))
        self._end += len(data)
        # Only now, so that the header never claims what a full disk did not take.
        self._file.seek(0)
        frames = (self._end - self._start) // self._format.frame_bytes
        self._write_all(make_header(self._format, frames))

    def _write_all(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            if not self._is_stream:
                with suppress(OSError):
                    self._file.truncate(self._end)
            raise


def check_standard_output() -> None:
    if sys.stdout is None or sys.stdout.isatty():
        raise InputError("Audio cannot go to a terminal. Pipe it to a player, or name a file.")


def check_wav_name(path: FilePath) -> None:
    """Refuse a name that promises another format."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"{path} would hold WAV, not {suffix[1:]}. End its name with .wav.")


@contextmanager
def encode(
    path: FilePath,
    channels: int,
    sample_rate_hz: int,
    encoding: str | None = None,
    *,
    header: bool = True,
) -> Iterator[Write]:
    """Yield a function that appends a block to a file, or to standard output for "-".

    A file appears whole or not at all. It is 24-bit FLAC if so named, and otherwise float WAV.
    With no `header` it holds the bare samples.
    """
    suffix = Path(path).suffix.lower()
    if not header and suffix in {".wav", *_OTHER_FORMATS} - {".pcm", ".raw"}:
        raise InputError(f"With --no-header, {path} would hold bare samples. Name it .raw.")
    is_flac = suffix == ".flac"
    sample = Encoding.named(encoding or ("s24" if is_flac else "f32"))
    peak, clipped = 0.0, 0

    def watch_and_write(block: Block) -> None:
        nonlocal peak, clipped
        size = np.abs(block)
        peak, clipped = max(peak, size.max(initial=0)), clipped + int(np.count_nonzero(size > 1))
        write(block)

    format = PcmFormat(sample, channels, sample_rate_hz)
    with _flac(path, format) if is_flac else _wav(path, format, header) as write:
        yield write if sample.is_float else watch_and_write
    if clipped:
        warn(
            f"{clipped} samples of the output were clipped, by up to {to_db(peak):.1f} dB. "
            "Write float WAV to keep them."
        )


@contextmanager
def _wav(path: FilePath, format: PcmFormat, header: bool) -> Iterator[Write]:
    if path != STANDARD_STREAM:
        if header:
            check_wav_name(path)
        with whole_file(path) as scratch, FileIO(scratch, "w") as file:
            yield WavWriter(file, format, is_stream=not header, has_header=header).write
    else:
        check_standard_output()
        try:
            with FileIO(sys.stdout.fileno(), "w", closefd=False) as file:
                yield WavWriter(file, format, is_stream=True, has_header=header).write
        except BrokenPipeError:
            raise  # the reader has had enough, which needs no message
        except OSError:
            with writing("standard output"):
                raise


@contextmanager
def _flac(path: FilePath, format: PcmFormat) -> Iterator[Write]:
    import soundfile

    if format.encoding.width not in (2, 3) or format.channels > 8:
        raise InputError("FLAC holds up to 8 channels of s16 or s24. Write WAV instead.")
    layout = format.sample_rate_hz, format.channels, f"PCM_{8 * format.encoding.width}"
    try:  # in memory, so that a failure can only be the format's
        with soundfile.SoundFile(BytesIO(), "w", *layout, format="FLAC") as probe:
            probe.write(np.zeros((1, format.channels)))
    except (soundfile.LibsndfileError, AssertionError):
        raise InputError(
            f"FLAC cannot hold a sample rate of {format.sample_rate_hz} Hz. Write WAV instead."
        ) from None
    frames = 0

    def write(block: Block) -> None:
        nonlocal frames
        file.write(block)
        frames += len(block)

    try:
        with whole_file(path) as scratch:
            with soundfile.SoundFile(scratch, "w", *layout, format="FLAC") as file:
                yield write
            # libsndfile does not report a failure to write the last frames as it closes.
            if frames:
                soundfile.read(scratch, start=frames - 1)
    except (soundfile.LibsndfileError, AssertionError):
        raise FirbeamError(f"Cannot write {path}. Check the disk and its free space.") from None
