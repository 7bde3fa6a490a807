"""Positions from other programs' files: Acoular, Android, ODAS and PulseAudio. All use metres."""

import re
from typing import Any

from firbeam.core.errors import InputError
from firbeam.core.files.geometry.geometry import Geometry, number, triples
from firbeam.core.files.geometry.units import in_stated_unit

_C_COMMENT = re.compile(r"(?:#|//)[^\n]*|/\*(?:.*?\*/|.*)", re.DOTALL)


def from_xml(text: str) -> Geometry:
    """Acoular's `<pos x y z>`, or Android's `<microphone geometric_location>`."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip(), flags=re.I))
    except DefusedXmlException:
        raise InputError("XML entities are not expanded. Write the numbers out.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}. Correct it there.") from None
    positions_m: list[list[float]] = []
    layout = ""
    comments = [part.partition("-->")[0].strip() for part in text.split("<!--")[1:]]
    remarks = []
    for element in root.iter():
        tag, count = element.tag.rpartition("}")[2].lower(), len(positions_m) + 1
        keys = {key.lower(): value for key, value in element.attrib.items()}
        remarks += [
            f"{key}: {value}"
            for key, value in (keys | {tag: element.text}).items()
            if re.search("unit|scale", key)
        ]
        if tag == "pos":
            cells = {axis: "".join(keys.get(axis, "").split()) for axis in "xyz"}
            positions_m.append([number(x, f"{axis} of <pos> {count}") for axis, x in cells.items()])
            layout = "Acoular's XML"
        elif tag == "microphone":
            place = f"geometric_location of <microphone> {count}"
            positions_m.append(_point(keys.get("geometric_location", ""), place))
            layout = "Android's XML"
    geometry = Geometry(positions_m, layout, None if remarks else "metres")
    return in_stated_unit(geometry, [*remarks, *comments])


def from_odas(text: str) -> Geometry:
    """The `mu` of each of the `mics`, and the stream if `raw` and `mapping` describe it."""
    comments, text = _C_COMMENT.findall(text), _C_COMMENT.sub("", text)
    listed = re.search(r"\bmics\s*+[=:]\s*+\(((?:\s*+\{[^{}]*+\}\s*+,?)*+)\s*+\)", text)
    if not listed:
        raise InputError("cannot read ODAS's list of mics. Check its brackets.")
    positions_m = []
    for count, mic in enumerate(re.findall(r"\{[^{}]*\}", listed[1]), 1):
        positions_m.append(_point(_setting(mic, "mu") or "", f"mu of mic {count}"))
    geometry = Geometry(positions_m, "ODAS's list", "metres", stream=_odas_stream(text))
    return in_stated_unit(geometry, comments)


def from_pulseaudio(text: str) -> Geometry:
    """The `mic_geometry` of its echo canceller, which PipeWire spells `mic-geometry`."""
    active = "\n".join(
        line for line in text.split("\n") if not line.lstrip().startswith(("#", ";"))
    )
    lists = set(
        re.findall(r"""mic[_-]geometry\s*+=\s*+["']?(\[[^"'a-df-z}]*|[^\s"'\\]*)""", active)
    )
    if len(lists) != 1:
        raise InputError(f"found {len(lists)} settings of mic_geometry outside comments. Keep one.")
    values = [number(cell, "mic_geometry") for cell in re.findall(r"[^\s,\[\]]+", lists.pop())]
    if len(values) % 3:
        raise InputError(f"mic_geometry has {len(values)} numbers. Give x,y,z for each mic.")
    return Geometry(triples(values), "PulseAudio's list", "metres")


def _point(text: str, place: str) -> list[float]:
    if len(cells := re.findall(r"[^\s,]+", text)) != 3:
        raise InputError(f"{place} has {len(cells)} numbers. Give its x, y and z in metres.")
    return [number(cell, place) for cell in cells]


def _setting(text: str, name: str) -> str | None:
    """The first value of that name, without the brackets of a list."""
    match = re.search(rf"\b{name}\s*+[=:]\s*+(?:[(\[]([^()\[\]]*+)[)\]]|(\w+))", text)
    return match and (match[1] or match[2])


def _odas_stream(text: str) -> dict[str, Any] | None:
    raw = re.split(r"\braw\s*+[=:]", text, maxsplit=1)[-1]
    rate_hz, channels, mapping = (
        _setting(raw, "fS"),
        _setting(raw, "nChannels"),
        _setting(text, "map"),
    )
    if not (rate_hz and channels and mapping):
        return None
    mic_channels = re.findall(r"[^\s,]+", mapping)
    return {"sample_rate_hz": rate_hz, "channels": channels, "mic_channels": mic_channels}
