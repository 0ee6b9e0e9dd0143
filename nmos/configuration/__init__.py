"""IS-14: the device model over HTTP, with backup and restore."""

from ._bulk import BulkPropertiesManager
from ._router import CONTROL_TYPE, PATH, router

__all__ = ["CONTROL_TYPE", "PATH", "BulkPropertiesManager", "router"]
