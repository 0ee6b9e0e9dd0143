"""The HTTP conventions that every NMOS API shares."""

from ._app import Application
from ._json import JsonResponse, read_json
from ._openapi import documented
from ._router import Router, listing
from ._tls import Tls

__all__ = ["Application", "JsonResponse", "Router", "Tls", "documented", "listing", "read_json"]
