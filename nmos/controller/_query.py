"""A client of the Query API. What it gives is as the registry sent it."""

import ssl
from typing import Any

import httpx
import websockets

from ..http import websocket_headers
from ._mending import id_of

_API = "/x-nmos/query/v1.3"
# Nodes that registered with an older version are invisible without one of these.
_DOWNGRADES: tuple[dict[str, str], ...] = ({"query.downgrade": "v1.0"}, {"query.downgrade": "v1.2"}, {})
_PAGING = {"paging.order": "create", "paging.limit": "1000"}  # an update meanwhile does not disturb this order
_NOT_TAKEN = (400, 501)
_MOST_PAGES, _PING = 100_000, 5.0


async def read_all(client: httpx.AsyncClient, url: str, kind: str) -> list[Any]:
    """A registry may start at its newest page or at its oldest, so this goes both ways from the first."""
    for parameters in (downgrade | paging for downgrade in _DOWNGRADES for paging in (_PAGING, {})):
        first = await client.get(f"{url}{_API}/{kind}s", params=parameters)
        if first.status_code not in _NOT_TAKEN:
            break
    found = _items(first)
    for direction in ("prev", "next"):
        response = first
        for _ in range(_MOST_PAGES):
            if (query := _neighbour(response, direction, parameters)) is None:
                break
            response, before = await client.get(first.url.copy_with(query=query)), len(found)
            found |= _items(response)
            if len(found) == before:
                break
    return list(found.values())


async def subscribe(
    client: httpx.AsyncClient, url: str, kind: str, tls: ssl.SSLContext | None
) -> websockets.ClientConnection:
    request: dict[str, Any] = {"max_update_rate_ms": 100, "persist": False, "resource_path": f"/{kind}s"}
    if url.startswith("http:"):  # some registries need it. Behind a proxy's TLS, only the registry knows what it is.
        request["secure"] = False
    for parameters in _DOWNGRADES:
        response = await client.post(f"{url}{_API}/subscriptions", json=request | {"params": parameters})
        if response.status_code not in _NOT_TAKEN:
            break
    href = str(response.raise_for_status().json()["ws_href"])
    options: dict[str, Any] = {"ssl": tls} if href.startswith("wss:") and tls else {}
    options["additional_headers"] = await websocket_headers(client, href)
    return await websockets.connect(
        href, proxy=None, max_size=None, max_queue=None, ping_interval=_PING, ping_timeout=_PING,
        open_timeout=_PING, close_timeout=1, compression=None, **options,
    )  # fmt: skip


def _items(response: httpx.Response) -> dict[str, Any]:
    if not isinstance(page := response.raise_for_status().json(), list):
        raise ValueError(f"{response.url.path} is not a list")
    return {id_of(each) or repr(each): each for each in page}


def _neighbour(response: httpx.Response, direction: str, asked: dict[str, str]) -> bytes | None:
    """Only a link's query is used: behind a port mapping its host may not be one that we can reach."""
    edge, key = ("since", "paging.until") if direction == "prev" else ("until", "paging.since")
    if (time := response.headers.get(f"x-paging-{edge}")) == "0:0":
        return None
    if direction in response.links:
        link = httpx.URL(response.links[direction]["url"])
        forgotten = [f"&{name}={value}" for name, value in asked.items() if name not in link.params]
        return link.query + "".join(forgotten).encode()
    if time is None or response.links:
        return None
    return "&".join(f"{name}={value}" for name, value in (asked | {key: time}).items()).encode()
