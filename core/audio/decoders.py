"""Blocks of samples from one file, pipe or array, whatever its format."""

import io
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import MAX_CHANNELS
from firbeam.core.audio.pcm import Block, Encoding, PcmFormat
from firbeam.core.audio.wav_header import WavHeader, read_header, read_on
from firbeam.core.errors import InputError, warn
from firbeam.core.files.output import is_regular

STANDARD_STREAM = "-"
RATES_HZ = range(100, 768_001)
RAW_HINT = "Raw samples need --raw."

_BLOCK_SAMPLES = 2**19
_ARECORD_BYTES = 2**31
_UNKNOWN_FRAMES = 2**63 - 1  # libsndfile's count for a stream that does not state one
# libsndfile shortens a cut file's length to fit, and says so only in its log.
_LOGGED_CUT = re.compile(
    r"(?i)(ssnd|data|riff) *: \d+ \(should be|lacks an end-of-stream|truncated"
)
# Ogg has its own order for surround sound. Encoders sort WAV's channels into it, taking them for
# loudspeakers', and libsndfile does not sort them back.
_OGG_ORDERS = {
    3: (1, 3, 2),
    5: (1, 3, 2, 4, 5),
    6: (1, 3, 2, 6, 4, 5),
    7: (1, 3, 2, 7, 6, 4, 5),
    8: (1, 3, 2, 8, 6, 7, 4, 5),
}
# libsndfile's own Vorbis, and Opus that says that its channels are no loudspeakers'.
_UNSORTED_OGG = re.compile(rb"ENCODER=libsndfile|OpusHead.{10}\xff", re.DOTALL)


@dataclass(frozen=True)
class Decoded:
    """Audio that is read as `blocks`, each (frames, channels), is iterated."""

    name: str
    channels: int
    sample_rate_hz: int
    frames: int | None  # as expected, if known
    blocks: Iterator[Block]
    files: tuple["Decoded", ...] = ()  # if it is several, side by side
    moved_to: tuple[int, ...] = ()  # where an encoder may have put each channel, counting from 1
    is_finite: bool = False  # for certain, as integers are


@dataclass(frozen=True, eq=False, repr=False)
class AudioArray:
    """Samples that stand in for a file. `sources.as_sources` makes and checks them."""

    name: str
    samples: NDArray[Any]  # (frames, channels): floats, or PCM
    sample_rate_hz: int

    def __repr__(self) -> str:
        return self.name

    def decoded(self) -> Decoded:
        (frames, channels), kind = self.samples.shape, self.samples.dtype
        kind = np.dtype("<f8") if kind.kind == "f" else kind.newbyteorder("<")
        encoding, step = Encoding(kind.kind == "f", kind.itemsize), _BLOCK_SAMPLES // channels
        parts = (self.samples[at : at + step].astype(kind) for at in range(0, frames, step))
        blocks = (encoding.decode(part.tobytes()).reshape(-1, channels) for part in parts)
        return Decoded(self.name, channels, self.sample_rate_hz, frames, blocks)


Source: TypeAlias = FilePath | AudioArray


def decode(path: Source, raw: PcmFormat | None, stack: ExitStack) -> Decoded:
    """Open a file, or standard input for "-". It closes with `stack`."""
    if isinstance(path, AudioArray):
        return path.decoded()
    name = source_name(path)
    with _reading(name):
        file = stack.enter_context(open_source(path))
        if not file.peek(1):
            raise InputError(f"There is no audio in {name}: it is empty. Check what wrote it.")
        if raw and file.peek(4)[:4] in (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"OggS"):
            raise InputError(f"Found a header in {name}, so it is not raw PCM. Leave out --raw.")
        header = WavHeader(raw, None) if raw else read_header(file)
        audio = _decode_pcm(name, file, header) if header else _decode_other(name, file, stack)
    if audio.sample_rate_hz not in RATES_HZ or not 1 <= audio.channels <= MAX_CHANNELS:
        raise InputError(
            f"Cannot read {name} as {audio.channels} channels at {audio.sample_rate_hz} Hz. The "
            f"limits are 1 to {MAX_CHANNELS} channels, and {RATES_HZ[0]} to {RATES_HZ[-1]} Hz."
        )
    return audio


def source_name(path: FilePath) -> str:
    return "standard input" if path == STANDARD_STREAM else str(path)


def is_pipe(path: FilePath) -> bool:
    """Whether what it holds can be read only once."""
    return str(path) == STANDARD_STREAM or Path(path).is_fifo()


def open_source(path: FilePath) -> io.BufferedReader:
    return _standard_input() if path == STANDARD_STREAM else Path(path).open("rb")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def _standard_input() -> io.BufferedReader:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe audio in, or name a file.")
    return open(sys.stdin.fileno(), "rb", closefd=False)


