"""Positions from JSON: lists of numbers or of {x, y, z}, bare or under a key."""

import re
from collections.abc import Iterator
from typing import Any

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.columns import Row, axis_named, under_headings
from firbeam.core.files.geometry.geometry import Geometry, number, unlabelled
from firbeam.core.files.geometry.units import in_stated_unit
from firbeam.core.files.text import parse_json

_MOST_KEYS = 100
_ORDER_KEYS = ("order", "axes", "columns")
_POSITION_KEY = re.compile(r"mic|pos|geom|coord|locat|sensor|element|array|points|xyz|^mu$")


def from_json(text: str, comments: list[str]) -> Geometry:
    tree = parse_json("it", text)
    found = dict(_candidates(tree, ""))
    if len(found) > 1:
        first, second, *_ = (key.strip(".") for key in found)
        raise InputError(f"both '{first}' and '{second}' may be the mics. Keep one of them.")
    if not found:
        return Geometry([], "")
    ((key, value),) = found.items()
    geometry, remarks = _positions(value)
    return in_stated_unit(geometry, [*comments, *remarks, *_remarks(tree, key.rpartition(".")[2])])


def _candidates(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    is_named = not path or _POSITION_KEY.search(path.rpartition(".")[2])
    if isinstance(value, dict) and not _has_axes(value):
        if value and all(map(_has_axes, value.values())) and is_named:  # mics by name
            yield path, [{"name": name} | mic for name, mic in value.items()]
        else:
            for key, item in value.items():
                if key != "spec":  # a design file repeats its positions there
                    yield from _candidates(item, f"{path}.{key}")
    elif isinstance(value, dict | list) and value and is_named and "channel" not in path:
        yield path, value


def _has_axes(value: Any) -> bool:
    return isinstance(value, dict) and any(map(axis_named, value))


def _positions(value: Any) -> tuple[Geometry, list[str]]:
    if isinstance(value, dict):  # a list for each axis
        axes = {key: item for key, item in value.items() if axis_named(key)}
        lengths = {len(item) if isinstance(item, list) else 0 for item in axes.values()}
        if len(lengths) > 1 or 0 in lengths:
            raise InputError(
                "x, y and z should be lists of one length, with a number for each mic."
            )
        value = [dict(zip(axes, mic, strict=True)) for mic in zip(*axes.values(), strict=True)]
    if all(isinstance(mic, dict) for mic in value):
        mics = [_flat(mic) for mic in value]
        headings = list(dict.fromkeys(key for mic in mics for key in mic))[:_MOST_KEYS]
        if not any(map(axis_named, headings)):
            raise InputError("the mics have no x, y and z. Give each as in {'x': 0.04, 'y': 0}.")
        rows = [
            Row(f"mic {count}", [str(mic.get(key, "")) for key in headings])
            for count, mic in enumerate(mics, 1)
        ]
        return under_headings(headings, rows)
    lists = value if all(isinstance(row, list) for row in value) else [value]
    if len({len(row) for row in lists}) != 1 or not lists[0]:
        raise InputError("the lists differ in length. Give one [x, y, z] for each mic.")
    table = [[number(str(x), f"list {n}") for x in row] for n, row in enumerate(lists, 1)]
    return unlabelled(table), []


def _flat(mic: dict[str, Any]) -> dict[str, Any]:
    """One mic's keys, with a nested position spread out."""
    flat: dict[str, Any] = {}
    for key, value in mic.items():
        is_position = _POSITION_KEY.search(key) and isinstance(value, list | dict)
        if is_position and any(map(axis_named, flat)):
            raise InputError(f"a mic has a second position, '{key}'. Keep one of them.")
        if is_position and isinstance(value, dict):
            flat |= value
        elif is_position and len(value) <= 3:
            flat |= dict(zip("xyz", value, strict=False))
        else:
            flat[key] = value
    return flat


def _remarks(value: Any, positions_key: str) -> Iterator[str]:
    """Each key and text that may state the unit of the positions."""
    for item in value if isinstance(value, list) else ():
        yield from _remarks(item, positions_key)
    for key, item in value.items() if isinstance(value, dict) else ():
        axes = re.findall("[xyz]", str(item)[:40].lower()) if key in _ORDER_KEYS else []
        if axes != list("xyz"[: len(axes)]):
            raise InputError(f"'{key}' puts the axes in another order. Give each mic as x, y, z.")
        if not isinstance(item, dict | list):
            if re.search("unit|scale|comment|note|desc|title|name", key):
                yield f"{key}: {item}"
            continue
        if key == positions_key or _POSITION_KEY.search(key):
            yield re.sub(r"[_ ](\w{1,2})$|([cm]m)$", r" (\1\2)", key)
        yield from _remarks(item, positions_key)
