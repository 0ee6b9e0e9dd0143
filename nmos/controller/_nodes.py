"""Calling a node's APIs by the hrefs that it registered. The client's errors become `ApiError` here."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

import httpx
import websockets

from .._errors import ApiError
from .._shapes import check
from .._store import Json
from ..control import Socket
from ..http import RedirectRefused, websocket_headers
from . import _urns as urns
from ._view import View

CONNECTION = "urn:x-nmos:control:sr-ctrl"
CHANNEL_MAPPING = "urn:x-nmos:control:cm-ctrl"
COMPATIBILITY = "urn:x-nmos:control:stream-compat"
CONTROL = "urn:x-nmos:control:ncp"
CONFIGURATION = "urn:x-nmos:control:configuration"
STATUS_SERVICE = "urn:x-nmos-mxl:service:status/v1"
"""The type under which our own nodes list their status and previews among their IS-04 services."""

FUNCTION_TAG = "urn:x-nmos-mxl:tag:function/v1.0"
"""The tag with which the ports of our own nodes name the function that they belong to."""

_NAMES = {
    CONNECTION: "IS-05",
    CHANNEL_MAPPING: "IS-08",
    COMPATIBILITY: "IS-11",
    CONFIGURATION: "IS-14",
    STATUS_SERVICE: "status",
}
# Two seconds let a lost SYN be sent again.
_READ, _WRITE = httpx.Timeout(3, connect=2), httpx.Timeout(20, connect=2)
_PING, _MAX_MESSAGE = 5.0, 32 * 1024 * 1024
_NEVER_LEFT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.UnsupportedProtocol, httpx.InvalidURL)
_LOST = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError, OSError)
_FAULTS = (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError)

UNKNOWN = 504
"""The status of a change that was sent, and may or may not have been made."""


class Unreachable(ApiError):
    """The node did not hear, so there is no use in asking it anything else now."""


class Nodes:
    def __init__(self, view: View, client: httpx.AsyncClient) -> None:
        self._view, self._client = view, client
        self._unreachable: set[str] = set()

    def hrefs(self, resource: Json, api: str) -> list[str]:
        """The newest version first, and within it those that answered last time."""
        # A WebSocket's href is used as it is. The others have paths added to them.
        schemes, ending = (("ws:", "wss:"), "") if api == CONTROL else (("http:", "https:"), "/")
        usable = [
            (urns.version(each["type"]), each["href"].rstrip(ending))
            for each in self._links(resource, api)
            if each["href"].lower().startswith(schemes)
        ]
        usable.sort(key=lambda each: (each[0], each[1] not in self._unreachable), reverse=True)
        return [href for (major, _), href in usable if major == 1]  # another major version is another API

    @contextlib.asynccontextmanager
    async def open_socket(self, device: Json, href: str) -> AsyncIterator[Socket]:
        """Every IS-12 WebSocket is opened here. Its pings are what show that the node is still there."""
        options: dict[str, Any] = {"ssl": tls} if href.lower().startswith("wss:") and (tls := self._view._tls) else {}
        if self._needs_token(device, CONTROL):
            options["additional_headers"] = await websocket_headers(self._client, href)
        async with websockets.connect(
            href, proxy=None, max_size=_MAX_MESSAGE, ping_interval=_PING, ping_timeout=2 * _PING,
            open_timeout=_READ.read, close_timeout=1, compression=None, **options,
        ) as socket:  # fmt: skip
            yield socket

    def _links(self, resource: Json, api: str) -> list[Json]:
        if api == STATUS_SERVICE:
            links = (resource if "services" in resource else self._view.node_of(resource) or {}).get("services", [])
        else:
            links = (self._view.device_of(resource) or {}).get("controls", [])
        return [each for each in links if urns.base(each["type"]) == urns.base(api)]

    def _needs_token(self, resource: Json, api: str) -> bool:
        """A token goes only to an API that says that it needs one."""
        return any(each.get("authorization") for each in self._links(resource, api))

    def _auth(self, resource: Json, api: str) -> httpx.Auth:
        return self._client.auth if self._needs_token(resource, api) and self._client.auth else httpx.Auth()

    async def get(self, resource: Json, api: str, path: str, shape: Any) -> Any:
        return await self.call(resource, api, "GET", path, None, shape)

    async def call(self, resource: Json, api: str, method: str, path: str, body: object, shape: Any = Any) -> Any:
        response = await self.request(resource, api, method, path, body)
        try:
            return check(shape, response.json() if response.content else None)
        except (ValueError, ApiError) as error:
            raise ApiError(502, f"{self._view.name(resource)} gave an invalid answer for {path}: {error}") from None

    async def request(self, resource: Json, api: str, method: str, path: str, body: object = None) -> httpx.Response:
        """Goes on to the next href only if the request cannot have arrived, or changes nothing."""
        name, problems = self._view.name(resource), []
        timeout, auth = _READ if method == "GET" else _WRITE, self._auth(resource, api)
        for href in self.hrefs(resource, api):
            try:
                response = await self._client.request(method, f"{href}/{path}", json=body, timeout=timeout, auth=auth)
            except _FAULTS as error:
                self._unreachable.add(href)
                problems.append(f"{href}: {_words(error)}")
                if method == "GET" or isinstance(error, _NEVER_LEFT):
                    continue
                if isinstance(error, _LOST) and not isinstance(error, RedirectRefused):
                    raise ApiError(
                        UNKNOWN,
                        f"{name}: the request was sent, but not answered ({_words(error)}), so its outcome is unknown",
                    ) from None
                raise ApiError(502, f"{name}: {_words(error)}") from None
            self._unreachable.discard(href)
            return self._accepted(name, method, response)
        if not problems:
            raise ApiError(409, f"{name} has no {_NAMES[api]} API")
        raise Unreachable(502, f"cannot reach {name}: {'; '.join(problems)}")

    async def fetch(self, resource: Json, url: str) -> httpx.Response:
        """Something that a resource links to."""
        name, auth = self._view.name(resource), self._auth(resource, CONNECTION)  # as BCP-003-02 says of a manifest
        try:
            return self._accepted(name, "GET", await self._client.get(url, timeout=_READ, auth=auth))
        except _FAULTS as error:
            raise Unreachable(502, f"cannot reach {name}: {url}: {_words(error)}") from None

    def _accepted(self, name: str, method: str, response: httpx.Response) -> httpx.Response:
        """A client may follow a redirect with a GET, whose answer looks like a success."""
        if response.is_redirect or response.request.method != method:
            redirect = response if response.is_redirect else response.history[0]
            where = redirect.headers.get("location", "nowhere")
            raise ApiError(
                502, f"{name}: the {method} was not made: it was redirected ({redirect.status_code}) to {where}"
            )
        if not response.is_success:
            raise ApiError(response.status_code, f"{name}: {self._view.with_names(_reason(response))}")
        return response


def _words(error: Exception) -> str:
    return str(error) or type(error).__name__


def _reason(response: httpx.Response) -> str:
    try:
        body = response.json()
        return (
            f"{body['error']} ({body['debug']})"
            if body.get("debug")
            else str(body.get("errorMessage") or body["error"])
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return f"{response.status_code} {response.reason_phrase}"