def _decode_pcm(name: str, file: io.BufferedReader, header: WavHeader) -> Decoded:
    format, size = header.format, header.data_bytes
    if size is None and is_regular(file):
        start = file.tell()
        size = file.seek(0, io.SEEK_END) - file.seek(start) or None
    frames = size // format.frame_bytes if size and format.channels else None
    chunks = _whole_frames(name, file, header)
    chunks = _left_justified(chunks, format) if header.is_24_in_32 else chunks
    blocks = (format.encoding.decode(chunk).reshape(-1, format.channels) for chunk in chunks)
    is_finite = not format.encoding.is_float
    return Decoded(
        name, format.channels, format.sample_rate_hz, frames, blocks, is_finite=is_finite
    )


def _whole_frames(name: str, file: io.BufferedReader, header: WavHeader) -> Iterator[bytes]:
    """The bytes as soon as they arrive, so that a pipe is never kept waiting for a full block."""
    format, stated = header.format, header.data_bytes
    taken, rest = 0, b""
    with _reading(name):
        for more in _sample_bytes(file, header):
            taken, data = taken + len(more), rest + more
            whole = len(data) - len(data) % format.frame_bytes
            rest = data[whole:]
            if whole:
                yield data[:whole]
    if stated is None and abs(taken - _ARECORD_BYTES) <= 2**16 and not is_regular(file):
        warn(f"The audio in {name} ended at 2 GiB, as arecord's WAV does. Use -t raw and --raw.")
    is_padded = rest == b"\0" and taken % 2 == 0
    if (stated is not None and taken < stated) or (rest and not is_padded):
        _warn_cut(name, taken // format.frame_bytes, format.sample_rate_hz)


def _sample_bytes(file: io.BufferedReader, header: WavHeader) -> Iterator[bytes]:
    block_bytes = _BLOCK_SAMPLES // header.format.channels * header.format.frame_bytes
    left = math.inf if header.data_bytes is None else header.data_bytes
    while data := file.read1(int(min(block_bytes, left))):
        yield data
        if not (left := left - len(data)) and not is_regular(file):
            more = read_on(file, header)
            yield from (more[at : at + block_bytes] for at in range(0, len(more), block_bytes))
            left = math.inf if more else 0


def _left_justified(chunks: Iterator[bytes], format: PcmFormat) -> Iterator[bytes]:
    """WAV keeps 24 bits in the top of four bytes, but ALSA's tools keep them in the bottom."""
    shift = None
    for chunk in chunks:
        words = np.frombuffer(chunk, f"{format.encoding.byte_order}i4")
        if shift is None and not np.isin(words >> 24, (0, -1)).all():
            shift = 0
        elif shift is None and (words & 255).any():
            shift = 8
        yield (words << shift).astype(words.dtype).tobytes() if shift else chunk


def _decode_other(name: str, file: io.BufferedReader, stack: ExitStack) -> Decoded:
    if not is_regular(file):
        raise InputError(
            f"Found no header of a PCM or float WAV in {name}. Send WAV, or describe raw samples "
            "with --raw."
        )
    import soundfile

    file.raw.seek(0, io.SEEK_SET)
    start = file.raw.read(512) or b""
    file.raw.seek(0, io.SEEK_SET)
    try:
        sound = stack.enter_context(soundfile.SoundFile(file.fileno(), closefd=False))
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"Cannot read {name} as audio: {error.error_string.rstrip('.')}. Give WAV, FLAC or "
            f"Ogg. {RAW_HINT}"
        ) from None
    frames = None if sound.frames == _UNKNOWN_FRAMES else sound.frames
    is_sorted = sound.format == "OGG" and not _UNSORTED_OGG.search(start)
    moved_to = _OGG_ORDERS.get(sound.channels, ()) if is_sorted else ()
    blocks = _read_sound(name, sound, frames)
    return Decoded(name, sound.channels, sound.samplerate, frames, blocks, moved_to=moved_to)


def _read_sound(name: str, sound: Any, stated: int | None) -> Iterator[Block]:
    import soundfile

    taken, failed = 0, False
    while not failed:
        block = np.full((_BLOCK_SAMPLES // sound.channels, sound.channels), np.nan, np.float32)
        try:
            block = sound.read(out=block)
        except soundfile.LibsndfileError:
            block, failed = block[~np.isnan(block[:, -1])], True  # keep what came before the fault
        if not len(block):
            break
        taken += len(block)
        yield block
    if taken < (stated or 0) or _LOGGED_CUT.search(sound.extra_info):
        _warn_cut(name, taken, sound.samplerate)


def _warn_cut(name: str, frames: int, sample_rate_hz: int) -> None:
    if frames:
        seconds = frames / sample_rate_hz
        warn(f"The audio in {name} is truncated after {seconds:.3f} s. That much was used.")
