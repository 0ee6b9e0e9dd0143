"""YAML as text and structure, with the line of every key.

Scalars stay text, so a label of `1080` or `no` is not taken for a number or a boolean. Each also carries
what YAML makes of it, for a function's options that have no annotation.
"""

import unicodedata
from typing import Any

import yaml

from mxl.runtime import Scalar

from ._section import Key

MAX_DEPTH, MAX_VALUES = 32, 200_000
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MERGE, _NULL, _TEXT = (f"tag:yaml.org,2002:{each}" for each in ("merge", "null", "str"))
_RESOLVER = yaml.resolver.Resolver()


class YamlError(ValueError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def scalar(text: str) -> Scalar:
    """Text as if it stood in a file with no quotes round it."""
    return _scalar(yaml.ScalarNode(_RESOLVER.resolve(yaml.ScalarNode, text, (True, False)), text))  # type: ignore[no-untyped-call]


def _scalar(node: yaml.Node) -> Scalar:
    made = Scalar(node.value)
    try:
        made.value = node.value if node.tag == _TEXT else yaml.constructor.SafeConstructor().construct_object(node)
    except (ValueError, KeyError, AttributeError):  # such as a date that does not exist
        made.value = node.value
    return made


def parse(text: str, under: Key = ()) -> tuple[Any, dict[Key, int]]:
    try:
        _check_depth(text)
        root = yaml.compose(text, _Loader)
        builder = _Builder()
        return None if root is None else builder.build(root, under), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = "; indent with spaces, not tabs" if "\t" in "".join(text.split("\n")[line : line + 1]) else ""
        raise YamlError(line + 1, f"not valid YAML: {error.problem}{tabs}") from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise YamlError(line, f"not valid YAML: {error.reason}") from None


def _check_depth(text: str) -> None:
    """Before anything recurses."""
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise YamlError(
                getattr(event.start_mark, "line", 0) + 1, f"nested deeper than the limit of {MAX_DEPTH} levels"
            )


class _Builder:
    def __init__(self) -> None:
        self.lines: dict[Key, int] = {}
        self._count = 0

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self._count += 1
        line = node.start_mark.line + 1
        if self._count > MAX_VALUES or depth > MAX_DEPTH:
            raise YamlError(line, f"aliases expand past the limit of {MAX_VALUES} values or {MAX_DEPTH} levels")
        self.lines.setdefault(key, line)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(each, (*key, number), depth + 1) for number, each in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth + 1)
        return None if node.tag == _NULL else _scalar(node)

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value in node.value:
            line = name_node.start_mark.line + 1
            if name_node.tag == _MERGE:
                for each in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(more := self.build(each, key, depth), dict):
                        raise YamlError(line, "<< takes a mapping")
                    merged |= more
                continue
            if not isinstance(name_node, yaml.ScalarNode):
                raise YamlError(line, "a key must be plain text; if this is meant as a value, put it in quotes")
            name = unicodedata.normalize("NFC", name_node.value)
            if name in own:
                where = ".".join(map(str, (*key, name)))
                raise YamlError(
                    line, f"{where}: this key is also on line {self.lines[*key, name]}; remove or rename one"
                )
            self.lines[*key, name] = line
            own[name] = self.build(value, (*key, name), depth)
        return merged | own
