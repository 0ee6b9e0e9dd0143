"""Datatypes: declaring them, describing them, and holding values to them."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn, Self

from .._store import Json
from ._errors import MethodError, Status

_KINDS = ("primitive", "typedef", "struct", "enum")  # in the order of NcDatatypeType
_INTEGERS = {
    **{f"NcInt{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"NcUint{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
}
_FLOATS = {"NcFloat32": 3.4028234663852886e38, "NcFloat64": sys.float_info.max}

Datatypes = Mapping[str, "Datatype"]


@dataclass(frozen=True)
class Element:
    """A field, a parameter or a property. With no `type` it holds anything.

    `constraints` is an NcParameterConstraints. Its bounds and its length are enforced here; a `step` or a `pattern` is
    for the object that publishes it to enforce.
    """

    name: str
    type: str | None
    sequence: bool = False
    nullable: bool = False
    constraints: Json | None = None
    description: str | None = None

    @classmethod
    def of(cls, name: str, written: str, **more: Any) -> Self:
        """From a type that is written as `NcString`, `NcString[]`, `NcString?`, `NcString[]?` or `any?`."""
        type = written.rstrip("[]?")
        return cls(name, None if type == "any" else type, "[]" in written, written.endswith("?"), **more)

    def descriptor(self) -> Json:
        """An NcFieldDescriptor, or an NcParameterDescriptor."""
        return {
            "description": self.description,
            "name": self.name,
            "typeName": self.type,
            "isNullable": self.nullable,
            "isSequence": self.sequence,
            "constraints": self.constraints,
        }

    def check(self, value: Any, datatypes: Datatypes, within: str = "") -> Any:
        """The value, with each number as its type has it. Raises `MethodError`."""
        where = f"{within}.{self.name}".lstrip(".")
        if value is None:
            return None if self.nullable else _refuse(where, "something", value)
        if self.type is None and not self.sequence:
            return value
        return (
            _each(value, where, self._check_item, datatypes)
            if self.sequence
            else self._check_item(value, datatypes, where)
        )

    def _check_item(self, value: Any, datatypes: Datatypes, where: str) -> Any:
        if self.type is not None:
            value = datatypes[self.type].check(value, datatypes, where)
        if limits := self.constraints:
            if (least := limits.get("minimum")) is not None and value < least:
                _refuse(where, f"at least {least}", value)
            if (most := limits.get("maximum")) is not None and value > most:
                _refuse(where, f"at most {most}", value)
            if (longest := limits.get("maxCharacters")) is not None and len(value) > longest:
                _refuse(where, f"within the limit of {longest} characters", value)
        return value


@dataclass(frozen=True)
class Datatype:
    """`parent` is what a struct adds to, or what a typedef stands for. `items` has an enum's values, by name."""

    name: str
    kind: Literal["primitive", "typedef", "struct", "enum"]
    parent: str | None = None
    sequence: bool = False
    fields: tuple[Element, ...] = ()
    items: Mapping[str, int] = field(default_factory=dict)
    item_descriptions: Mapping[str, str] = field(default_factory=dict)

    def descriptor(self, datatypes: Datatypes, inherited: bool = False) -> Json:
        """An NcDatatypeDescriptor of its kind."""
        found: Json = {"description": None, "name": self.name, "type": _KINDS.index(self.kind), "constraints": None}
        if self.kind == "typedef":
            found |= {"parentType": self.parent, "isSequence": self.sequence}
        elif self.kind == "struct":
            fields = self._all_fields(datatypes) if inherited else self.fields
            found |= {"fields": [each.descriptor() for each in fields], "parentType": self.parent}
        elif self.kind == "enum":
            found["items"] = [
                {"description": self.item_descriptions.get(name), "name": name, "value": value}
                for name, value in self.items.items()
            ]
        return found

    def check(self, value: Any, datatypes: Datatypes, where: str) -> Any:
        """As `Element.check`. A struct may have more fields, as a derived one does, and may omit null ones."""
        if self.kind == "primitive":
            return _primitive(self.name, value, where)
        if self.kind == "typedef":
            check = datatypes[self.parent or ""].check
            return _each(value, where, check, datatypes) if self.sequence else check(value, datatypes, where)
        if self.kind == "enum":
            if type(value) not in (int, float) or value not in self.items.values():
                _refuse(where, f"one of {', '.join(f'{each} ({name})' for name, each in self.items.items())}", value)
            return int(value)
        if not isinstance(value, dict):
            _refuse(where, f"an object of type {self.name}", value)
        fields = self._all_fields(datatypes)
        return value | {each.name: each.check(value.get(each.name), datatypes, where) for each in fields}

    def _all_fields(self, datatypes: Datatypes) -> tuple[Element, ...]:
        return self.fields + (datatypes[self.parent]._all_fields(datatypes) if self.parent else ())


PRIMITIVES = tuple(Datatype(name, "primitive") for name in ("NcBoolean", *_INTEGERS, *_FLOATS, "NcString"))


def typedef(name: str, written: str) -> Datatype:
    return Datatype(name, "typedef", written.removesuffix("[]"), written.endswith("[]"))


def struct(name: str, parent: str | None = None, /, **fields: str) -> Datatype:
    """A struct whose fields are written as for `Element.of`."""
    return Datatype(name, "struct", parent, fields=tuple(Element.of(*each) for each in fields.items()))


def enumeration(name: str, counted: str = "", /, **items: int) -> Datatype:
    """An enum of the words in `counted`, which have the values 0, 1 and so on, and of any other `items`."""
    return Datatype(name, "enum", items={each: value for value, each in enumerate(counted.split())} | items)


def _each(value: Any, where: str, check: Any, datatypes: Datatypes) -> list[Any]:
    if not isinstance(value, list):
        _refuse(where, "a sequence", value)
    return [check(each, datatypes, f"{where}[{place}]") for place, each in enumerate(value)]


def _primitive(name: str, value: Any, where: str) -> Any:
    """Types are compared exactly, since `True` is an `int`. JSON has one number, so 2.0 is an integer."""
    if name in _INTEGERS:
        least, most = _INTEGERS[name]
        if type(value) not in (int, float) or not least <= value <= most or value % 1:
            _refuse(where, f"an integer from {least} to {most}", value)
        return int(value)
    if name in _FLOATS:
        if type(value) not in (int, float) or not abs(value) <= _FLOATS[name]:
            _refuse(where, f"a number of type {name}", value)
        return float(value)
    kind, words = (bool, "true or false") if name == "NcBoolean" else (str, "a string")
    return value if type(value) is kind else _refuse(where, words, value)


def _refuse(where: str, wanted: str, value: object) -> NoReturn:
    given = "an object" if isinstance(value, dict) else "a list" if isinstance(value, list) else json.dumps(value)[:80]
    message = f"{where} is missing or null" if value is None else f"{where} should be {wanted}, not {given}"
    raise MethodError(Status.ParameterError, message)
