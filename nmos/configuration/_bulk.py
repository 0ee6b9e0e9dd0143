"""Backing up and restoring. No object is rebuildable, so `Rebuild` does what `Modify` does."""

from collections.abc import Iterator
from typing import Any

from .._store import Json
from ..model import MANAGER, Block, ControlClass, Method, MethodError, Object, Status, enumeration, id_json, struct

OK, FAILED, NOT_FOUND = 200, 400, 404
WARNING, ERROR = 300, 400
_RESTORE = {
    "dataSet": "NcBulkPropertiesHolder",
    "path": "NcRolePath",
    "recurse": "NcBoolean",
    "restoreMode": "NcRestoreMode",
}

# fmt: off
BULK_PROPERTIES_MANAGER = ControlClass(
    MANAGER, 3, "NcBulkPropertiesManager", "Backs up and restores",
    own_methods=(
        Method.of("GetPropertiesByPath", "BulkPropertiesHolder", path="NcRolePath", recurse="NcBoolean",
                  includeDescriptors="NcBoolean"),
        Method.of("ValidateSetPropertiesByPath", "ObjectPropertiesSetValidation", changes=False, **_RESTORE),
        Method.of("SetPropertiesByPath", "ObjectPropertiesSetValidation", changes=True, **_RESTORE),
    ),
    datatypes=(
        enumeration("NcRestoreMode", "Modify Rebuild"),
        enumeration("NcRestoreValidationStatus", Ok=OK, Failed=FAILED, NotFound=NOT_FOUND, DeviceError=500),
        enumeration("NcPropertyRestoreNoticeType", Warning=WARNING, Error=ERROR),
        struct("NcPropertyHolder", id="NcPropertyId", descriptor="NcPropertyDescriptor?", value="any?"),
        struct("NcObjectPropertiesHolder", path="NcRolePath", dependencyPaths="NcRolePath[]",
               allowedMembersClasses="NcClassId[]", values="NcPropertyHolder[]", isRebuildable="NcBoolean"),
        struct("NcBulkPropertiesHolder", validationFingerprint="NcString?", values="NcObjectPropertiesHolder[]"),
        struct("NcPropertyRestoreNotice", id="NcPropertyId", name="NcName", noticeType="NcPropertyRestoreNoticeType",
               noticeMessage="NcString"),
        struct("NcObjectPropertiesSetValidation", path="NcRolePath", status="NcRestoreValidationStatus",
               notices="NcPropertyRestoreNotice[]", statusMessage="NcString?"),
        struct("NcMethodResultBulkPropertiesHolder", "NcMethodResult", value="NcBulkPropertiesHolder"),
        struct("NcMethodResultObjectPropertiesSetValidation", "NcMethodResult",
               value="NcObjectPropertiesSetValidation[]"),
    ),
    fixed_role="BulkPropertiesManager",
)
# fmt: on


class BulkPropertiesManager(Object):
    """Add it to the root block that it is given."""

    def __init__(self, root: Block) -> None:
        super().__init__(BULK_PROPERTIES_MANAGER, userLabel="Backup and restore")
        self._root = root

    def find(self, path: list[str]) -> Object:
        """By its whole role path. Raises `MethodError`."""
        if path[:1] != [self._root.role]:
            raise MethodError(Status.BadOid, f"there is no object at {'.'.join(path)[:200]}; a path starts with root")
        return self._root.find(path[1:])

    def get_properties_by_path(self, path: list[str], recurse: bool, descriptors: bool) -> Json:
        """Back up an object, and with `recurse` all that is below it."""
        top = self.find(path)
        below = top.below() if recurse and isinstance(top, Block) else ()
        wanted = (each for each in below if descriptors or each.control_class.fixed_role != "ClassManager")
        return {"validationFingerprint": None, "values": [_holder(each, descriptors) for each in (top, *wanted)]}

    def validate_set_properties_by_path(self, data: Json, path: list[str], recurse: bool, mode: int) -> list[Json]:
        """What a restore would come to. It changes nothing."""
        return list(self._restore(data, path, recurse, writing=False))

    def set_properties_by_path(self, data: Json, path: list[str], recurse: bool, mode: int) -> list[Json]:
        """Restore what can be restored, and say of each object what could not."""
        return list(self._restore(data, path, recurse, writing=True))

    def _restore(self, data: Json, path: list[str], recurse: bool, *, writing: bool) -> Iterator[Json]:
        self.find(path)
        holders: dict[tuple[str, ...], list[Json]] = {}
        for each in data["values"]:
            if each["path"][: len(path) if recurse else None] == path:
                holders.setdefault(tuple(each["path"]), []).extend(each["values"])
        for roles, values in holders.items():
            outcome: Json = {"path": roles, "status": OK, "notices": [], "statusMessage": None}
            try:
                target = self.find(list(roles))
            except MethodError as error:
                yield outcome | {"status": NOT_FOUND, "statusMessage": error.message}
                continue
            notices = [notice for each in values if (notice := _restore_one(target, each, writing))]
            if faults := sum(each["noticeType"] == ERROR for each in notices):
                outcome |= {"status": FAILED, "statusMessage": f"{faults} of its properties cannot be restored"}
            yield outcome | {"notices": notices}


def _holder(held: Object, descriptors: bool) -> Json:
    declared = held.control_class
    values = [
        {"id": each["id"], "descriptor": each if descriptors else None, "value": held.read(each["name"])}
        for each in declared.property_descriptors.values()
    ]
    return {
        "path": held.path,
        "dependencyPaths": [],
        "allowedMembersClasses": [],
        "values": values,
        "isRebuildable": False,
    }


def _restore_one(target: Object, holder: Json, writing: bool) -> Json | None:
    """The notice, if it is not applied. A descriptor's name beats the id, which moves when a class gains a property."""
    given: Any = holder["descriptor"] or {}
    id, name = holder["id"], given.get("name", "unknown")
    try:
        if given:
            if name not in target.control_class.ids:
                raise MethodError(
                    Status.Readonly if given["isReadOnly"] else Status.PropertyNotImplemented,
                    f"{target.role} has no property {name:.80}",
                )
            id = id_json(target.control_class.ids[name])
        declared = target.declared(id)
        name = declared.name
        # An enum's numbers may mean other things in another type.
        if declared.writable and given and given["typeName"] != declared.type:
            raise MethodError(
                Status.ParameterError, f"{name} was of type {given['typeName']!s:.80}, and is {declared.type}"
            )
        value = target.check(declared, holder["value"])
    except MethodError as error:
        kind = WARNING if error.status == Status.Readonly else ERROR
        return {"id": holder["id"], "name": name, "noticeType": kind, "noticeMessage": error.message}
    if writing and value != target.read(name):
        target.write(name, value)
    return None
