"""From the schemas of a function's parameters and readings to a control class."""

import contextlib
import math
import re
import zlib
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from nmos import Json
from nmos.model import BLOCK, ControlClass, Datatype, Element, Property

from ...engine import MAX_TEXT
from ...graph import Function

Schema = Mapping[str, Any]
_PRIMITIVES = {"boolean": "NcBoolean", "integer": "NcInt64", "number": "NcFloat64", "string": "NcString"}
_INT64 = 2**63


@dataclass(frozen=True)
class Shape:
    """One parameter or reading, as MS-05-02 has it. `choices` are an enum's values, by their numbers."""

    type: str | None
    choices: Mapping[int, Any] = field(default_factory=dict)
    fields: Mapping[str, tuple[str, "Shape"]] = field(default_factory=dict)  # of a struct, by their names in it
    item: "Shape | None" = None  # of a sequence
    datatype: Datatype | None = None

    def shown(self, value: Any) -> Any:
        """The function's value as the property's. A reading that is not of its declared type is null."""
        if self.item is not None:
            return [self.item.shown(each) for each in value] if isinstance(value, list) else None
        if self.choices:
            return next((number for number, each in self.choices.items() if _is_same(each, value)), None)
        if self.fields:
            given = isinstance(value, dict)
            return {name: each.shown(value.get(key)) for name, (key, each) in self.fields.items()} if given else None
        match self.type, value:
            case (None, _) | ("NcBoolean", bool()) | ("NcString", str()):
                return value
            case "NcInt64", int() | float() if -_INT64 <= value < _INT64 and value == int(value):
                return int(value)
            case "NcFloat64", int() | float():
                with contextlib.suppress(OverflowError):
                    return float(value)
        return None

    def taken(self, value: Any) -> Any:
        """The property's value as the function's."""
        return self.choices[value] if self.choices else value

    def datatypes(self) -> Iterator[Datatype]:
        for each in (*filter(None, [self.item]), *(shape for _, shape in self.fields.values())):
            yield from each.datatypes()
        yield from filter(None, [self.datatype])


@dataclass(frozen=True)
class FunctionClass:
    """`parameters` and `readings` give, by the name of each property, the function's own name for it and its shape."""

    control_class: ControlClass
    parameters: Mapping[str, tuple[str, Shape]]
    readings: Mapping[str, tuple[str, Shape]]


def function_class(function: Function) -> FunctionClass:
    """Controllers cache descriptors, so the ids and names that are made here come from what they describe."""
    properties: list[Property] = []
    parameters: dict[str, tuple[str, Shape]] = {}
    readings: dict[str, tuple[str, Shape]] = {}
    for key, schema in function.schema["properties"].items():
        name, shape = _unused(key, "Parameter", {*BLOCK.ids, *parameters}), _shape(key, schema)
        limits, about = _constraints(schema, shape), schema.get("description")
        properties.append(Property(name, shape.type, constraints=limits, description=about, writable=True))
        parameters[name] = key, shape
    for key, schema in function.readings.items():
        name, shape = _unused(key, "Reading", {*BLOCK.ids, *parameters, *readings}), _shape(key, schema)
        properties.append(Property(name, shape.type, shape.item is not None, nullable=True))
        readings[name] = key, shape
    datatypes = {
        each.name: each for _, shape in (*parameters.values(), *readings.values()) for each in shape.datatypes()
    }
    title, about = _title(str(function.job.code).rpartition(":")[2]), function.description or "A media function"
    index = _digest(title, about, properties)
    made = ControlClass(
        BLOCK, index, f"{title}_{index:08x}", about, tuple(properties), (), tuple(datatypes.values()), standard=False
    )
    return FunctionClass(made, parameters, readings)


def _shape(key: str, schema: Schema) -> Shape:
    if "enum" in schema:
        return _enum(key, schema["enum"])
    if schema.get("type") == "array":
        item = _shape(key, schema["items"])
        return Shape(None, item=Shape(None)) if item.item else Shape(item.type, item=item)  # no sequence of sequences
    if schema.get("properties"):
        fields: dict[str, tuple[str, Shape]] = {}
        for name, each in schema["properties"].items():
            fields[_unused(name, "_", fields)] = name, _shape(name, each)
        elements = tuple(Element(name, each.type, each.item is not None, True) for name, (_, each) in fields.items())
        name = f"{_title(key)}_{_digest(elements):08x}"
        return Shape(name, fields=fields, datatype=Datatype(name, "struct", fields=elements))
    return Shape(_PRIMITIVES.get(schema.get("type", "")))


def _enum(key: str, values: list[Any]) -> Shape:
    """Small whole numbers stand for themselves, and any other choices are counted from 0."""
    are_numbers = all(type(each) is int and 0 <= each < 2**16 for each in values)
    choices = {each: each for each in values} if are_numbers else dict(enumerate(values))
    items: dict[str, int] = {}
    for number, each in choices.items():
        items[_unused(str(each), "_", items)] = number
    name, texts = f"{_title(key)}_{_digest(values):08x}", {item: str(choices[each]) for item, each in items.items()}
    return Shape(name, choices, datatype=Datatype(name, "enum", items=items, item_descriptions=texts))


def _constraints(schema: Schema, shape: Shape) -> Json | None:
    default = {"defaultValue": shape.shown(schema["default"])}
    if shape.type == "NcString":
        return default | {"maxCharacters": schema.get("maxLength", MAX_TEXT), "pattern": schema.get("pattern")}
    if shape.type not in ("NcInt64", "NcFloat64"):
        return None
    step = schema.get("multipleOf", 1 if shape.type == "NcInt64" else None)
    least, most = _bound(schema, "minimum", step, 1), _bound(schema, "maximum", step, -1)
    return default | {"minimum": shape.shown(least), "maximum": shape.shown(most), "step": step}


def _bound(schema: Schema, key: str, step: float | None, inward: int) -> float | None:
    """MS-05-02's bounds are inclusive, and its steps count from the minimum. So this is the outermost value allowed."""
    bounds = [schema[key] * inward] if key in schema else []
    if (exclusive := schema.get(f"exclusive{key.title()}")) is not None:
        edge = exclusive * inward
        bounds.append((math.floor(round(edge / step, 9)) + 1) * step if step else math.nextafter(edge, math.inf))
    if not bounds or not math.isfinite(bound := max(bounds)):
        return None
    if step and (steps := round(bound / step, 9)) % 1:
        bound = math.ceil(steps) * step
    return cast(float, bound * inward) or 0  # never -0.0


def _unused(wanted: str, suffix: str, taken: Container[str]) -> str:
    """An NcName has only letters, digits and underscores."""
    name = re.sub("[^A-Za-z0-9_]", "_", wanted) or "_"
    while name in taken:
        name += suffix
    return name


def _title(name: str) -> str:
    return "".join(each[0].upper() + each[1:] for each in re.findall("[A-Za-z0-9]+", name)) or "Function"


def _digest(*described: object) -> int:
    return zlib.crc32(repr(described).encode(errors="replace")) % (2**31 - 1) + 1


def _is_same(choice: object, value: object) -> bool:
    return choice == value and isinstance(choice, bool) == isinstance(value, bool)
