"""What only the nodes can tell of a sender or receiver: its domains, its stream, its IS-11 state, its health."""

import asyncio
import logging
import re
from collections.abc import Container
from dataclasses import dataclass, replace

from .._errors import ApiError
from .._store import Json
from .._tasks import loop_time
from .._time import TIME_PATTERN
from ..connection import TRANSPORT
from . import _answers as answers
from . import _urns as urns
from ._controller import Controller
from ._ends import is_scheduled
from ._monitors import Monitors, Opener
from ._nodes import COMPATIBILITY, CONTROL, STATUS_SERVICE, Unreachable
from ._transports import addresses, is_fed

log = logging.getLogger("nmos.controller")

_BAD_STATES = ("active_constraints_violation", "no_essence", "non_compliant_stream")
_AILING = ("partially_healthy", "unhealthy")
_PORTS = {"sender": "inputs", "receiver": "outputs"}
_TICK = 0.25
_ROUND = 24.0  # seconds. A new IS-04 version is the usual prompt; this keeps within IS-11's 30 s without one.
_UNKNOWN: Json = {"domains": None, "is11": None, "pending": None, "alert": None}
_AT_ONCE = 4  # for each device, so that a dead node holds up no other


@dataclass(frozen=True)
class _Question:
    kind: str
    resource: Json
    whole: bool = True  # otherwise only its IS-11 state is asked for, unless that has changed


@dataclass(frozen=True)
class _Stream:
    """What an end sent or took, when it had that IS-04 version."""

    version: str
    addresses: frozenset[str]
    domain: object


