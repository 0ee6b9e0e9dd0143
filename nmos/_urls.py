"""Hosts, and links that stay right under a prefix, behind a port mapping and behind a reverse proxy.

A proxy's headers are believed from anyone, as `Host` is: they shape only the links in that request's own answer.
"""

import ipaddress
import re
from urllib.parse import quote

from starlette.datastructures import Headers
from starlette.types import Scope

_HOST = re.compile(r"([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?")
_PREFIX = re.compile(r"(/[A-Za-z0-9_.~%-]+)+")
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def prefix_of(scope: Scope) -> str:
    """What comes before `/x-nmos/` in the path that the client asked for, ready for a URL."""
    stripped = _first(Headers(scope=scope), "x-forwarded-prefix").rstrip("/")
    prefix, found, _ = scope["path"].partition("/x-nmos/")
    return (stripped if _PREFIX.fullmatch(stripped) else "") + (quote(prefix) if found else "")


def root_of(scope: Scope) -> str:
    """The URL that the client put before `/x-nmos/`."""
    headers = Headers(scope=scope)
    pairs = (each.partition("=") for each in _first(headers, "forwarded").split(";"))
    forwarded = {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}  # RFC 7239
    said = forwarded.get("proto") or _first(headers, "x-forwarded-proto")
    scheme = _SCHEMES.get(said.lower(), scope["scheme"])
    hosts = forwarded.get("host", ""), _first(headers, "x-forwarded-host"), headers.get("host", "")
    if found := next(filter(None, map(_HOST.fullmatch, hosts)), None):
        host, port = found[1], found[2] or ""
    else:
        address, number = scope["server"]
        host, port = f"[{address}]" if ":" in address else address, f":{number}"
    if not port and re.fullmatch("[0-9]{1,5}", given := _first(headers, "x-forwarded-port")):
        port = "" if (scheme, given) in (("http", "80"), ("https", "443")) else f":{given}"
    return f"{scheme}://{host}{port}{prefix_of(scope)}"


def _first(headers: Headers, name: str) -> str:
    """Each proxy adds to the list, so the first is from the one that the client spoke to."""
    return headers.get(name, "").partition(",")[0].strip()
