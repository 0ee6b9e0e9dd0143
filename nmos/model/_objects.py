"""Objects and blocks. Their methods never wait, so a client sees each as one step."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._store import Json
from ._classes import ControlClass, ElementId, Property
from ._datatypes import Datatypes
from ._errors import MethodError, Status
from ._standard import BLOCK

MAX_TEXT = 10_000  # characters in a label, or any other text that a client sets


@dataclass(frozen=True)
class Wiring:
    """What a model gives its objects: its datatypes, and whom to tell of a new value and of a client's choice."""

    datatypes: Datatypes = field(default_factory=dict)
    changed: Callable[["Object", str], None] = lambda *_: None
    chose: Callable[["Object"], None] = lambda _: None


_UNWIRED = Wiring()


class Object:
    """An NcObject. `values` are its properties as the device has them, by name, and any other is null.

    What a client sets is `chosen`, lies over them, and is saved. To do something else, override `check` and `write`.
    """

    def __init__(self, control_class: ControlClass, role: str | None = None, /, **values: Any) -> None:
        self.control_class, self.role = control_class, role or control_class.fixed_role or ""
        self.oid, self.path = 0, tuple[str, ...]()
        self.values = values
        self.chosen: dict[str, Any] = {}
        self._wiring = _UNWIRED

    def place(self, oid: int, path: tuple[str, ...], owner: int | None, wiring: Wiring) -> None:
        """For the model to call, when the object is added to it."""
        self.oid, self.path, self._wiring = oid, path, wiring
        constant = owner is None or self.control_class.fixed_role is not None
        self.values |= {"classId": self.control_class.id, "oid": oid, "constantOid": constant}
        self.values |= {"owner": owner, "role": self.role}

    def read(self, name: str) -> Any:
        """A property's value."""
        return self.chosen[name] if name in self.chosen else self.values.get(name)

    def update(self, values: Mapping[str, Any]) -> None:
        """Give properties new values on the device's own account. Subscribers hear of those that change."""
        for name, value in values.items():
            if value != self.values.get(name):
                self.values[name] = value
                if name not in self.chosen:
                    self._wiring.changed(self, name)

    def check(self, declared: Property, value: Any) -> Any:
        """A client's value as it would be written. Raises `MethodError` if it would not be."""
        _require_writable(declared)
        value = declared.check(value, self._wiring.datatypes)
        if isinstance(value, str) and len(value) > MAX_TEXT:
            raise MethodError(
                Status.ParameterError, f"{declared.name} is longer than the limit of {MAX_TEXT} characters"
            )
        return value

    def write(self, name: str, value: Any) -> None:
        """Take a value that `check` has passed."""
        before = self.read(name)
        if value == self.values.get(name):
            self.chosen.pop(name, None)
        else:
            self.chosen[name] = value
        self._wiring.chose(self)
        if value != before:
            self._wiring.changed(self, name)

    def invoke(self, id: ElementId, arguments: Mapping[str, Any]) -> Json:
        """Call a method, and give its NcMethodResult. Raises `MethodError`."""
        if (method := self.control_class.methods.get(id)) is None:
            raise MethodError(Status.MethodNotImplemented, f"{self.role} has no method {id[0]}m{id[1]}")
        for each in method.parameters:
            if each.name not in arguments:
                raise MethodError(Status.ParameterError, f"{method.name} needs the argument {each.name}")
        checked = [each.check(arguments[each.name], self._wiring.datatypes) for each in method.parameters]
        value = getattr(self, method.attribute)(*checked)
        return {"status": 200} if method.result == "NcMethodResult" else {"status": 200, "value": value}

    def declared(self, id: Json) -> Property:
        """The property that has an NcPropertyId. Raises `MethodError`."""
        if (found := self.control_class.properties.get((id["level"], id["index"]))) is None:
            raise MethodError(Status.PropertyNotImplemented, f"{self.role} has no property {id['level']}p{id['index']}")
        return found

    # NcObject's methods

    def get(self, id: Json) -> Any:
        """Method 1m1: a property's value."""
        return self.read(self.declared(id).name)

    def set(self, id: Json, value: Any) -> None:
        """Method 1m2. Raises `MethodError` if the property is read-only, or the value does not fit."""
        declared = self.declared(id)
        self.write(declared.name, self.check(declared, value))

    def get_sequence_item(self, id: Json, index: int) -> Any:
        """Method 1m3."""
        return self._items(id, index)[index]

    def set_sequence_item(self, id: Json, index: int, value: Any) -> None:
        """Method 1m4."""
        items = self._items(id, index, changing=True)
        self.set(id, [*items[:index], value, *items[index + 1 :]])

    def add_sequence_item(self, id: Json, value: Any) -> int:
        """Method 1m5, which gives the new item's index."""
        items = self._items(id, changing=True)
        self.set(id, [*items, value])
        return len(items)

    def remove_sequence_item(self, id: Json, index: int) -> None:
        """Method 1m6."""
        items = self._items(id, index, changing=True)
        self.set(id, [*items[:index], *items[index + 1 :]])

    def get_sequence_length(self, id: Json) -> int | None:
        """Method 1m7. That of a null sequence is None."""
        items = self._items(id)
        return len(items) if items or self.get(id) is not None else None

    def _items(self, id: Json, index: int | None = None, *, changing: bool = False) -> Sequence[Any]:
        declared = self.declared(id)
        if changing:
            _require_writable(declared)
        if not (declared.sequence or (declared.type and self._wiring.datatypes[declared.type].sequence)):
            raise MethodError(Status.InvalidRequest, f"{declared.name} is not a sequence")
        items = self.read(declared.name) or ()
        if index is not None and index >= len(items):
            raise MethodError(
                Status.IndexOutOfBounds, f"{declared.name} has {len(items)} items, and so none at {index}"
            )
        return items