class Health:
    """`facts` gives, by id: `domains`, `is11` (None if not managed), a `pending` take, and any `alert`.

    `opener` is given a device and an href, and opens that IS-12 WebSocket in place of the usual way.
    """

    def __init__(self, controller: Controller, opener: Opener | None = None) -> None:
        self.facts: dict[str, Json] = {}
        self.revision = 0
        self._controller, self._view, self._nodes = controller, controller.view, controller._nodes
        self._asked: dict[str, tuple[object, object]] = {}  # by id: its versions and stream status when last read
        self._rounds: dict[str, float] = {}  # by device: when it was last looked over
        self._streams: dict[str, _Stream] = {}
        self._opener = opener or self._nodes.open_socket
        self._monitors: dict[str, Monitors] = {}  # by device
        self._prompted = False  # whether a monitor has given a reason to ask a node again

    def of(self, resource: Json) -> Json:
        """A sender's or receiver's `facts`, and its `health`, which is None if it has no monitor that can be read."""
        facts, health = self.facts.get(resource["id"], _UNKNOWN), self._health(resource)
        ailment = None
        if health is not None and health["overall"] in _AILING:
            ailment = ": ".join(filter(None, (health["overall"], health["message"])))
        alert = facts["alert"] or ailment
        return facts | {"health": health, "alert": alert and self._view.with_names(alert)}

    async def load(self) -> None:
        """Read everything once."""
        self._match_monitors()
        reads = [self._read_device(id, due) for id, due in self._due(()).items()]
        await asyncio.gather(*reads, *(each.load() for each in self._monitors.values()))

    async def run(self) -> None:
        """Keep the facts fresh, until cancelled."""
        busy: dict[str, asyncio.Task[None]] = {}
        following: dict[Monitors, asyncio.Task[None]] = {}
        seen, wake = -1, 0.0
        async with asyncio.TaskGroup() as group:
            while True:
                if seen != self._view.revision:
                    self._match_monitors()
                    for each in following.keys() - set(self._monitors.values()):
                        following.pop(each).cancel()
                    for each in set(self._monitors.values()) - following.keys():
                        following[each] = group.create_task(each.run())
                while patched := self._controller._ends.patched:
                    self._asked.pop(patched.pop(), None)
                    self._prompted = True
                if busy or self._prompted or seen != self._view.revision or loop_time() >= wake:
                    self._prompted = False
                    seen, busy = self._view.revision, {id: task for id, task in busy.items() if not task.done()}
                    for id, due in self._due(busy).items():
                        busy[id] = group.create_task(self._read_device(id, due))
                    wake = min(self._rounds.values(), default=loop_time()) + _ROUND
                await asyncio.sleep(_TICK)

    def connections(self) -> dict[str, str | None]:
        """The id of each receiver's sender: the one whose stream it takes, whichever it names."""
        senders, found = self._view.resources["sender"], {}
        sending: dict[str, list[str]] = {}
        for id in senders.keys() & self._streams.keys():
            for address in self._streams[id].addresses:
                sending.setdefault(address, []).append(id)
        for id, receiver in self._view.resources["receiver"].items():
            active, named, taken = (
                receiver["subscription"]["active"],
                receiver["subscription"]["sender_id"],
                self._current(receiver),
            )
            found[id] = named if active else None
            if not active or taken is None:
                continue
            ranked = [
                (
                    each == named,
                    senders[each]["subscription"]["active"],
                    self._streams[each].domain == taken.domain,
                    each,
                )
                for address in taken.addresses
                for each in sending.get(address, ())
                if is_fed(senders[each], self._streams[each].addresses, named, taken.addresses)
            ]
            if ranked:
                found[id] = max(ranked)[-1]
            elif named in senders and urns.transport(receiver) == TRANSPORT and self._current(senders[named]):
                found[id] = None
        return found

    def _health(self, resource: Json) -> Json | None:
        monitors = self._monitors.get(resource["device_id"])
        return monitors.health.get(resource["id"]) if monitors else None

    def _match_monitors(self) -> None:
        before, self._monitors = self._monitors, {}
        for id, device in self._view.resources["device"].items():
            if hrefs := self._nodes.hrefs(device, CONTROL):
                same = id in before and before[id].hrefs == hrefs
                self._monitors[id] = before[id] if same else Monitors(device, hrefs, self._opener, self._health_changed)

    def _health_changed(self) -> None:
        self.revision += 1
        self._prompted = True

    def _current(self, resource: Json) -> _Stream | None:
        stream = self._streams.get(resource["id"])
        return stream if stream and stream.version == resource["version"] else None

    def _due(self, busy: Container[str]) -> dict[str, list[_Question]]:
        now, present, by_device = loop_time(), set(), dict[str, list[_Question]]()
        for kind in _PORTS:
            for id, resource in self._view.resources[kind].items():
                present.add(id)
                by_device.setdefault(resource["device_id"], []).append(_Question(kind, resource))
        for id in (self._asked.keys() | self.facts.keys()) - present:
            for known in (self._asked, self.facts, self._streams):
                known.pop(id, None)
        devices = {id: device for id in by_device if (device := self._view.get("device", id))}
        self._rounds = {id: self._rounds.get(id, now) for id in devices}
        due = {id: self._questions(each, by_device[id], now) for id, each in devices.items() if id not in busy}
        return {id: each for id, each in due.items() if each}

    def _questions(self, device: Json, ends: list[_Question], now: float) -> list[_Question]:
        """In each round one end is asked, which shows that the node answers, and so is any that has an alert.

        Our own nodes give an end a new version whenever its state changes. Others are not trusted to. An end whose
        monitor is followed needs neither: the open socket shows that the node answers, and it is asked again when its
        stream's status changes.
        """
        if is_round := now - self._rounds[device["id"]] >= _ROUND:
            self._rounds[device["id"]] = now
        announces = self._view.live and self._nodes.hrefs(device, STATUS_SERVICE)
        due, polled = [], []
        for each in ends:
            id, facts = each.resource["id"], self.facts.get(each.resource["id"], {})
            # A change to an input or output shows in the device's version.
            has_ports = bool((facts.get("is11") or {}).get("ports"))
            versions = each.resource["version"], has_ports and device["version"], device["controls"]
            content = health["content"] if (health := self._health(each.resource)) else None
            before, last_content = self._asked.get(id, (None, None))
            self._asked[id] = versions, content
            # An alert with no IS-11 state is a question that failed, and one with no monitor may be out of date.
            doubtful = facts.get("alert") and (health is None or not facts.get("is11"))
            prompted = content != last_content and (last_content is not None or doubtful)
            if before != versions or prompted or (is_round and doubtful):
                due.append(each)
            elif is_round and health is None:
                polled.append(each)
                if facts.get("is11") and not announces and _has_stream(each.kind, each.resource):
                    due.append(replace(each, whole=False))
        if polled and not due:
            due.append(replace(polled[0], whole=not self.facts.get(polled[0].resource["id"], {}).get("is11")))
        return due

    async def _read_device(self, device_id: str, due: list[_Question]) -> None:
        async def work() -> None:
            while due:
                question = due.pop()
                try:
                    if question.whole or await self._has_changed(question.kind, question.resource):
                        self._note(question.resource, _UNKNOWN | await self._read(question.kind, question.resource))
                except Unreachable as error:
                    due.clear()
                    why = error.message.removeprefix(f"cannot reach {self._view.name(question.resource)}")
                    for kind in _PORTS:
                        for each in self._view.resources[kind].values():
                            if each["device_id"] == device_id:
                                self._note(each, _UNKNOWN | {"alert": f"cannot reach {self._view.name(each)}{why}"})
                except ApiError as error:
                    self._note(question.resource, _UNKNOWN | {"alert": error.message})

        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))

    async def _has_changed(self, kind: str, resource: Json) -> bool:
        status = await self._nodes.get(resource, COMPATIBILITY, f"{kind}s/{resource['id']}/status", answers.State)
        return bool(status["state"] != (self.facts.get(resource["id"], {}).get("is11") or {}).get("state"))

    async def _read(self, kind: str, resource: Json) -> Json:
        nodes, path = self._nodes, f"{kind}s/{resource['id']}"
        facts: Json = {}
        if urns.transport(resource) == TRANSPORT:
            facts["domains"] = await self._controller.domains(kind, resource)
        if self._controller.has_connection_api(resource):
            await self._read_stream(kind, resource)
            if kind == "receiver":
                facts["pending"] = _pending(await self._controller._ends.read(kind, resource, "staged"))
        if not nodes.hrefs(resource, COMPATIBILITY):
            return facts
        try:
            status = await nodes.get(resource, COMPATIBILITY, f"{path}/status", answers.State)
        except ApiError as error:
            if error.status == 404:
                return facts
            raise
        ports = []
        for id in await nodes.get(resource, COMPATIBILITY, f"{path}/{_PORTS[kind]}", list[str]):
            port = await nodes.get(resource, COMPATIBILITY, f"{_PORTS[kind]}/{id.rstrip('/')}/properties", answers.Port)
            ports.append({"id": id, "label": port["label"], "state": port["status"]["state"]})
        facts["is11"] = {"state": status["state"], "debug": str(status.get("debug") or ""), "ports": ports}
        if status["state"] in _BAD_STATES:
            facts["alert"] = ": ".join(filter(None, (status["state"], facts["is11"]["debug"])))
        return facts

    async def _read_stream(self, kind: str, resource: Json) -> None:
        if _has_stream(kind, resource):
            legs = (await self._controller._ends.read(kind, resource, "active"))["transport_params"]
            stream = _Stream(resource["version"], addresses(kind, resource, legs), legs[0].get("mxl_domain_id"))
            self.revision += stream != self._streams.get(resource["id"])
            self._streams[resource["id"]] = stream

    def _note(self, resource: Json, facts: Json) -> None:
        old = self.facts.get(resource["id"], {})
        if facts["alert"] and facts["alert"] != old.get("alert"):
            log.warning("%s: %s", self._view.name(resource), self._view.with_names(facts["alert"]))
        if facts != old:
            self.facts[resource["id"]] = facts
            self.revision += 1


def _pending(staged: Json) -> Json | None:
    """When a receiver is scheduled to change, and to what."""
    at = staged.get("activation", {}).get("activation_time")
    if not (is_scheduled(staged) and isinstance(at, str) and re.fullmatch(TIME_PATTERN, at)):
        return None
    return {"at": at, "active": staged["master_enable"], "sender_id": staged.get("sender_id")}


def _has_stream(kind: str, resource: Json) -> bool:
    """A sender has a flow id and a format even while it is disabled."""
    return kind == "sender" or bool(resource["subscription"]["active"])
