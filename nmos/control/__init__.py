"""IS-12: the device model over a WebSocket, for a device and for a controller."""

from ._client import Client, Socket
from ._router import CONTROL_TYPE, PATH, router
from ._session import Session, Sessions

__all__ = ["CONTROL_TYPE", "PATH", "Client", "Session", "Sessions", "Socket", "router"]
