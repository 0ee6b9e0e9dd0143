"""Calling a node's APIs by the hrefs that it registered. The client's errors become `ApiError` here."""

from typing import Any

import httpx

from .._errors import ApiError
from .._shapes import check
from .._store import Json
from ._view import View

CONNECTION = "urn:x-nmos:control:sr-ctrl/"
CHANNEL_MAPPING = "urn:x-nmos:control:cm-ctrl/"
COMPATIBILITY = "urn:x-nmos:control:stream-compat/"
STATUS_SERVICE = "urn:x-nmos-mxl:service:status/v1"
"""The type under which our own nodes list their status and previews among their IS-04 services."""

FUNCTION_TAG = "urn:x-nmos-mxl:tag:function/v1.0"
"""The tag with which the ports of our own nodes name the function that they belong to."""

_NAMES = {CONNECTION: "IS-05", CHANNEL_MAPPING: "IS-08", COMPATIBILITY: "IS-11", STATUS_SERVICE: "status"}
_READ, _WRITE = httpx.Timeout(3, connect=1), httpx.Timeout(20, connect=1)


class Nodes:
    def __init__(self, view: View, client: httpx.AsyncClient) -> None:
        self._view, self._client = view, client
        self._unreachable: set[str] = set()

    def hrefs(self, resource: Json, api: str) -> list[str]:
        """The newest version first, and within it those that answered last time."""
        if api == STATUS_SERVICE:
            links = (resource if "services" in resource else self._view.node_of(resource) or {}).get("services", [])
        else:
            links = (self._view.device_of(resource) or {}).get("controls", [])
        usable = [
            each for each in links if each["type"].startswith(api) and each["href"].startswith(("http:", "https:"))
        ]
        usable.sort(key=lambda each: (each["type"], each["href"].rstrip("/") not in self._unreachable), reverse=True)
        return [each["href"].rstrip("/") for each in usable]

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
        for href in self.hrefs(resource, api):
            try:
                response = await self._client.request(
                    method, f"{href}/{path}", json=body, timeout=_READ if method == "GET" else _WRITE
                )
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
                self._unreachable.add(href)
                problems.append(f"{href}: {str(error) or type(error).__name__}")
                if method == "GET" or isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.InvalidURL):
                    continue
                break
            self._unreachable.discard(href)
            if not response.is_success:
                raise ApiError(response.status_code, f"{name}: {_reason(response)}")
            return response
        if not problems:
            raise ApiError(409, f"{name} has no {_NAMES[api]} API")
        raise ApiError(502, f"cannot reach {name}: {'; '.join(problems)}")


def _reason(response: httpx.Response) -> str:
    try:
        body = response.json()
        return f"{body['error']} ({body['debug']})" if body.get("debug") else str(body["error"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return f"{response.status_code} {response.reason_phrase}"
