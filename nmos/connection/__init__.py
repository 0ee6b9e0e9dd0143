"""IS-05 v1.2 connection management, for the MXL transport of BCP-007-03."""

from ._endpoint import AUTO, TRANSPORT, Settings
from ._router import CONTROL_TYPE, PATH, router
from ._service import Connections, Device

__all__ = ["AUTO", "CONTROL_TYPE", "PATH", "TRANSPORT", "Connections", "Device", "Settings", "router"]
