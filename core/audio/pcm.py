"""Samples as bytes, and as floats with full scale at 1."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firbeam.core.errors import InputError

Block: TypeAlias = NDArray[np.float32]

ENCODINGS = ("u8", "s16", "s24", "s32", "f32", "f64")
MAX_SAMPLE = 1e15  # no filter can take this to infinity in float32


@dataclass(frozen=True)
class Encoding:
    """How one sample is stored."""

    is_float: bool
    width: int  # bytes
    byte_order: str = "<"

    @classmethod
    def named(cls, name: str) -> Self:
        """From a name such as s16, which ffmpeg writes as s16le and ALSA as S16_LE."""
        key = name.strip().lower()
        key = {"s24_3le": "s24", "float_le": "f32"}.get(key, key.removesuffix("le"))
        key = key if key == "s24_" else key.rstrip("_")  # ALSA's S24_LE is 4 bytes wide, not 3
        if key not in ENCODINGS:
            raise InputError(f"There is no encoding '{name}'. Choose from: {', '.join(ENCODINGS)}.")
        return cls(key[0] == "f", int(key[1:]) // 8)

    def decode(self, data: bytes) -> Block:
        if self.is_float:
            with np.errstate(over="ignore", invalid="ignore"):
                return np.frombuffer(data, f"{self.byte_order}f{self.width}").astype(np.float32)
        if self.width == 1:
            return (np.frombuffer(data, np.uint8) / 128 - 1).astype(np.float32)
        if self.width == 3:
            # Read each sample together with a neighbour's byte, then clear that byte.
            data = b"\0" + data if self.byte_order == "<" else data + b"\0"
            words = np.ndarray(len(data) // 3, f"{self.byte_order}i4", data, strides=3) & -256
        else:
            words = np.frombuffer(data, f"{self.byte_order}i{self.width}")
        samples: Block = words.astype(np.float32)
        samples *= 0.5 ** (8 * words.itemsize - 1)
        return samples

    def encode(self, samples: Block) -> bytes:
        """Little-endian bytes. Integers saturate at full scale."""
        if self.is_float:
            return samples.astype(f"<f{self.width}", copy=False).tobytes()
        full_scale = 2.0 ** (8 * self.width - 1)
        steps = np.rint(samples.ravel().astype(float) * full_scale)
        steps = steps.clip(-full_scale, full_scale - 1)
        words: NDArray[np.int32] = (steps + (full_scale if self.width == 1 else 0)).astype("<i4")
        return words.view(np.uint8).reshape(-1, 4)[:, : self.width].tobytes()


@dataclass(frozen=True)
class PcmFormat:
    """What a stream of interleaved samples holds."""

    encoding: Encoding
    channels: int
    sample_rate_hz: int

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.encoding.width


def silence_non_finite(block: Block) -> int:
    """Set to zero each sample that is NaN, infinite or as good as infinite, and count them."""
    if np.vdot(block, block) <= MAX_SAMPLE**2:
        return 0
    bad = ~(np.abs(block) <= MAX_SAMPLE)
    block[bad] = 0
    return int(np.count_nonzero(bad))
