"""Subscriptions, and what each connected client is still to be told.

A change only joins each client's queue. The client's own task matches and sends it, in its turn, so
neither a costly query nor a slow reader holds up the registry.
"""

import asyncio
import uuid
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from time import monotonic
from typing import Annotated, Any, Literal, NotRequired

import orjson
from pydantic import Field
from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import check, extensible
from .._store import KINDS, Json
from .._time import format_time, tai_now
from ._catalog import Catalog, Entry
from ._query import Query, Turns

MAX_SUBSCRIPTIONS, MAX_CLIENTS, MAX_BACKLOG = 1024, 1024, 50_000
UNCLAIMED_SECONDS = 30  # how long a new subscription waits for its client
_MESSAGE_BYTES = 256 * 1024
_SWEEP_INTERVAL = 0.1


@extensible
class SubscriptionPost(TypedDict):
    max_update_rate_ms: Annotated[int, Field(ge=0, le=3_600_000)]
    persist: bool
    resource_path: Literal["/nodes", "/devices", "/sources", "/flows", "/senders", "/receivers"]
    params: dict[str, Any]
    secure: NotRequired[bool]
    authorization: NotRequired[bool]


@dataclass(eq=False)
class Subscription:
    id: str
    request: Json
    query: Query
    created: int  # paging cursors
    updated: int
    clients: set["Client"] = field(default_factory=set)
    claims: deque[float] = field(default_factory=lambda: deque(maxlen=MAX_CLIENTS))  # POSTs not yet connected


class Client:
    def __init__(self, subscription: Subscription, catalog: Catalog, turns: Turns, source_id: str) -> None:
        self.subscription = subscription
        self.dropped: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # with the reason
        self._catalog, self._turns, self._source_id = catalog, turns, source_id
        self._told: dict[str, Entry] = {}
        self._queue: deque[tuple[Entry, bool]] = deque()
        self._sweep = False
        self._changed = asyncio.Event()
        self._first = self._everything()

    def note(self, entry: Entry, present: bool) -> None:
        if entry.kind == self.subscription.query.kind:
            self._queue.append((entry, present))
        self._sweep = self.subscription.query.relational
        self._changed.set()
        if len(self._queue) > MAX_BACKLOG:
            self._queue.clear()
            self.drop(f"more than the limit of {MAX_BACKLOG} changes behind")

    def drop(self, reason: str) -> None:
        if not self.dropped.done():
            self.dropped.set_result(reason)

    async def messages(self) -> AsyncIterator[str]:
        """The present state, and then every change to it, no more often than the subscription allows."""
        query, interval = self.subscription.query, self.subscription.request["max_update_rate_ms"] / 1000
        changes, self._first, sync = self._first, [], True
        query.refresh()
        while True:
            began, pause_at = monotonic(), await self._turns.wait()
            events: list[bytes] = []
            size, sent = 0, False
            for entry, present in changes:
                if event := self._event(entry, present, sync):
                    events.append(event)
                    size += len(event)
                if size > _MESSAGE_BYTES:
                    yield self._grain(events)
                    events, size, sent = [], 0, True
                if monotonic() > pause_at:
                    pause_at = await self._turns.wait()
            if events:
                yield self._grain(events)
            if events or sent or query.relational:
                await asyncio.sleep(began + max(interval, _SWEEP_INTERVAL * query.relational) - monotonic())
            await self._changed.wait()
            self._changed.clear()
            changes, sync = list(self._queue), False
            self._queue.clear()
            if self._sweep:  # another resource's change may have changed what matches
                self._sweep = False
                query.refresh()
                changes += self._everything()

    def _everything(self) -> list[tuple[Entry, bool]]:
        return [(entry, True) for entry in self._catalog.orders[self.subscription.query.kind, "create"].entries]

    def _event(self, entry: Entry, present: bool, sync: bool) -> bytes | None:
        query, pre = self.subscription.query, self._told.pop(entry.id, None)
        post = entry if present and query.matches(entry) else None
        if post is not None:
            self._told[entry.id] = post
        if pre is post:
            return None
        sides = ((b"pre", post if sync else pre), (b"post", post))
        parts = [b',"%b":%b' % (name, each.seen_at(query.api).json) for name, each in sides if each is not None]
        return b'{"path":"%b"%b}' % (entry.id.encode(), b"".join(parts))

    def _grain(self, events: list[bytes]) -> str:
        now, none = format_time(tai_now()), {"numerator": 0, "denominator": 1}
        grain = {
            "grain_type": "event",
            "source_id": self._source_id,
            "flow_id": self.subscription.id,
            **dict.fromkeys(("origin_timestamp", "sync_timestamp", "creation_timestamp"), now),
            "rate": none,
            "duration": none,
            "grain": {
                "type": "urn:x-nmos:format:data.event",
                "topic": f"/{self.subscription.query.kind}s/",
                "data": orjson.Fragment(b"[%b]" % b",".join(events)),
            },
        }
        return orjson.dumps(grain).decode()


