"""IS-11 v1.0 stream compatibility management, without EDID."""

from ._router import CONTROL_TYPE, PATH, router
from ._service import Compatibility

__all__ = ["CONTROL_TYPE", "PATH", "Compatibility", "router"]
