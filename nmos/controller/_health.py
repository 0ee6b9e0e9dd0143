"""What only the nodes can tell of each sender and receiver: its domains, and its IS-11 state."""

import asyncio
import logging
from collections.abc import Container
from time import monotonic

from .._errors import ApiError
from .._store import Json
from ..connection import TRANSPORT
from . import _answers as answers
from ._controller import Controller
from ._nodes import COMPATIBILITY

log = logging.getLogger("nmos.controller")

_BAD_STATES = ("active_constraints_violation", "no_essence", "non_compliant_stream")
_PORTS = {"sender": "inputs", "receiver": "outputs"}
_TICK = 0.25
_REREAD = 20.0  # seconds. A new IS-04 version is the usual prompt; this keeps within IS-11's 30 s without one.
_AT_ONCE = 4  # for each device, so that a dead node holds up no other


class Health:
    """`facts` gives, by id: `domains`, `is11` (None if not managed), and `alert` if something is wrong."""

    def __init__(self, controller: Controller) -> None:
        self.facts: dict[str, Json] = {}
        self.revision = 0
        self._controller = controller
        self._asked: dict[str, tuple[object, float]] = {}  # by id: the versions then, and when

    async def load(self) -> None:
        await asyncio.gather(*(self._read_device(due) for due in self._due(()).values()))

    async def run(self) -> None:
        """Keep the facts fresh, until cancelled."""
        busy: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                busy = {id: task for id, task in busy.items() if not task.done()}
                for device_id, due in self._due(busy).items():
                    busy[device_id] = group.create_task(self._read_device(due))
                await asyncio.sleep(_TICK)

    def _due(self, busy: Container[str]) -> dict[str, list[tuple[str, Json]]]:
        view, now = self._controller.view, monotonic()
        present, due = set(), dict[str, list[tuple[str, Json]]]()
        for kind in _PORTS:
            for id, resource in view.resources[kind].items():
                present.add(id)
                device = view.device_of(resource)
                if device is None or device["id"] in busy:
                    continue
                # A change to an input or output shows in the device's version.
                has_ports = bool(((self.facts.get(id) or {}).get("is11") or {}).get("ports"))
                versions = resource["version"], has_ports and device["version"], device["controls"]
                if id not in self._asked or self._asked[id][0] != versions or now - self._asked[id][1] > _REREAD:
                    self._asked[id] = versions, now
                    due.setdefault(device["id"], []).append((kind, resource))
        for id in (self._asked.keys() | self.facts.keys()) - present:
            self._asked.pop(id, None)
            self.facts.pop(id, None)
        return due

    async def _read_device(self, due: list[tuple[str, Json]]) -> None:
        unreachable: str | None = None

        async def work() -> None:
            nonlocal unreachable
            while due:
                kind, resource = due.pop()
                facts: Json = {"domains": None, "is11": None, "alert": unreachable}
                try:
                    if unreachable is None:
                        facts |= await self._read(kind, resource)
                except ApiError as error:
                    facts["alert"] = error.message
                    unreachable = error.message if error.message.startswith("cannot reach") else None
                self._note(resource, facts)

        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))

    async def _read(self, kind: str, resource: Json) -> Json:
        nodes, path = self._controller._nodes, f"{kind}s/{resource['id']}"
        facts: Json = {}
        if resource["transport"] == TRANSPORT:
            facts["domains"] = await self._controller.domains(kind, resource)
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
            port = await nodes.get(resource, COMPATIBILITY, f"{_PORTS[kind]}/{id}/properties", answers.Port)
            ports.append({"id": id, "label": port["label"], "state": port["status"]["state"]})
        facts["is11"] = {"state": status["state"], "debug": status.get("debug", ""), "ports": ports}
        if status["state"] in _BAD_STATES:
            facts["alert"] = ": ".join(filter(None, (status["state"], str(status.get("debug", "")))))
        return facts

    def _note(self, resource: Json, facts: Json) -> None:
        old = self.facts.get(resource["id"], {})
        if facts["alert"] and facts["alert"] != old.get("alert"):
            log.warning("%s: %s", self._controller.view.name(resource), facts["alert"])
        if facts != old:
            self.facts[resource["id"]] = facts
            self.revision += 1
