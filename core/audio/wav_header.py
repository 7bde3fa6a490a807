"""The header of a WAV file or stream: RIFF, the big-endian RIFX, and RF64.

libsndfile cannot do this job. It stops without a word at a length that was never filled in or has
passed 4 GiB, it writes no WAV to a pipe, and its RF64 files are empty after a crash.
"""

import io
import re
import struct
from dataclasses import dataclass, replace
from typing import BinaryIO

from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.core.files.output import is_regular

MAX_RIFF_BYTES = 2**32 - 1  # also what stands for a length that is not known, or is in `ds64`

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_BYTE_ORDERS = {b"RIFF": "<", b"RIFX": ">", b"RF64": "<", b"BW64": "<"}
_MAX_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"\w[ -~]{3}")
# What taggers append, and a second file. Samples cannot be expected to spell out so much.
_TAGS = re.compile(rb"ID3[\2-\4]\0.[\0-\x7f]{4}|APETAGEX|RIFF.{4}WAVE", re.DOTALL)
_ID3V1_BYTES = 128
_MAX_PIPED_METADATA = 2**24


@dataclass(frozen=True)
class WavHeader:
    format: PcmFormat
    data_bytes: int | None  # None: the samples run to the end
    is_24_in_32: bool = False
    extra_bytes: int = 0  # that the RIFF length claims after the samples


def is_wav(start: bytes) -> bool:
    return start[:4] in _BYTE_ORDERS and start[8:12] == b"WAVE"


def read_header(file: BinaryIO) -> WavHeader | None:
    """Read up to the first sample. None unless this is a WAV of plain integers or floats."""
    if not is_wav(start := file.read(12)):
        return None
    order = _BYTE_ORDERS[start[:4]]
    chunks: dict[bytes, bytes] = {}
    left = struct.unpack_from(f"{order}I", start, 4)[0] - 4
    try:
        for _ in range(_MAX_CHUNKS):
            name, size = struct.unpack(f"{order}4sI", file.read(8))
            if name == b"data":
                if b"ds64" in chunks:
                    total, size = struct.unpack_from("<QQ", chunks[b"ds64"])
                    left += total - MAX_RIFF_BYTES
                header = _describe(chunks[b"fmt "], order, size, left - 8 - size)
                return header and _corrected(file, header, size)
            left -= 8 + size + size % 2
            chunks[name] = file.read(min(size, 64))
            _skip(file, size + size % 2 - len(chunks[name]))
    except (struct.error, KeyError):
        pass
    return None


def read_on(pipe: BinaryIO, header: WavHeader) -> bytes:
    """At a pipe's stated length: the samples that show it to be too short, or else nothing."""
    rest = pipe.read(9)
    if _CHUNK_NAME.match(head := rest.removeprefix(b"\0")) or head.startswith((b"ID3", b"TAG")):
        rest += pipe.read(_MAX_PIPED_METADATA)
    return b"" if _is_metadata(io.BytesIO(rest), header) else rest


def make_header(format: PcmFormat, frames: int | None) -> bytes:
    """The header for so many frames, or for a stream of unknown length.

    A file's header always has the same size, so that it can be rewritten as the file grows: a
    `JUNK` chunk holds the place of the `ds64` chunk that turns it into RF64.
    """
    encoding, rate_hz, frame_bytes = format.encoding, format.sample_rate_hz, format.frame_bytes
    tag, extension = (_FLOAT, bytes(2)) if encoding.is_float else (_INTEGER, b"")
    fields = tag, format.channels, rate_hz, rate_hz * frame_bytes, frame_bytes, 8 * encoding.width
    chunks = _chunk(b"fmt ", struct.pack("<HHIIHH", *fields) + extension)
    if encoding.is_float:  # every format but integer PCM must state its frames
        count = MAX_RIFF_BYTES if frames is None else min(frames, MAX_RIFF_BYTES)
        chunks += _chunk(b"fact", struct.pack("<I", count))
    kind, riff_bytes, data_bytes = b"RIFF", MAX_RIFF_BYTES, MAX_RIFF_BYTES
    if frames is not None:
        size = frames * frame_bytes
        total = len(b"WAVE" + _chunk(b"JUNK", bytes(28)) + chunks) + 8 + size + size % 2
        if total < MAX_RIFF_BYTES:
            riff_bytes, data_bytes, first = total, size, _chunk(b"JUNK", bytes(28))
        else:
            kind, first = b"RF64", _chunk(b"ds64", struct.pack("<QQQI", total, size, frames, 0))
        chunks = first + chunks
    riff, data = struct.pack("<4sI", kind, riff_bytes), struct.pack("<4sI", b"data", data_bytes)
    return riff + b"WAVE" + chunks + data


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body


def _skip(file: BinaryIO, count: int) -> None:
    while count > 0 and (data := file.read(min(count, 2**20))):
        count -= len(data)


def _describe(fmt: bytes, order: str, data_bytes: int, extra_bytes: int) -> WavHeader | None:
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", fmt)
    if tag == _EXTENSIBLE:
        valid_bits, tag = struct.unpack_from(f"{order}H4xI", fmt, 18)
        bits = valid_bits or bits
    width = frame_bytes // channels if channels else 0
    if width not in {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(tag, ()) or bits > 8 * width:
        return None
    format = PcmFormat(Encoding(tag == _FLOAT, width, order), channels, rate_hz)
    return WavHeader(format, data_bytes, (tag, bits, width) == (_INTEGER, 24, 4), extra_bytes)


def _corrected(file: BinaryIO, header: WavHeader, stated: int) -> WavHeader:
    """With no length, if its writer could not know it, or never came back to correct it."""
    # ffmpeg writes 4 GiB for an unknown length, and sox and arecord about 2 GiB.
    is_wrong = stated == 0 or any(abs(stated - limit) <= 2**16 for limit in (2**31, 2**32))
    if is_regular(file):
        start = file.tell()
        if start + stated <= file.seek(0, io.SEEK_END):
            file.seek(start + stated)
            is_wrong = not _is_metadata(file, header)
        file.seek(start)
    return replace(header, data_bytes=None) if is_wrong else header


def _is_metadata(file: BinaryIO, header: WavHeader) -> bool:
    """Whether the rest of a file is no samples.

    Four bytes of samples often read as a chunk's name. So the chunks must also lead from one to the
    next, and end where the file or its RIFF length does.
    """
    at, end = file.tell(), file.seek(0, io.SEEK_END)
    riff_end = at + header.extra_bytes
    if end - at < 8:
        return True
    for number in range(_MAX_CHUNKS):
        file.seek(at)
        if (head := file.read(13)).startswith(b"\0"):  # the pad, which some writers leave out
            at, head = at + 1, head[1:]
        if _TAGS.match(head) or (head.startswith(b"TAG") and end - at == _ID3V1_BYTES):
            return True
        if len(head) < 8 or not _CHUNK_NAME.match(head):
            return number > 0 and len(head) < 8
        at += 8 + struct.unpack_from(f"{header.format.encoding.byte_order}I", head, 4)[0]
        if riff_end - at in (0, 1):
            return True
        if at > end:
            break
    return False
