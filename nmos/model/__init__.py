"""MS-05-02: the device model, which IS-12 and IS-14 both serve."""

from ._classes import ControlClass, ElementId, Method, Property, id_json, properties
from ._datatypes import Datatype, Element, enumeration, struct
from ._errors import MethodError, Status
from ._model import DeviceModel, Memory
from ._objects import Block, Object, role_for, touchpoint
from ._standard import BLOCK, MANAGER, WORKER

__all__ = [
    "BLOCK",
    "MANAGER",
    "WORKER",
    "Block",
    "ControlClass",
    "Datatype",
    "DeviceModel",
    "Element",
    "ElementId",
    "Memory",
    "Method",
    "MethodError",
    "Object",
    "Property",
    "Status",
    "enumeration",
    "id_json",
    "properties",
    "role_for",
    "struct",
    "touchpoint",
]
