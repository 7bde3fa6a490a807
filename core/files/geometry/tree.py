"""Positions from any tree of settings: the mics are a list of things with an x and a y.

A point is a table with keys for the axes, or a few numbers under a key such as `position`.
Points at the same path form a group, and the group that looks most like mics is taken.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.columns import LABEL, Row, axis_named, under_headings, unlabelled
from firbeam.core.files.geometry.geometry import NUMBER, Geometry
from firbeam.core.files.geometry.units import in_stated_unit, unit_named

_MOST_KEYS = 100
_PLACE = r"pos(ition)?|geom(etry)?|coord(inate)?|loc(ation)?|point|xyz|^mu"
_THING = r"mic(rophone)?|sensor|element|capsule|array"
_ENDING = r"s?[-_ \d]*([cm]?m)?$"
_LIST = re.compile(f"(({_PLACE})s?|({_THING})s)(_[cm]?m)?")
_OTHER = re.compile(  # a design file repeats its positions in its spec
    r"(spec|\w*_channel|orientation|rotation|direction|origin|target|source|(loud)?speaker|camera)s?"
    rf"([-_ ]?({_PLACE}))?{_ENDING}"
)


class _Point(NamedTuple):
    path: tuple[str, ...]
    trail: tuple[str | int, ...]  # the path, with each place in a list
    cells: dict[str, Any] | list[Any]
    labels: dict[str, Any]


def from_tree(tree: Any, comments: list[str]) -> Geometry | None:
    groups: dict[tuple[str, ...], list[_Point]] = {}
    for point in _points(tree, _Point((), (), {}, {})):
        groups.setdefault(point.path, []).append(point)
    if not groups:
        return None
    mics = _likeliest(groups)
    geometry, remarks = _positions(mics)
    if sum(len(set(steps)) > 1 for steps in zip(*(mic.trail for mic in mics), strict=False)) > 1:
        geometry = geometry.doubting("Its mics are from several lists. Keep those of one array.")
    endings = (re.search(r"[cm]m$|(?<=[-_ (])\w+\)?$|$", key[-20:]) for key in mics[0].path)
    remarks += [ending[0] for ending in endings if ending and unit_named(ending[0])]
    match tree:
        case {"raw": {"fs": rate_hz, "nchannels": count}, "mapping": {"map": channels}}:  # ODAS
            stream = {"sample_rate_hz": rate_hz, "channels": count, "mic_channels": channels}
            geometry = replace(geometry, stream=stream)
    return in_stated_unit(geometry, [*remarks, *_remarks(tree), *comments])


def _points(value: Any, at: _Point) -> list[_Point]:
    if isinstance(value, dict):
        return _with_axes(value, at) if any(map(axis_named, value)) else _under_keys(value, at)
    if isinstance(value, str) and len(words := value.replace(",", " ").split()) > 1:
        value = words if NUMBER.fullmatch(words[0]) else None
    if not isinstance(value, list):
        return []
    key, above = ("", "", *at.path)[-1], ("", "", *at.trail)[-2]
    is_named = not at.path or re.search(f"{_PLACE}|{_THING}", key) or _LIST.fullmatch(str(above))
    if all(map(_is_scalar, value)) and any(NUMBER.fullmatch(str(each)) for each in value):
        return [at._replace(cells=value)] if is_named else []
    found = [_points(item, at._replace(trail=(*at.trail, n))) for n, item in enumerate(value)]
    if is_named and any(found) and [] in found:
        raise InputError(f"entry {found.index([]) + 1} of '{key[:40]}' has no position. Give it.")
    return [point for points in found for point in points]


def _with_axes(table: dict[str, Any], at: _Point) -> list[_Point]:
    """One point, or a list for each axis. Another number may be a missing axis, so it is kept."""
    axes = {key: item for key, item in table.items() if axis_named(key)}
    if all(map(_is_scalar, axes.values())):
        more = {k: x for k, x in table.items() if LABEL.fullmatch(k) or NUMBER.fullmatch(str(x))}
        return [at._replace(cells=more | axes)]
    lengths = {len(item) if isinstance(item, list) else 0 for item in axes.values()}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError("x, y and z should be lists of one length, with a number for each mic.")
    return [
        at._replace(trail=(*at.trail, n), cells=dict(zip(axes, mic, strict=True)))
        for n, mic in enumerate(zip(*axes.values(), strict=True))
    ]


def _under_keys(table: dict[str, Any], at: _Point) -> list[_Point]:
    """Keys that each hold one point are the names of mics, unless one says what it holds."""
    labels = at.labels | {key: table[key] for key in ("id", "index", "channel") if key in table}
    found = {
        key: _points(item, _Point((*at.path, key), (*at.trail, key), {}, labels))
        for key, item in table.items()
        if not _OTHER.match(key)
    }
    names = [key for key, points in found.items() if len(points) == 1]
    for key in names if len(names) > 1 and not any(map(_LIST.fullmatch, names)) else ():
        (point,) = found[key]
        path = (*at.path, *point.path[len(at.path) + 1 :])
        found[key] = [point._replace(path=path, labels={"name": key} | point.labels)]
    return [point for points in found.values() for point in points]


def _likeliest(groups: dict[tuple[str, ...], list[_Point]]) -> list[_Point]:
    """The group that no other beats in any respect."""

    def merits(path: tuple[str, ...]) -> set[str]:
        is_named = not path or re.search(f"({_PLACE}|{_THING}){_ENDING}", path[-1][-40:])
        signs = {"named": is_named, "mic": is_named and "mic" in "".join(path)}
        return {name for name, holds in (signs | {"many": groups[path][1:]}).items() if holds}

    best, *others = sorted(groups, key=lambda path: -len(merits(path)))
    for other in others:
        if not merits(other) < merits(best):
            first, second = (".".join(path)[-60:] for path in (best, other))
            raise InputError(f"both '{first}' and '{second}' may be the mics. Keep one of them.")
    return groups[best]


def _positions(mics: list[_Point]) -> tuple[Geometry, list[str]]:
    if all(
        isinstance(mic.cells, list) and (len(mics) == 1 or isinstance(mic.trail[-1], int))
        for mic in mics
    ):
        rows = [Row(f"list {n}", list(map(str, mic.cells))) for n, mic in enumerate(mics, 1)]
        return unlabelled(rows), []
    tables = [mic.labels | _by_axis(mic.cells) for mic in mics]
    keys = list(dict.fromkeys(key for table in tables for key in table))[:_MOST_KEYS]
    cells = ([str(mic.get(key, "")).strip() for key in keys] for mic in tables)
    geometry, remarks = under_headings(keys, [Row(f"mic {n}", c) for n, c in enumerate(cells, 1)])
    return replace(geometry, layout=".".join(mics[0].path[-2:])[:60] or "x, y, z"), remarks


def _by_axis(cells: dict[str, Any] | list[Any]) -> dict[str, Any]:
    if isinstance(cells, list) and len(cells) > 3:
        raise InputError(f"a position has {len(cells)} numbers. Give its x, y and z.")
    return dict(zip("xyz", cells, strict=False)) if isinstance(cells, list) else cells


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _remarks(value: Any) -> Iterator[str]:
    """Each text that may state the unit. Refuses those that make the points something else."""
    for item in value if isinstance(value, list) else ():
        yield from _remarks(item)
    for key, item in value.items() if isinstance(value, dict) else ():
        said = f"{key}: {item}" if _is_scalar(item) or key in ("order", "axes", "columns") else ""
        axes = re.findall("[xyz]", said[len(key) :].lower()[:40])
        if key in ("order", "axes", "columns") and axes != list("xyz"[: len(axes)]):
            raise InputError(f"'{key}' puts the axes in another order. Give each mic as x, y, z.")
        if re.fullmatch(r"(?i)coordinates?(_system)?: (polar|spherical)|type: tsp", said):
            raise InputError(f"with '{said}', these are not the mics' x, y and z. Give those.")
        if said and re.search("unit|scale|comment|note|desc|title|name", key):
            yield said
        yield from _remarks(item)
