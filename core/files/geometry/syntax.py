"""JSON, XML, YAML and configs with brackets, each as one kind of tree: dicts, lists and scalars."""

import re
from collections.abc import Iterator
from typing import Any

from firbeam.core.errors import InputError
from firbeam.core.files.text import keyed, parse, parse_json

_MOST_YAML = 100_000  # characters; its parser is slow
_JSON = re.compile(r'\s*+(\{\s*+["}]|\[\s*+[-\d\[\]{"])')
_PULSEAUDIO = re.compile(
    r"""(?m)^(?![ \t]*+;).*?mic[_-]geometry\s*+=\s*+["']?(\[[^"'a-df-z}]*|[^\s"'\\]*)"""
)
_ASSIGNMENT = re.compile(r'(?m)(^|[{;,])[ \t]*+"?[\w.-]++"?[ \t]*+=|:\s*+\(\s*+\{')
_SETTING = re.compile(r'\s*(-\s|[(){}\[\]]|"?[\w.-]+"?\s*[=:])')
_COMMENT = re.compile(r"(?:#|//)[^\n]*|/\*(?:.*?\*/|.*)", re.DOTALL)
_TOKEN = re.compile(rf'"(?:[^"\\]|\\.)*+"?|{_COMMENT.pattern}|[^\s,;"=:#(){{}}\[\]]+|[^\s,;]', re.S)


def may_be_settings(code: str) -> bool:
    """Whether text without its comments is made of tags, keys or brackets."""
    lines = [bool(_SETTING.match(line)) for line in map(str.strip, code.split("\n")) if line]
    return 2 * sum(lines) > len(lines) or bool(re.search(r"\A\s*<|[=:][\s(]*+\{|geometry=", code))


def as_tree(text: str, code: str) -> tuple[Any, list[str]]:
    """The tree, and the comments. `code` is the text without its lines of comment."""
    if text.lstrip().startswith("<"):
        comments = [part.partition("-->")[0] for part in text.split("<!--")[1:]]
        return parse("it", text, _xml, "XML"), comments
    comments = _COMMENT.findall(text)
    if _JSON.match(code):
        return parse_json("it", code), comments
    if lists := set(_PULSEAUDIO.findall(code)):
        return _pulseaudio(lists), comments
    if _ASSIGNMENT.search(code):
        return parse("it", text, _config, "as a config"), comments
    return parse("it", text, _yaml, "YAML"), comments


def _xml(text: str) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    def tree(element: Any) -> Any:
        children: dict[str, list[Any]] = {}
        for child in element:
            children.setdefault(child.tag.rpartition("}")[2].lower(), []).append(tree(child))
        parts = {tag: each[0] if len(each) == 1 else each for tag, each in children.items()}
        parts |= {key: re.sub(r"^\s*-\s+", "-", item) for key, item in element.attrib.items()}
        return parts or (element.text or "").strip()

    try:
        return tree(ElementTree.fromstring(re.sub(r"(?i)^<\?xml[^>]*>", "", text.strip())))
    except DefusedXmlException:
        raise InputError("XML entities are not expanded. Write the numbers out.") from None
    except ElementTree.ParseError as error:
        raise ValueError(error) from None


def _yaml(text: str) -> Any:
    import yaml

    seen: set[int] = set()

    def tree(node: Any) -> Any:
        if node is None or isinstance(node, yaml.ScalarNode):
            return node and node.value
        if id(node) in seen:
            raise InputError("YAML's aliases are not expanded. Write the numbers out.")
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            return list(map(tree, node.value))
        return keyed("it", ((str(tree(key)), tree(item)) for key, item in node.value))

    if len(text) > _MOST_YAML:
        raise InputError(f"it is over the limit of {_MOST_YAML:,} characters for YAML. Cut it.")
    try:
        return tree(yaml.compose(text, yaml.BaseLoader))
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())[:200]) from None


def _config(text: str) -> Any:
    """ODAS's and PipeWire's: `key = value`, with any brackets, and any separators or none."""
    return _bracketed((t for t in _TOKEN.findall(text) if not _COMMENT.match(t)), "")


def _bracketed(tokens: Iterator[str], closer: str) -> Any:
    keys: dict[int, str] = {}  # by the place of their values
    values: list[Any] = []
    while (token := next(tokens, "")) != closer:
        if token in ("", ")", "]", "}"):
            raise ValueError("its brackets do not match")
        if token in "=:" and values:
            key = values.pop()
            keys[len(values)] = str(key)
        elif token in "([{":
            values.append(_bracketed(tokens, ")]}"["([{".index(token)]))
        else:
            values.append(token.strip('"'))
    return keyed("it", ((keys[n], each) for n, each in enumerate(values) if n in keys)) or values


def _pulseaudio(lists: set[str]) -> Any:
    """Its echo canceller's x,y,z,x,y,z, which may lie within another setting's text."""
    if len(lists) > 1:
        raise InputError(f"found {len(lists)} settings of mic_geometry outside comments. Keep one.")
    cells = re.findall(r"[^\s,\[\]]+", lists.pop())
    if len(cells) % 3:
        raise InputError(f"mic_geometry has {len(cells)} numbers. Give x,y,z for each mic.")
    return {"mic_geometry": {axis: cells[n::3] for n, axis in enumerate("xyz")}}
