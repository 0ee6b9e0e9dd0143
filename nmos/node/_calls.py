"""A node's requests to a Registration API."""

import asyncio
import contextlib
import re
from collections.abc import Callable

import httpx

from .._store import Json
from .._time import parse_time

_API = "/x-nmos/registration/v1.3"


class Failed(Exception):
    """This registry is not answering properly: try another."""


class Calls:
    """Each takes the registry's URL, and raises `Failed` after `patience()` seconds, or for a write's 5xx."""

    def __init__(self, client: httpx.AsyncClient, patience: Callable[[], float]) -> None:
        self._client, self._patience = client, patience

    async def read(self, url: str, kind: str, id: str, *, sure: bool = False) -> Json | None:
        """What the registry holds. Not every registry will say, so None means "nothing" only with `sure`."""
        response = await self._request("GET", f"{url}{_API}/resource/{kind}s/{id}")
        with contextlib.suppress(ValueError, KeyError, TypeError):
            if response.status_code == 200 and (held := response.json())["id"] == id:
                parse_time(held["version"])
                if kind != "node" or (isinstance(held["href"], str) and isinstance(held["tags"], dict)):
                    return dict(held)
        if sure and response.status_code != 404:
            raise Failed(describe(response))
        return None

    async def post(self, url: str, kind: str, resource: Json) -> httpx.Response:
        return await self._write("POST", f"{url}{_API}/resource", {"type": kind, "data": resource})

    async def delete(self, url: str, kind: str, id: str, location: str = "") -> httpx.Response:
        """At the API version that `location` names, if it names one."""
        api = re.search(r"/x-nmos/registration/v[0-9]+\.[0-9]+", location)
        return await self._write("DELETE", f"{url}{api[0] if api else _API}/resource/{kind}s/{id}")

    async def heartbeat(self, url: str, node_id: str) -> httpx.Response:
        return await self._write("POST", f"{url}{_API}/health/nodes/{node_id}")

    async def _write(self, method: str, url: str, body: Json | None = None) -> httpx.Response:
        if (response := await self._request(method, url, body)).is_server_error:
            raise Failed(describe(response))
        return response

    async def _request(self, method: str, url: str, body: Json | None = None) -> httpx.Response:
        timeout = self._patience()
        try:
            async with asyncio.timeout(timeout):
                return await self._client.request(method, url, json=body)
        except (TimeoutError, httpx.TimeoutException):
            raise Failed(f"no answer within {timeout:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Failed(f"cannot connect: {str(error) or type(error).__name__}") from None


def describe(response: httpx.Response) -> str:
    return f"{response.status_code} {response.text[:300]}".strip()
