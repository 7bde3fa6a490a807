"""A chain's tables as constants in C. They are what native/structs.py makes of the same records."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firbeam.runtime.native.library import declare, ffi
from firbeam.runtime.native.structs import as_array
from firbeam.runtime.stages.chain_tables import ChainTables, Link

_COLUMNS = 100
_INDENT = "    "
_POINTER_BYTES = 4  # on a microcontroller
_NOT_FINITE = {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}


class _Code(str):
    """A value that is C already."""


class CTables:
    """The definitions, each after those that it points at. Equal tables are stored once.

    `bytes` is their size on a 32-bit core: under "fir", under each stage's C name, and "chain".
    """

    def __init__(self, tables: ChainTables, name: str) -> None:
        self.bytes: Counter[str] = Counter()
        self._definitions: list[str] = []
        self._names: dict[tuple[str, str], str] = {}
        declare("chain.h")
        self._owner = "fir"
        fir = self._value(ffi.typeof("fb_fir_tables *"), tables.fir, "fir")
        self._owner = "chain"
        stft = self._value(ffi.typeof("fb_stft_tables *"), tables.stft, "stft")
        links = [self._link(link) for link in tables.links]
        self._owner, kind = "chain", ffi.typeof("fb_chain_tables")
        fields = tables._asdict() | {"fir": fir, "stft": stft, "links": links}
        whole = self._value(kind, SimpleNamespace(**fields), "chain")
        self.bytes["chain"] += _size(kind)
        self.text = "\n\n".join([*self._definitions, f"const fb_chain_tables {name} = {whole};"])

    def _link(self, link: Link) -> Link:
        self._owner = name = link.kind
        declare(f"{name}.h")
        tables = self._value(ffi.typeof(f"fb_{name}_tables *"), link.tables, name)
        return Link(_Code(f"&fb_{name}_stage"), tables)

    def _value(self, kind: Any, value: Any, path: str) -> _Code:
        if isinstance(value, _Code):
            return value
        if kind.kind == "struct":
            return _block(
                f".{name} = {self._value(field.type, getattr(value, name), f'{path}_{name}')}"
                for name, field in kind.fields
            )
        if kind.kind == "array":
            return self._items(kind.item, value, path)
        if kind.kind == "pointer":
            return _Code("NULL" if value is None else self._pointer(kind.item, value, path))
        if kind.cname in ("float", "double"):
            return _Code(_literals(np.array([value], "f4" if kind.cname == "float" else "f8"))[0])
        return _Code(int(value))

    def _items(self, kind: Any, values: Any, path: str) -> _Code:
        return _block(self._value(kind, each, f"{path}_{n}") for n, each in enumerate(values))

    def _pointer(self, item: Any, value: Any, path: str) -> str:
        if (array := as_array(item.cname, value)) is not None:
            return self._numbers(item.cname, array, path)
        if type(value) not in (list, tuple):
            return "&" + self._define(item.cname, path, self._value(item, value, path), _size(item))
        if not value:
            return "NULL"
        items = self._items(item, value, path)
        return self._define(item.cname, path, items, len(value) * _size(item), count=len(value))

    def _numbers(self, c_type: str, array: NDArray[Any], path: str) -> str:
        """Groups of lanes are written as plain numbers, since their type depends on the CPU."""
        plain, cast = c_type, ""
        if array.dtype.names:
            array, cast = array.ravel().view(array.dtype[0].base), f"(const {c_type} *)"
            plain = "float" if array.dtype.kind == "f" else "int32_t"
        numbers = array.ravel() if array.size else np.zeros(1, array.dtype)  # C has no empty array
        words = _literals(numbers)
        across = (_COLUMNS - len(_INDENT)) // (max(map(len, words)) + len(", "))
        lines = _block(", ".join(words[at : at + across]) for at in range(0, len(words), across))
        return cast + self._define(plain, path, lines, numbers.nbytes, count=len(words))

    def _define(self, c_type: str, name: str, value: str, size: int, count: int = 0) -> str:
        if (c_type, value) not in self._names:
            self._names[c_type, value] = name = f"the_{name}"
            self.bytes[self._owner] += size
            length = f"[{count}]" if count else ""
            self._definitions.append(f"static const {c_type} {name}{length} = {value};")
        return self._names[c_type, value]


def _block(items: Iterable[str]) -> _Code:
    return _Code("{\n" + textwrap.indent("".join(f"{item},\n" for item in items), _INDENT) + "}")


def _literals(numbers: NDArray[Any]) -> list[str]:
    """The shortest that read back exactly."""
    suffix = "F" if numbers.dtype == np.float32 else ""
    with np.printoptions(legacy=False):
        return [_NOT_FINITE.get(word, word + suffix) for word in numbers.astype(str).tolist()]


def _size(kind: Any) -> int:
    if kind.kind == "struct":
        return sum(_size(field.type) for _, field in kind.fields)
    if kind.kind == "array":
        return int(kind.length) * _size(kind.item)
    return _POINTER_BYTES if kind.kind == "pointer" else int(ffi.sizeof(kind))
