"""Control classes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from .._store import Json
from ._datatypes import Datatype, Element

ElementId = tuple[int, int]
"""A level and an index."""

AUTHORITY_KEY = 0  # starts the part of a class id that is not AMWA's, for those who have no OUI


@dataclass(frozen=True)
class Property(Element):
    """An element of an object."""

    writable: bool = False


@dataclass(frozen=True)
class Method:
    """An object has it under the same name in snake case. `changes` is false for one that only reads."""

    name: str
    result: str
    parameters: tuple[Element, ...] = ()
    changes: bool = False

    @classmethod
    def of(cls, name: str, result: str = "", /, *, changes: bool = False, **parameters: str) -> Self:
        """`result` is what follows `NcMethodResult` in the name of its datatype."""
        return cls(name, f"NcMethodResult{result}", tuple(Element.of(*each) for each in parameters.items()), changes)

    @cached_property
    def attribute(self) -> str:
        """Its name in Python."""
        return re.sub("(?<=.)(?=[A-Z])", "_", self.name).lower()


@dataclass(frozen=True, eq=False)
class ControlClass:
    """Its elements are numbered in the order given. `datatypes` are those that it brings to a device."""

    parent: "ControlClass | None"
    index: int
    name: str
    description: str
    own_properties: tuple[Property, ...] = ()
    own_methods: tuple[Method, ...] = ()
    datatypes: tuple[Datatype, ...] = ()
    fixed_role: str | None = None
    standard: bool = True

    @cached_property
    def id(self) -> tuple[int, ...]:
        """Its NcClassId."""
        if self.parent is None:
            return (self.index,)
        return (*self.parent.id, *[AUTHORITY_KEY] * (self.parent.standard and not self.standard), self.index)

    @cached_property
    def properties(self) -> dict[ElementId, Property]:
        """With those that it inherits."""
        return (self.parent.properties if self.parent else {}) | dict(
            zip(self._ids(), self.own_properties, strict=False)
        )

    @cached_property
    def methods(self) -> dict[ElementId, Method]:
        """With those that it inherits."""
        return (self.parent.methods if self.parent else {}) | dict(zip(self._ids(), self.own_methods, strict=False))

    @cached_property
    def ids(self) -> dict[str, ElementId]:
        """Of its properties, by name."""
        return {each.name: id for id, each in self.properties.items()}

    @cached_property
    def lineage(self) -> tuple["ControlClass", ...]:
        """Its ancestors, and then itself."""
        return (*(self.parent.lineage if self.parent else ()), self)

    @cached_property
    def property_descriptors(self) -> dict[ElementId, Json]:
        """An NcPropertyDescriptor for each of its `properties`."""
        return {
            id: each.descriptor() | {"id": id_json(id), "isReadOnly": not each.writable, "isDeprecated": False}
            for id, each in self.properties.items()
        }

    def descriptor(self, inherited: bool = False) -> Json:
        """An NcClassDescriptor."""
        least = 1 if inherited else len(self.lineage)
        changed = {"name": "PropertyChanged", "eventDatatype": "NcPropertyChangedEventData"}
        common = {"description": None, "isDeprecated": False}
        return {
            "description": self.description,
            "classId": list(self.id),
            "name": self.name,
            "fixedRole": self.fixed_role,
            "properties": [each for id, each in self.property_descriptors.items() if id[0] >= least],
            "methods": [
                common
                | {"id": id_json(id), "name": each.name, "resultDatatype": each.result}
                | {"parameters": [parameter.descriptor() for parameter in each.parameters]}
                for id, each in self.methods.items()
                if id[0] >= least
            ],
            "events": [common | changed | {"id": id_json((1, 1))}] if least == 1 else [],  # NcObject has the only one
        }

    def _ids(self) -> Iterator[ElementId]:
        most = max(len(self.own_properties), len(self.own_methods))
        return ((len(self.lineage), index + 1) for index in range(most))


def id_json(id: ElementId) -> Json:
    """As an NcElementId."""
    return {"level": id[0], "index": id[1]}


def properties(**written: str) -> tuple[Property, ...]:
    """Properties whose types are written as for `Element.of`, with `rw ` before those that are writable."""
    return tuple(
        Property.of(name, each.removeprefix("rw "), writable=each.startswith("rw ")) for name, each in written.items()
    )
