"""Blocks of samples to a file or pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO, FileIO
from pathlib import Path
from typing import TypeAlias

import numpy as np

from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM, decode
from firbeam.core.audio.pcm import Block, Encoding, PcmFormat
from firbeam.core.audio.wav_header import make_header
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import FirbeamError, InputError, collected_warnings, warn
from firbeam.core.files.output import append, is_regular, whole_file, write_all, writing

Write: TypeAlias = Callable[[Block], None]

_OTHER_FORMATS = ".aac .aif .aiff .au .caf .flac .m4a .mp3 .oga .ogg .opus .pcm .raw .w64".split()  # noqa: SIM905


class WavWriter:
    """Writes WAV that is complete after every block, so that a crash loses nothing."""

    def __init__(
        self, file: FileIO, format: PcmFormat, *, is_stream: bool = False, has_header: bool = True
    ) -> None:
        self.file, self._format = file, format
        self._is_stream = is_stream or not is_regular(file)
        header = make_header(format, None if self._is_stream else 0) if has_header else b""
        self._start = self._end = len(header)
        write_all(file, header)

    def write(self, block: Block) -> None:
        data = self._format.encoding.encode(block)
        if self._is_stream:
            append(self.file, data)
            return
        self.file.seek(self._end)
        # Chunks are padded to an even length. The next block overwrites the pad.
        append(self.file, data + bytes((self._end + len(data)) % 2))
        self._end += len(data)
        # Only now, so that the header never claims what a full disk did not take.
        self.file.seek(0)
        frames = (self._end - self._start) // self._format.frame_bytes
        write_all(self.file, make_header(self._format, frames))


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
    is_precious: bool = False,
) -> Iterator[Write]:
    """Yield a function that appends a block to a file, or to standard output for "-".

    A file appears whole or not at all. It is 24-bit FLAC if so named, and otherwise float WAV.
    With no `header` it holds the bare samples. If the audio `is_precious`, a failure keeps what
    has been written.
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
    file = _flac(path, format, is_precious) if is_flac else _wav(path, format, header, is_precious)
    with file as write:
        yield write if sample.is_float else watch_and_write
    if clipped:
        warn(
            f"{clipped} samples of the output were clipped, by up to {to_db(peak):.1f} dB. "
            "Write float WAV to keep them."
        )


@contextmanager
def _wav(path: FilePath, format: PcmFormat, header: bool, is_precious: bool) -> Iterator[Write]:
    if path != STANDARD_STREAM:
        if header:
            check_wav_name(path)
        empty = len(make_header(format, 0)) if header else 0
        output = whole_file(path, lambda scratch: is_precious and scratch.stat().st_size > empty)
        with output as scratch, FileIO(scratch, "w") as file:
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
def _flac(path: FilePath, format: PcmFormat, is_precious: bool) -> Iterator[Write]:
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

    with whole_file(path, lambda scratch: is_precious and _holds_audio(scratch)) as scratch:
        try:
            with soundfile.SoundFile(scratch, "w", *layout, format="FLAC") as file:
                yield write
            # libsndfile does not report a failure to write the last frames, or their count.
            is_whole = not frames or (
                soundfile.info(scratch).frames == frames
                and len(soundfile.read(scratch, start=frames - 1)[0]) == 1
            )
        except (soundfile.LibsndfileError, AssertionError):
            is_whole = False
        if not is_whole:
            raise FirbeamError(f"Cannot write {path}. Check the disk and its free space.")


def _holds_audio(path: Path) -> bool:
    with suppress(InputError), collected_warnings(), ExitStack() as stack:
        return next(decode(path, None, stack).blocks, None) is not None
    return False
