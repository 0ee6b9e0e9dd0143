"""The classes and datatypes of MS-05-02 v1.0."""

from ._classes import ControlClass, Method, properties
from ._datatypes import PRIMITIVES, enumeration, struct, typedef
from ._errors import Status

VERSION = "v1.0.0"

# Fields and results that several datatypes share.
_TYPED = {"name": "NcName", "typeName": "NcName?"}
_SHAPED = {"isNullable": "NcBoolean", "isSequence": "NcBoolean"}
_CONSTRAINED = {"constraints": "NcParameterConstraints?"}
_NUMBER = {"maximum": "any?", "minimum": "any?", "step": "any?"}
_STRING = {"maxCharacters": "NcUint32?", "pattern": "NcRegex?"}
_RESULTS = {
    "BlockMemberDescriptors": "NcBlockMemberDescriptor[]",
    "ClassDescriptor": "NcClassDescriptor",
    "DatatypeDescriptor": "NcDatatypeDescriptor",
    "Id": "NcId",
    "Length": "NcUint32?",
    "PropertyValue": "any?",
}

# fmt: off
_DATATYPES = (
    *PRIMITIVES,
    *(typedef(name, "NcString") for name in ("NcName", "NcRegex", "NcUri", "NcUuid", "NcVersionCode")),
    typedef("NcClassId", "NcInt32[]"),
    typedef("NcId", "NcUint32"),
    typedef("NcOid", "NcUint32"),
    typedef("NcOrganizationId", "NcInt32"),
    typedef("NcRolePath", "NcString[]"),
    typedef("NcTimeInterval", "NcInt64"),

    enumeration("NcDatatypeType", "Primitive Typedef Struct Enum"),
    enumeration("NcDeviceGenericState", "Unknown NormalOperation Initializing Updating LicensingError InternalError"),
    enumeration("NcMethodStatus", **{each.name: each.value for each in Status}),
    enumeration("NcPropertyChangeType", "ValueChanged SequenceItemAdded SequenceItemChanged SequenceItemRemoved"),
    enumeration("NcResetCause", "Unknown PowerOn InternalError Upgrade ControllerRequest ManualReset"),

    struct("NcElementId", level="NcUint16", index="NcUint16"),
    *(struct(f"Nc{each}Id", "NcElementId") for each in ("Event", "Method", "Property")),
    struct("NcPropertyChangedEventData", propertyId="NcPropertyId", changeType="NcPropertyChangeType", value="any?",
           sequenceItemIndex="NcId?"),

    struct("NcDescriptor", description="NcString?"),
    struct("NcBlockMemberDescriptor", "NcDescriptor", role="NcString", oid="NcOid", constantOid="NcBoolean",
           classId="NcClassId", userLabel="NcString?", owner="NcOid"),
    struct("NcClassDescriptor", "NcDescriptor", classId="NcClassId", name="NcName", fixedRole="NcString?",
           properties="NcPropertyDescriptor[]", methods="NcMethodDescriptor[]", events="NcEventDescriptor[]"),
    struct("NcPropertyDescriptor", "NcDescriptor", id="NcPropertyId", **_TYPED, isReadOnly="NcBoolean", **_SHAPED,
           isDeprecated="NcBoolean", **_CONSTRAINED),
    struct("NcMethodDescriptor", "NcDescriptor", id="NcMethodId", name="NcName", resultDatatype="NcName",
           parameters="NcParameterDescriptor[]", isDeprecated="NcBoolean"),
    struct("NcEventDescriptor", "NcDescriptor", id="NcEventId", name="NcName", eventDatatype="NcName",
           isDeprecated="NcBoolean"),
    struct("NcFieldDescriptor", "NcDescriptor", **_TYPED, **_SHAPED, **_CONSTRAINED),
    struct("NcParameterDescriptor", "NcDescriptor", **_TYPED, **_SHAPED, **_CONSTRAINED),
    struct("NcEnumItemDescriptor", "NcDescriptor", name="NcName", value="NcUint16"),
    struct("NcDatatypeDescriptor", "NcDescriptor", name="NcName", type="NcDatatypeType", **_CONSTRAINED),
    struct("NcDatatypeDescriptorEnum", "NcDatatypeDescriptor", items="NcEnumItemDescriptor[]"),
    struct("NcDatatypeDescriptorPrimitive", "NcDatatypeDescriptor"),
    struct("NcDatatypeDescriptorStruct", "NcDatatypeDescriptor", fields="NcFieldDescriptor[]", parentType="NcName?"),
    struct("NcDatatypeDescriptorTypeDef", "NcDatatypeDescriptor", parentType="NcName", isSequence="NcBoolean"),

    struct("NcParameterConstraints", defaultValue="any?"),
    struct("NcParameterConstraintsNumber", "NcParameterConstraints", **_NUMBER),
    struct("NcParameterConstraintsString", "NcParameterConstraints", **_STRING),
    struct("NcPropertyConstraints", propertyId="NcPropertyId", defaultValue="any?"),
    struct("NcPropertyConstraintsNumber", "NcPropertyConstraints", **_NUMBER),
    struct("NcPropertyConstraintsString", "NcPropertyConstraints", **_STRING),

    struct("NcMethodResult", status="NcMethodStatus"),
    struct("NcMethodResultError", "NcMethodResult", errorMessage="NcString"),
    *(struct(f"NcMethodResult{name}", "NcMethodResult", value=type) for name, type in _RESULTS.items()),

    struct("NcTouchpoint", contextNamespace="NcString"),
    struct("NcTouchpointNmos", "NcTouchpoint", resource="NcTouchpointResourceNmos"),
    struct("NcTouchpointNmosChannelMapping", "NcTouchpoint", resource="NcTouchpointResourceNmosChannelMapping"),
    struct("NcTouchpointResource", resourceType="NcString"),
    struct("NcTouchpointResourceNmos", "NcTouchpointResource", id="NcUuid"),
    struct("NcTouchpointResourceNmosChannelMapping", "NcTouchpointResourceNmos", ioId="NcString"),

    struct("NcDeviceOperationalState", generic="NcDeviceGenericState", deviceSpecificDetails="NcString?"),
    struct("NcManufacturer", name="NcString", organizationId="NcOrganizationId?", website="NcUri?"),
    struct("NcProduct", name="NcString", key="NcString", revisionLevel="NcString", brandName="NcString?",
           uuid="NcUuid?", description="NcString?"),
)

