"""The parts of the registry, put together."""

import asyncio
import logging
from collections import Counter
from time import monotonic

from fastapi import APIRouter

from .._store import KINDS
from ..discovery import Discovery
from ..http import Router, listing
from . import _query_api, _registration_api
from ._catalog import VERSIONS, Catalog
from ._query import Turns
from ._subscriptions import Subscriptions

log = logging.getLogger("nmos.registry")

_LONGEST_SLEEP = 1.0


class Registry:
    """Serve `routers()`, and keep `run()` going. A node expires after `expiry` seconds without a heartbeat.

    `authorization` says that a `nmos.authorization.Guard` stands before it.
    """

    def __init__(self, *, expiry: float = 12.0, secure: bool = False, authorization: bool = False) -> None:
        self._expiry = expiry
        self._counts = Counter(dict.fromkeys(("registrations", "refusals", "heartbeats", "expiries"), 0))
        self._turns = Turns()
        self._catalog = Catalog(lambda entry, present: self._subscriptions.note(entry, present))
        self._subscriptions: Subscriptions = Subscriptions(
            self._catalog, self._turns, secure=secure, authorization=authorization
        )

    def routers(self) -> list[APIRouter]:
        """The Registration and Query APIs, at every version."""
        index = Router()
        for name in ("registration", "query"):
            listing(index, f"/x-nmos/{name}", VERSIONS)
        newest_first = VERSIONS[::-1]  # routers are tried in turn
        return [
            *(_registration_api.router(self._catalog, api, self._counts) for api in newest_first),
            *(_query_api.router(self._catalog, self._subscriptions, self._turns, api) for api in newest_first),
            index,
        ]

    async def run(self) -> None:
        """Expire nodes and unused subscriptions, until cancelled."""
        while True:
            self._subscriptions.expire(monotonic())
            while (quietest := self._catalog.quietest()) and monotonic() - quietest[1] >= self._expiry:
                log.info("node %s (%s) expired", quietest[0].id, quietest[0].data["label"])
                self._catalog.delete(quietest[0])
                self._counts["expiries"] += 1
                await self._turns.wait()
            wait = quietest[1] + self._expiry - monotonic() if quietest else self._expiry
            await asyncio.sleep(min(wait, _LONGEST_SLEEP))

    async def advertise(self, discovery: Discovery, host: str, port: int, priority: int) -> None:
        """Announce both APIs by mDNS. A lower `priority` wins."""
        for service in ("register", "registration", "query"):  # the second is for nodes of v1.2
            await discovery.advertise(service, "nmos-mxl registry", host, port, VERSIONS, {"pri": str(priority)})

    def totals(self) -> dict[str, int]:
        """Registrations, refusals, heartbeats and expiries so far."""
        return dict(self._counts)

    def sizes(self) -> dict[str, int]:
        """How many there are of each resource type, of subscriptions and of WebSocket clients."""
        resources = {kind: len(self._catalog.orders[kind, "create"].entries) for kind in KINDS}
        return resources | {"subscription": len(self._subscriptions.by_id), "client": len(self._subscriptions.clients)}

    def newest(self, kind: str) -> str | None:
        """The id of the resource of a type that was registered last."""
        return next((entry.id for entry in reversed(self._catalog.orders[kind, "create"].entries)), None)