class Block(Object):
    """An NcBlock. `members` are by role, and are changed through the model."""

    def __init__(self, role: str, control_class: ControlClass = BLOCK, /, **values: Any) -> None:
        super().__init__(control_class, role, enabled=True, **values)
        self.members: dict[str, Object] = {}

    def read(self, name: str) -> Any:
        return self.get_member_descriptors(False) if name == "members" else super().read(name)

    def below(self, recurse: bool = True) -> Iterator[Object]:
        """Its members, each followed by its own."""
        for each in self.members.values():
            yield each
            if recurse and isinstance(each, Block):
                yield from each.below()

    def find(self, roles: Sequence[str]) -> Object:
        """By the roles that lead to it from this block. Raises `MethodError`."""
        found: Object | None = self
        for role in roles:
            found = found.members.get(role) if isinstance(found, Block) else None
        if found is None:
            raise MethodError(Status.BadOid, f"there is no object at {'.'.join([*self.path, *roles])[:200]}")
        return found

    # NcBlock's methods

    def get_member_descriptors(self, recurse: bool) -> list[Json]:
        """Method 2m1: its members, and with `recurse` theirs too."""
        return [_member(each) for each in self.below(recurse)]

    def find_members_by_path(self, path: list[str]) -> list[Json]:
        """Method 2m2. The path starts below this block."""
        if not path:
            raise MethodError(Status.ParameterError, "path should have at least one role")
        return [_member(self.find(path))]

    def find_members_by_role(self, role: str, case_sensitive: bool, whole: bool, recurse: bool) -> list[Json]:
        """Method 2m3. Without `whole`, any part of a role will do."""
        fold = str if case_sensitive else str.casefold
        wanted, roles = fold(role), ((each, fold(each.role)) for each in self.below(recurse))
        return [_member(each) for each, has in roles if (wanted == has if whole else wanted in has)]

    def find_members_by_class_id(self, class_id: list[int], derived: bool, recurse: bool) -> list[Json]:
        """Method 2m4."""
        wanted, length = tuple(class_id), len(class_id) if derived else None
        return [_member(each) for each in self.below(recurse) if each.control_class.id[:length] == wanted]


def role_for(name: str) -> str:
    """A role that IS-14 can put in a URL's role path. Different names give different roles."""
    return re.sub(r"[./~]", lambda found: f"~{ord(found[0]):02X}", name)


def touchpoint(kind: str, id: str) -> Json:
    """An NcTouchpointNmos, for an IS-04 resource."""
    return {"contextNamespace": "x-nmos", "resource": {"resourceType": kind, "id": id}}


def _member(member: Object) -> Json:
    names = ("role", "oid", "constantOid", "classId", "userLabel", "owner")
    return {"description": member.control_class.description} | {name: member.read(name) for name in names}


def _require_writable(declared: Property) -> None:
    if not declared.writable:
        raise MethodError(Status.Readonly, f"{declared.name} is read-only")
