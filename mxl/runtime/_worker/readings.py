"""The types of a function's readings, from the dataclass that it returns."""

import dataclasses
import enum
import inspect
import types
import typing
from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin

DEEPEST = 4  # levels of lists and dataclasses; what lies deeper is given as text
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def schemas_of(kind: type, depth: int = 0) -> dict[str, dict[str, Any]]:
    """The JSON Schema of each field of a dataclass. It is empty for a field that may hold anything."""
    try:
        hints = typing.get_type_hints(kind)
    except Exception:  # a name that is imported only for type checkers
        hints = {}
    return {each.name: _schema(hints.get(each.name, each.type), depth + 1) for each in dataclasses.fields(kind)}


def _schema(annotation: Any, depth: int) -> dict[str, Any]:
    origin, arguments = get_origin(annotation), [each for each in get_args(annotation) if each is not type(None)]
    if origin in (types.UnionType, typing.Union):
        return _schema(arguments[0], depth) if len(arguments) == 1 else {}
    if origin is Literal or (inspect.isclass(annotation) and issubclass(annotation, enum.Enum)):
        values = [each.value if isinstance(each, enum.Enum) else each for each in arguments or annotation]
        return {"enum": values} if values and all(type(each) in _TYPES for each in values) else {}
    if depth < DEEPEST and origin in (list, tuple, Sequence):
        members = [_schema(each, depth + 1) for each in arguments if each is not ...]
        return {"type": "array", "items": members[0] if members and members.count(members[0]) == len(members) else {}}
    if not inspect.isclass(annotation):
        return {}
    if depth < DEEPEST and dataclasses.is_dataclass(annotation):
        return {"type": "object", "properties": schemas_of(annotation, depth)}
    return next(({"type": name} for kind, name in _TYPES.items() if issubclass(annotation, kind)), {})
