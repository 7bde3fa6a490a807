"""Turn records of tables into the C structs whose fields have the same names.

Each field's C type says what becomes of its value:

    int, float, or an array of fixed length   as it is
    const float *, const int *                an array, flattened
    const fb_real *, fb_complex *, fb_mask *  an array whose last axis is bins, in groups
    another struct                            a record
    a pointer to another struct               a record, or a list of them

Any pointer may be None. A record may have more fields than its struct.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firbeam.runtime.native.library import LANES, ffi

REAL = np.dtype([("re", np.float32, LANES)])
COMPLEX = np.dtype([("re", np.float32, LANES), ("im", np.float32, LANES)])
MASK = np.dtype([("is_true", np.int32, LANES)])

_GROUPS = {"fb_real": REAL, "fb_complex": COMPLEX, "fb_mask": MASK}
_NUMBERS = {"float": np.float32, "double": np.float64, "int": np.intc, "int32_t": np.int32}
_ALIGNMENT = 32  # FB_ALIGNMENT

_pointed_at: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()


def as_struct(c_type: str, record: object) -> Any:
    """A pointer to a new struct, whose header is declared. It keeps all that it points at alive."""
    kept: list[Any] = []
    struct = ffi.new(f"{c_type} *", _initialiser(ffi.typeof(c_type), record, kept))
    _pointed_at[struct] = kept
    return struct


def as_array(c_type: str, values: ArrayLike) -> NDArray[Any] | None:
    """What a pointer to this type points at, or None if the type is that of a record."""
    if c_type in _GROUPS:
        return np.ascontiguousarray(grouped(values, _GROUPS[c_type]))
    return np.ascontiguousarray(values, _NUMBERS[c_type]) if c_type in _NUMBERS else None


def grouped(values: ArrayLike, kind: np.dtype[np.void]) -> NDArray[np.void]:
    """From (..., bins) to (..., groups), padded with zeros. Groups are left as they are."""
    bins = np.asarray(values)
    if bins.dtype == kind:
        return bins
    padded = np.pad(bins, [*[(0, 0)] * (bins.ndim - 1), (0, -bins.shape[-1] % LANES)])
    lanes = padded.reshape(*bins.shape[:-1], padded.shape[-1] // LANES, LANES)
    groups = np.zeros(lanes.shape[:-1], kind)
    if kind == MASK:
        groups["is_true"] = np.where(lanes, -1, 0)
    elif kind == REAL:
        groups["re"] = lanes
    else:
        groups["re"], groups["im"] = lanes.real, lanes.imag
    return groups


def ungrouped(groups: NDArray[Any], bins: int) -> NDArray[Any]:
    """From (..., groups) to (..., bins)."""
    if groups.dtype == MASK:
        lanes = groups["is_true"] != 0
    else:
        lanes = groups["re"] if groups.dtype == REAL else groups["re"] + 1j * groups["im"]
    return np.array(lanes.reshape(*groups.shape[:-1], -1)[..., :bins])


def view(pointer: Any, *shape: int) -> NDArray[Any]:
    """The numbers or groups at a pointer, without a copy."""
    name = ffi.typeof(pointer).item.cname
    kind = np.dtype(_GROUPS[name] if name in _GROUPS else _NUMBERS[name])
    memory = ffi.buffer(pointer, int(np.prod(shape)) * kind.itemsize)
    return np.frombuffer(memory, kind).reshape(shape)


def pointer_to(array: NDArray[Any], c_type: str = "float") -> Any:
    """It keeps the array alive, which must be contiguous and of that type."""
    return ffi.from_buffer(f"{c_type}[]", array)


def new_count() -> Any:
    """A whole number, `count[0]`, that C can see too."""
    return ffi.new("int64_t *")


def aligned_bytes(count: int) -> NDArray[np.uint8]:
    spare = np.zeros(count + _ALIGNMENT, np.uint8)
    return spare[-spare.ctypes.data % _ALIGNMENT :][:count]


def _initialiser(c_type: Any, value: Any, kept: list[Any]) -> Any:
    if c_type.kind == "struct":
        fields = c_type.fields
        return {name: _initialiser(at.type, getattr(value, name), kept) for name, at in fields}
    if c_type.kind == "array":
        return [_initialiser(c_type.item, each, kept) for each in value]
    if c_type.kind != "pointer":
        return value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, ffi.CData):
        kept.append(value)
        return ffi.NULL if value is None else value
    item = c_type.item
    if (array := as_array(item.cname, value)) is not None:
        memory = aligned_bytes(array.nbytes)
        memory[:] = array.ravel().view(np.uint8)
        kept.append(pointer_to(memory, item.cname))
    else:
        records = value if type(value) in (list, tuple) else [value]
        items = [_initialiser(item, each, kept) for each in records]
        kept.append(ffi.new(f"{item.cname}[]", items))
    return kept[-1]
