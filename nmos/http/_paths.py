"""Asking FastAPI's routes what they would serve."""

import re
from urllib.parse import quote

from starlette.routing import Host, Match, Mount, Router
from starlette.types import Scope

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS")
_SLASHES = re.compile("//+")


def declared_spelling(router: Router, scope: Scope) -> Scope:
    """The request with its path as some route spells it: slashes may be doubled, and the last one is optional."""
    path, root = scope["path"], scope.get("root_path", "")
    root = root if path.startswith(f"{root}/") else ""
    tidy = root + _SLASHES.sub("/", path[len(root) :]).rstrip("/")
    # As it was sent comes first, since slashes mean something to a `{name:path}` parameter. But such a parameter
    # may well catch everything, and must not take the NMOS APIs' other spellings.
    for spelling in dict.fromkeys((tidy if tidy.startswith(f"{root}/x-nmos") else path, tidy, f"{tidy}/")):
        request = scope if spelling == path else {**scope, "path": spelling, "raw_path": quote(spelling).encode()}
        if _is_known(router, request):
            return request
    return scope


def serves(router: Router, scope: Scope, method: str) -> bool:
    """Whether a route has this method at the request's path."""
    request = {**scope, "method": method}
    return any(route.matches(request)[0] is Match.FULL for route in router.routes if not _is_mount(route))


def methods_at(router: Router, scope: Scope) -> list[str]:
    return [method for method in _METHODS if serves(router, scope, method)]


def _is_known(router: Router, scope: Scope) -> bool:
    return any(route.matches(scope)[0] is not Match.NONE and not _is_mount(route) for route in router.routes)


def _is_mount(route: object) -> bool:
    """A mount claims every path and method below it, whatever it then does with them."""
    return isinstance(route, Mount | Host)
