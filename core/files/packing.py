"""Large tables of numbers as short text, for design files."""

import base64
import math
import zlib
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from firbeam.core.aliases import Floats
from firbeam.core.files.schema import Model

MAX_NUMBERS = 2**24


def _pack(table: Floats) -> dict[str, Any]:
    # Like bytes compress far better side by side.
    planes = np.ascontiguousarray(table, "<f4").reshape(-1, 1).view(np.uint8).T
    text = base64.b64encode(zlib.compress(planes.tobytes())).decode()
    return {"shape": list(table.shape), "float32": text}


def _unpack(value: Any) -> Floats:
    if isinstance(value, dict):
        try:
            shape = [int(size) for size in value["shape"]]
            if min(shape) < 1:
                raise ValueError
            if (count := math.prod(shape)) > MAX_NUMBERS:
                raise MemoryError
            packed = base64.b64decode(value["float32"])
            data = zlib.decompressobj().decompress(packed, 4 * count + 1)
            planes = np.frombuffer(data, np.uint8).reshape(4, count)
            value = planes.T.copy().view("<f4").reshape(shape)
        except MemoryError:
            raise ValueError(
                f"is over the limit of {MAX_NUMBERS:,} numbers in a table. Design again from fewer "
                "mics or directions, or restore the file"
            ) from None
        except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
            raise ValueError("is damaged. Design again, or restore the file") from None
    table = np.asarray(value)
    if (
        table.dtype.kind not in "iuf"
        or not table.size
        or not -1e12 < table.min() <= table.max() < 1e12
    ):
        raise ValueError("should be a table of finite numbers. Design again, or restore the file")
    return table.astype(np.float32, copy=False).astype(float)


# Rounded on the way in as a file will round it, so that a loaded design keeps its figures.
Packed = Annotated[Floats, PlainValidator(_unpack), PlainSerializer(_pack)]


class PackedModel(Model):
    """A table with `Packed` fields."""

    @classmethod
    def _plain(cls, value: Any) -> Any:
        return value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in type(self).model_fields
        )
