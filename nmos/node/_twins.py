"""Two instances with the same ids: whose record a registry holds, and what one leaves to the other.

A twin that finds the record taken adds its href to a tag of that record. That *notice* is how the holder learns of it.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Awaitable, Callable

import httpx

from .._store import Json, ResourceStore
from .._time import format_time, parse_time

_NOTICES = "urn:x-nmos-mxl:tag:twins/v1.0"


class Claim:
    """Knows our own record by its version, since two instances may advertise the same address."""

    def __init__(self) -> None:
        self._versions: deque[int] = deque(maxlen=256)

    def add(self, node: Json) -> None:
        if (version := parse_time(node["version"])) not in self._versions:
            self._versions.append(version)

    def covers(self, record: Json) -> bool:
        return parse_time(record["version"]) - len(self.notices(record)) in self._versions

    @staticmethod
    def notices(record: Json) -> list[str]:
        return [str(each) for each in record["tags"].get(_NOTICES) or ()]


def with_notice(record: Json, href: str) -> Json | None:
    """None if it has ours already. Each notice adds a nanosecond, so the holder still knows its own version."""
    if href in (notices := Claim.notices(record)):
        return None
    version = format_time(parse_time(record["version"]) + 1)
    return record | {"version": version, "tags": record["tags"] | {_NOTICES: [*notices, href]}}


async def is_live(client: httpx.AsyncClient, href: str, id: str, timeout: float) -> bool:
    """Whether the node that advertises `href` answers there. An old address of our own answers with another href.

    We have no token for another node, so one that asks for a token is taken to be that node.
    """
    with contextlib.suppress(httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, KeyError, TypeError):
        async with asyncio.timeout(timeout):
            response = await client.get(f"{href.rstrip('/')}/x-nmos/node/v1.3/self", auth=httpx.Auth())
        return response.status_code == 401 or (response.json()["id"], response.json()["href"]) == (id, href)
    return False


async def leftovers(store: ResourceStore, read: Callable[[str, str], Awaitable[Json | None]]) -> list[tuple[str, str]]:
    """The kind and id of what a predecessor registered and `store` lacks. `read` gives a registered resource.

    The Registration API has no lists, so they are traced from each device to its senders, flows and sources.
    """
    found: list[tuple[str, str]] = []
    for device in list(store.all("device")):
        held = await read("device", device["id"]) or {}
        found += [("receiver", id) for id in held.get("receivers", ())]
        for id in held.get("senders", ()):
            found.append(("sender", id))
            if flow_id := (await read("sender", id) or {}).get("flow_id"):
                found.append(("flow", flow_id))
                if store.find("flow", flow_id) is None and (flow := await read("flow", flow_id)):
                    found.append(("source", flow["source_id"]))
    return [each for each in found if store.find(*each) is None]