class Subscriptions:
    def __init__(self, catalog: Catalog, turns: Turns, *, secure: bool, authorization: bool = False) -> None:
        self.by_id: dict[str, Subscription] = {}
        self.clients: set[Client] = set()
        self.latest = 0
        self._catalog, self._turns, self._secure = catalog, turns, secure
        self._source_id, self._authorization = str(uuid.uuid4()), authorization
        self._interested: dict[str, set[Client]] = {kind: set() for kind in KINDS}

    def subscribe(self, body: object, api: str, monotonic: float, *, secure: bool = False) -> tuple[Subscription, bool]:
        """The subscription, and whether it is new. One that is the same in every way is used again.

        `secure` says that the client came by HTTPS, as it may through a proxy to a registry that has no TLS.
        """
        given, secure = check(SubscriptionPost, body), secure or self._secure
        if given.get("secure", secure) != secure:
            raise ApiError(400, f"secure: this registry serves only {'wss' if secure else 'ws'}")
        if given.get("authorization", self._authorization) != self._authorization:
            raise ApiError(400, f"authorization: this registry {'needs' if self._authorization else 'does not use'} it")
        request = {key: given[key] for key in ("max_update_rate_ms", "persist", "resource_path", "params")}
        request |= {"secure": secure} | ({"authorization": self._authorization} if api >= "v1.3" else {})
        found = next((each for each in self.by_id.values() if (each.query.api, each.request) == (api, request)), None)
        if created := found is None:
            query = Query(self._catalog, request["resource_path"][1:-1], api, _flatten(request["params"]))
            if len(self.by_id) >= MAX_SUBSCRIPTIONS:
                raise ApiError(429, f"the limit of {MAX_SUBSCRIPTIONS} subscriptions is reached")
            self.latest = max(tai_now(), self.latest + 1)
            found = Subscription(str(uuid.uuid4()), request, query, self.latest, self.latest)
            self.by_id[found.id] = found
        assert found is not None
        found.claims.append(monotonic)
        return found, created

    def find(self, id: str, api: str) -> Subscription:
        if (subscription := self.by_id.get(id)) is None:
            raise ApiError(404, f"there is no subscription {id}")
        if (other := subscription.query.api) != api:
            location = f"/x-nmos/query/{other}/subscriptions/{id}"
            raise ApiError(409, f"this subscription belongs to {other}", headers={"Location": location})
        return subscription

    def delete(self, subscription: Subscription) -> None:
        if not subscription.request["persist"]:
            raise ApiError(403, "a subscription that does not persist ends when its last client leaves")
        del self.by_id[subscription.id]
        for client in subscription.clients:
            client.drop("the subscription was deleted")

    def join(self, subscription: Subscription) -> Client:
        if len(self.clients) >= MAX_CLIENTS:
            raise ApiError(429, f"the limit of {MAX_CLIENTS} clients is reached")
        client = Client(subscription, self._catalog, self._turns, self._source_id)
        for group in self._groups(client):
            group.add(client)
        if subscription.claims:
            subscription.claims.pop()
        return client

    def leave(self, client: Client) -> None:
        for group in self._groups(client):
            group.discard(client)
        self._remove_if_unused(client.subscription)

    def expire(self, monotonic: float) -> None:
        for subscription in list(self.by_id.values()):
            while subscription.claims and monotonic - subscription.claims[0] > UNCLAIMED_SECONDS:
                subscription.claims.popleft()
            self._remove_if_unused(subscription)

    def note(self, entry: Entry, present: bool) -> None:
        for client in self._interested[entry.kind]:
            client.note(entry, present)

    def _groups(self, client: Client) -> list[set[Client]]:
        query = client.subscription.query
        kinds = KINDS if query.relational else [query.kind]
        return [self.clients, client.subscription.clients, *(self._interested[kind] for kind in kinds)]

    def _remove_if_unused(self, subscription: Subscription) -> None:
        if not (subscription.request["persist"] or subscription.clients or subscription.claims):
            self.by_id.pop(subscription.id, None)


def _flatten(params: Json, prefix: str = "") -> dict[str, str]:
    """A subscription's parameters as a query string would give them."""
    flat: dict[str, str] = {}
    for name, value in params.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            raise ApiError(400, f"params.{prefix}{name:.80}: give one value, or use query.rql with in()")
        else:
            flat[prefix + name] = value if isinstance(value, str) else orjson.dumps(value).decode()
    return flat