OBJECT = ControlClass(
    None, 1, "NcObject", "What every object has",
    properties(classId="NcClassId", oid="NcOid", constantOid="NcBoolean", owner="NcOid?", role="NcString",
               userLabel="rw NcString?", touchpoints="NcTouchpoint[]?",
               runtimePropertyConstraints="NcPropertyConstraints[]?"),
    (
        Method.of("Get", "PropertyValue", id="NcPropertyId"),
        Method.of("Set", changes=True, id="NcPropertyId", value="any?"),
        Method.of("GetSequenceItem", "PropertyValue", id="NcPropertyId", index="NcId"),
        Method.of("SetSequenceItem", changes=True, id="NcPropertyId", index="NcId", value="any?"),
        Method.of("AddSequenceItem", "Id", changes=True, id="NcPropertyId", value="any?"),
        Method.of("RemoveSequenceItem", changes=True, id="NcPropertyId", index="NcId"),
        Method.of("GetSequenceLength", "Length", id="NcPropertyId"),
    ),
    _DATATYPES,
)
BLOCK = ControlClass(
    OBJECT, 1, "NcBlock", "Holds other objects",
    properties(enabled="NcBoolean", members="NcBlockMemberDescriptor[]"),
    (
        Method.of("GetMemberDescriptors", "BlockMemberDescriptors", recurse="NcBoolean"),
        Method.of("FindMembersByPath", "BlockMemberDescriptors", path="NcRolePath"),
        Method.of("FindMembersByRole", "BlockMemberDescriptors", role="NcString", caseSensitive="NcBoolean",
                  matchWholeString="NcBoolean", recurse="NcBoolean"),
        Method.of("FindMembersByClassId", "BlockMemberDescriptors", classId="NcClassId", includeDerived="NcBoolean",
                  recurse="NcBoolean"),
    ),
)
WORKER = ControlClass(OBJECT, 2, "NcWorker", "Controls or watches one thing", properties(enabled="rw NcBoolean"))
MANAGER = ControlClass(OBJECT, 3, "NcManager", "Speaks for the whole device")
DEVICE_MANAGER = ControlClass(
    MANAGER, 1, "NcDeviceManager", "Says what the device is",
    properties(ncVersion="NcVersionCode", manufacturer="NcManufacturer", product="NcProduct", serialNumber="NcString",
               userInventoryCode="rw NcString?", deviceName="rw NcString?", deviceRole="rw NcString?",
               operationalState="NcDeviceOperationalState", resetCause="NcResetCause", message="NcString?"),
    fixed_role="DeviceManager",
)
CLASS_MANAGER = ControlClass(
    MANAGER, 2, "NcClassManager", "Describes the classes and datatypes",
    properties(controlClasses="NcClassDescriptor[]", datatypes="NcDatatypeDescriptor[]"),
    (
        Method.of("GetControlClass", "ClassDescriptor", classId="NcClassId", includeInherited="NcBoolean"),
        Method.of("GetDatatype", "DatatypeDescriptor", name="NcName", includeInherited="NcBoolean"),
    ),
    fixed_role="ClassManager",
)
# fmt: on
