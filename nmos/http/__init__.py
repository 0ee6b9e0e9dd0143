"""The HTTP conventions that every NMOS API shares."""

from ._app import Application
from ._client import RedirectRefused, is_private, websocket_headers
from ._json import JsonResponse, read_json
from ._openapi import documented
from ._router import Granted, Router, listing
from ._tls import Tls

__all__ = [
    "Application",
    "Granted",
    "JsonResponse",
    "RedirectRefused",
    "Router",
    "Tls",
    "documented",
    "is_private",
    "listing",
    "read_json",
    "websocket_headers",
]
