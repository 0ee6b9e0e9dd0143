"""A device's objects, as one tree."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._store import Json
from ._classes import ControlClass, ElementId
from ._datatypes import Datatype
from ._errors import MethodError, Status
from ._objects import Block, Object, Wiring
from ._standard import BLOCK, CLASS_MANAGER, DEVICE_MANAGER, VERSION, WORKER

_NORMAL_OPERATION, _POWER_ON = 1, 1


class Memory:
    """Where what clients set is kept, by role path. This one keeps nothing."""

    def recall(self, key: str, apply: Callable[[Json], None]) -> None:
        """Call `apply` with what was kept, if anything was. It raises `ValueError` if that is of no use."""

    def keep(self, key: str, values: Json) -> None:
        """Replace what is kept. Empty `values` leave nothing."""

    async def save(self) -> None:
        """Return once all that was kept would survive a restart, or raise `MethodError`."""


class ClassManager(Object):
    """Describes the classes that were declared, and those of the objects that there are."""

    def __init__(self) -> None:
        super().__init__(CLASS_MANAGER, userLabel="Classes")
        self.classes: dict[tuple[int, ...], ControlClass] = {}
        self.datatypes: dict[str, Datatype] = {}

    def show(self, classes: Iterable[ControlClass]) -> None:
        found = {each.id: each for one in classes for each in one.lineage}
        datatypes = {datatype.name: datatype for each in found.values() for datatype in each.datatypes}
        news = {"controlClasses": found.keys() != self.classes.keys(), "datatypes": datatypes != self.datatypes}
        self.classes = found
        self.datatypes.clear()  # every object has this very mapping
        self.datatypes |= datatypes
        for name in filter(news.get, news):
            self._wiring.changed(self, name)

    def read(self, name: str) -> Any:
        if name == "controlClasses":
            return [each.descriptor() for each in self.classes.values()]
        if name == "datatypes":
            return [each.descriptor(self.datatypes) for each in self.datatypes.values()]
        return super().read(name)

    def get_control_class(self, class_id: list[int], inherited: bool) -> Json:
        if (found := self.classes.get(tuple(class_id))) is None:
            raise MethodError(Status.ParameterError, f"there is no class {class_id!s:.200}")
        return found.descriptor(inherited)

    def get_datatype(self, name: str, inherited: bool) -> Json:
        if (found := self.datatypes.get(name)) is None:
            raise MethodError(Status.ParameterError, f"there is no datatype {name!r:.80}")
        return found.descriptor(self.datatypes, inherited)


class DeviceModel:
    """The root block with its two managers, and whatever is added. A role path keeps its oid, even if it goes."""

    def __init__(self, memory: Memory | None = None) -> None:
        self.objects: dict[int, Object] = {}
        self.memory = memory or Memory()
        self.root, self.class_manager = Block("root"), ClassManager()
        state = {"generic": _NORMAL_OPERATION, "deviceSpecificDetails": None}
        self.device_manager = Object(
            DEVICE_MANAGER, userLabel="Device", ncVersion=VERSION, operationalState=state, resetCause=_POWER_ON
        )
        self._oids: dict[tuple[str, ...], int] = {}
        self._declared = [BLOCK, WORKER]
        self._watchers: list[Callable[[Object, ElementId], None]] = []
        self._wiring = Wiring(self.class_manager.datatypes, self._changed, self._chose)
        self._place(self.root, None)
        self.arrange(self.root, [self.device_manager, self.class_manager])
        self.identify("", "", "", "")

    def identify(self, manufacturer: str, product: str, version: str, serial_number: str) -> None:
        """Give the device manager what it says of the device."""
        made = {"name": product, "key": product, "revisionLevel": version}
        self.device_manager.update(
            {
                "manufacturer": {"name": manufacturer, "organizationId": None, "website": None},
                "product": made | dict.fromkeys(("brandName", "uuid", "description")),
                "serialNumber": serial_number,
            }
        )

    def watch(self, watcher: Callable[[Object, ElementId], None]) -> None:
        """`watcher` is called with the object and the id of each property that changes."""
        self._watchers.append(watcher)

    def declare(self, *classes: ControlClass) -> None:
        """Have the class manager list these, whether or not any object is of them."""
        self._declared += classes
        self._show_classes()

    def add(self, block: Block, member: Object) -> None:
        """Put one more object in a block that is in the model."""
        self.arrange(block, [*block.members.values(), member])

    def arrange(self, block: Block, members: Sequence[Object]) -> None:
        """Give a block that is in the model these members. What was set on a role that is left out is forgotten."""
        before, now = block.members, {each.role: each for each in members}
        if list(before.values()) == list(members):
            return
        block.members = now
        for role, old in before.items():
            if now.get(role) is not old:
                for each in (old, *(old.below() if isinstance(old, Block) else ())):
                    del self.objects[each.oid]
                    if role not in now:
                        self.memory.keep(_key(each), {})
        new = [each for each in members if before.get(each.role) is not each]
        for each in new:
            self._place(each, block)
        self._show_classes()
        for each in new:
            self.recall(each)
            if each.role in before:  # its oid goes on, and so do the subscriptions to it
                for name in each.control_class.ids:
                    self._changed(each, name)
        self._changed(block, "members")

    def recall(self, found: Object) -> None:
        """Give an object what clients had set on it. A property that it no longer has is passed over."""

        def apply(values: Json) -> None:
            declared = {each.name: each for each in found.control_class.properties.values()}
            checked = {name: found.check(declared[name], each) for name, each in values.items() if name in declared}
            for name, value in checked.items():
                if value != found.read(name):
                    found.write(name, value)

        self.memory.recall(_key(found), apply)

    def at(self, oid: int) -> Object:
        """Raises `MethodError`."""
        if (found := self.objects.get(oid)) is None:
            raise MethodError(Status.BadOid, f"there is no object with oid {oid}")
        return found

    def _place(self, found: Object, owner: Block | None) -> None:
        path = (*(owner.path if owner else ()), found.role)
        oid = self._oids.setdefault(path, len(self._oids) + 1)
        found.place(oid, path, owner.oid if owner else None, self._wiring)
        self.objects[oid] = found

    def _show_classes(self) -> None:
        self.class_manager.show(
            dict.fromkeys([*self._declared, *(each.control_class for each in self.objects.values())])
        )

    def _changed(self, found: Object, name: str) -> None:
        for watcher in self._watchers:
            watcher(found, found.control_class.ids[name])
        if name == "userLabel" and (owner := self.objects.get(found.values["owner"])) is not None:
            self._changed(owner, "members")  # whose descriptors have the labels

    def _chose(self, found: Object) -> None:
        self.memory.keep(_key(found), dict(found.chosen))


def _key(found: Object) -> str:
    return ".".join(found.path)
