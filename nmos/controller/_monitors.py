"""Each sender's and receiver's health by BCP-008, from any device that has IS-12. Nothing is polled."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

import httpx
import websockets

from .._store import Json
from .._tasks import until_one_ends
from ..control import Client, Socket
from ..model import BLOCK, ElementId
from ..monitoring import RECEIVER_MONITOR, SENDER_MONITOR

log = logging.getLogger("nmos.controller")

Opener = Callable[[Json, str], AbstractAsyncContextManager[Socket]]
"""Opens the WebSocket at an href of a device."""

_ROOT, _FIND_BY_CLASS = 1, (2, 4)
_MEMBERS, _IDS = BLOCK.ids["members"], RECEIVER_MONITOR.ids  # a sender's monitor has the same ids
_LEVELS = ("inactive", "healthy", "partially_healthy", "unhealthy")
_DOMAINS = {
    "overall": (_IDS["overallStatus"], _LEVELS),
    "link": (_IDS["linkStatus"], (None, "all_up", "some_down", "all_down")),
    "transport": (_IDS["connectionStatus"], _LEVELS),
    "content": (_IDS["streamStatus"], _LEVELS),
    "synchronization": (_IDS["externalSynchronizationStatus"], ("not_used", *_LEVELS[1:])),
}
_MESSAGE = _IDS["overallStatusMessage"]
_WANTED = (_MESSAGE, *(id for id, _ in _DOMAINS.values()))
_FIRST_RETRY, _LAST_RETRY = 0.5, 10.0
_FAULTS = (websockets.WebSocketException, httpx.InvalidURL, OSError, ValueError)  # the last has `MethodError`


class Monitors:
    """One device's. `health` is by IS-04 id, and is empty while the device cannot be followed.

    `on_change` is called when it changes.
    """

    def __init__(self, device: Json, hrefs: list[str], opener: Opener, on_change: Callable[[], None]) -> None:
        self.hrefs = hrefs
        self.health: dict[str, Json] = {}
        self._open, self._on_change, self._label = partial(opener, device), on_change, device["label"]
        self._resources: dict[int, str] = {}  # by the oid of the monitor
        self._values: dict[int, dict[ElementId, Any]] = {}
        self._rearranged = asyncio.Event()
        self._problem = ""

    async def load(self) -> None:
        """Read them once."""
        await self._visit(self._read)

    async def run(self) -> None:
        """Follow them, until cancelled."""
        delay = _FIRST_RETRY
        while True:
            try:
                await self._visit(self._follow)
                delay = _FIRST_RETRY if self.health else min(2 * delay, _LAST_RETRY)
            finally:
                self._show({})
            await asyncio.sleep(delay)

    async def _visit(self, work: Callable[[Client], Any]) -> None:
        problems, self._resources = [], {}
        for href in self.hrefs:
            try:
                async with self._open(href) as socket:
                    client = Client(socket, self._notified)
                    return await until_one_ends(client.run(), work(client))
            except _FAULTS as error:
                problems.append(f"{href}: {str(error) or type(error).__name__}")
            if self.health:  # it did work, so it is not this href that is at fault
                break
        if (problem := "; ".join(problems)) != self._problem:
            log.info("%s: its health cannot be read: %s", self._label, problem)
        self._problem = problem
        return None

    async def _follow(self, client: Client) -> None:
        while True:
            self._rearranged.clear()
            await self._read(client)
            await self._rearranged.wait()

    async def _read(self, client: Client) -> None:
        """Each is subscribed to before it is read, and a notification beats what was read, so nothing is missed."""
        blocks = [_ROOT, *await _find(client, BLOCK.id)]
        await client.subscribe([*blocks, *self._resources])
        oids = [*await _find(client, RECEIVER_MONITOR.id), *await _find(client, SENDER_MONITOR.id)]
        touchpoints = await client.get([(oid, _IDS["touchpoints"]) for oid in oids])
        resources = {oid: id for oid, each in zip(oids, touchpoints, strict=True) if (id := _resource_in(each))}
        self._resources = {oid: id for oid, id in resources.items() if self._resources.get(oid) == id}
        self._values = {oid: self._values[oid] if oid in self._resources else {} for oid in resources}
        await client.subscribe([*blocks, *resources])
        wanted = [(oid, id) for oid in resources if oid not in self._resources for id in _WANTED]
        for (oid, which), value in zip(wanted, await client.get(wanted), strict=True):
            self._values[oid].setdefault(which, value)
        self._show(resources)
        self._problem = ""

    def _notified(self, oid: int, id: ElementId, value: Any) -> None:
        if oid not in self._values:
            if id == _MEMBERS:
                self._rearranged.set()
        elif id in _WANTED:
            self._values[oid][id] = value
            if (resource := self._resources.get(oid)) is not None:
                self.health[resource] = _health(self._values[oid])
                self._on_change()

    def _show(self, resources: dict[int, str]) -> None:
        before, self._resources = self.health, resources
        self.health = {id: _health(self._values[oid]) for oid, id in resources.items()}
        if self.health != before:
            self._on_change()


async def _find(client: Client, class_id: tuple[int, ...]) -> list[int]:
    arguments = {"classId": class_id, "includeDerived": True, "recurse": True}
    (result,) = await client.call([(_ROOT, _FIND_BY_CLASS, arguments)])
    if not isinstance(members := result.get("value"), list):
        raise ValueError(f"its objects cannot be searched: {result.get('errorMessage', result['status'])!s:.200}")
    return [each["oid"] for each in members if isinstance(each, dict) and type(each.get("oid")) is int]


def _resource_in(touchpoints: object) -> str | None:
    for each in touchpoints if isinstance(touchpoints, list) else ():
        match each:
            case {"contextNamespace": "x-nmos", "resource": {"resourceType": "sender" | "receiver", "id": str(id)}}:
                return id
    return None


def _health(values: dict[ElementId, Any]) -> Json:
    """A status that is not one of its enum's is None."""
    found: Json = {
        name: words[value] if type(value := values.get(id)) is int and 0 <= value < len(words) else None
        for name, (id, words) in _DOMAINS.items()
    }
    message = values.get(_MESSAGE)
    return found | {"message": message[:1000] if isinstance(message, str) else None}
