"""What the MXL receivers on one host have been given, by whichever controller."""

import asyncio
import math
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass

from .._errors import ApiError
from .._store import Json
from .._tasks import loop_time
from ..connection import TRANSPORT
from . import _urns as urns
from ._bridges import Bridge, shares_address
from ._controller import Controller
from ._ends import is_scheduled
from ._nodes import Unreachable
from ._transports import choices

_TICK = 0.1
_CLOSELY, _ROUND = 1.0, 24.0  # seconds between readings: where IS-04 would not tell of a change, and otherwise
_PATIENCE = 10.0  # with a node that has left the registry and does not answer, since its media may well go on


@dataclass(frozen=True)
class Interest:
    """A flow that a receiver takes, or is scheduled to, and those of the host's domains in which it would find it."""

    receiver_id: str
    flow_id: str
    domain_ids: tuple[str, ...]


@dataclass
class _Reading:
    receiver: Json  # with its device's controls, so that it can be asked when the registry no longer has it
    due: float = 0.0
    local: bool = False
    known: float = 0.0  # when it last answered, or was in the registry
    interests: tuple[Interest, ...] = ()


class HostReceivers:
    """Follows the receivers that can read the domains of the bridge that `own` gives. `on_change` hears of changes.

    A receiver is read when its IS-04 version changes. Once it is known to be here, only its node's own word, or its
    being both silent and gone from the registry for a while, ends its interests. So they outlive the registry.
    """

    def __init__(self, controller: Controller, own: Callable[[], Bridge], on_change: Callable[[], None]) -> None:
        self._view, self._ends, self._bridges = controller.view, controller._ends, controller.bridges
        self._own, self._on_change = own, on_change
        self._readings: dict[str, _Reading] = {}
        self._elsewhere: dict[str, str] = {}  # by device: its version when it was found on another bridge's host
        self._expected: dict[str, float] = {}  # by receiver: until when it is read closely

    @property
    def interests(self) -> list[Interest]:
        """The flows that this host's receivers take, or are scheduled to."""
        return [each for reading in self._readings.values() for each in reading.interests]

    def expect(self, receiver_ids: Collection[str], seconds: float) -> None:
        """Read these closely for a while. IS-04 does not show that an activation has been scheduled."""
        for id in receiver_ids:
            if reading := self._readings.get(id):
                self._expected[id], reading.due = loop_time() + seconds, min(reading.due, loop_time() + _CLOSELY)

    async def run(self) -> None:
        """Until cancelled. Each device is read by itself, so that a dead node holds up no other."""
        busy: dict[str, asyncio.Task[None]] = {}
        seen, domains = -1, self._own().domains
        async with asyncio.TaskGroup() as group:
            while True:
                if domains != self._own().domains:
                    seen, domains, self._elsewhere = -1, self._own().domains, {}
                    for each in self._readings.values():
                        each.due = 0
                if seen != self._view.revision:
                    seen = self._view.revision
                    self._take_stock()
                busy, due, now = (
                    {id: each for id, each in busy.items() if not each.done()},
                    dict[str, list[_Reading]](),
                    loop_time(),
                )
                for each in self._readings.values():
                    if each.due <= now and each.receiver["device_id"] not in busy:
                        due.setdefault(each.receiver["device_id"], []).append(each)
                busy |= {id: group.create_task(self._read_device(each)) for id, each in due.items()}
                await asyncio.sleep(_TICK)

    def _take_stock(self) -> None:
        view, listed = self._view, set()
        self._elsewhere = {
            id: version
            for id, version in self._elsewhere.items()
            if (view.get("device", id) or {}).get("version") == version
        }
        for id, each in view.resources["receiver"].items():
            if each["device_id"] in self._elsewhere or urns.transport(each) != TRANSPORT:
                continue
            if device := view.device_of(each):
                listed.add(id)
                receiver = each | {"node_id": device["node_id"], "controls": device["controls"]}
                if (reading := self._readings.setdefault(id, _Reading(receiver))).receiver != receiver:
                    reading.receiver, reading.due = receiver, 0
                reading.known = loop_time()
        for id, reading in list(self._readings.items()):
            if reading.local and not (view.live and id in listed):
                reading.due = min(reading.due, loop_time() + _CLOSELY)
            elif id not in listed:
                del self._readings[id]

    async def _read_device(self, due: list[_Reading]) -> None:
        silence: ApiError | None = None
        for reading in due:
            id, before = reading.receiver["id"], reading.interests
            if reading.receiver["device_id"] in self._elsewhere and not reading.local:
                self._readings.pop(id, None)
                continue
            reading.due, closely = math.inf, True  # a change meanwhile makes it due again
            try:
                if silence is not None:
                    raise silence
                closely = await self._read(reading) or self._expected.get(id, 0) > loop_time()
                reading.known = loop_time()
            except ApiError as error:
                silence = error if isinstance(error, Unreachable) else None
                if self._view.get("receiver", id) is not None:
                    reading.known = loop_time()
                elif silence is None or loop_time() > reading.known + _PATIENCE:
                    reading.interests = ()
                    self._readings.pop(id, None)
            if not closely:
                self._expected.pop(id, None)
            if reading.local:
                registered = self._view.live and self._view.get("receiver", id)
                reading.due = min(reading.due, loop_time() + (_ROUND if registered and not closely else _CLOSELY))
            elif closely:  # it has yet to say where it is, and there may be many bridges asking
                reading.due = min(reading.due, loop_time() + 5 * _CLOSELY)
            if reading.interests != before:
                self._on_change()

    async def _read(self, reading: _Reading) -> bool:
        """True if it has an activation scheduled."""
        receiver, own = reading.receiver, self._own()
        if not self._ends.has_api(receiver):
            return False
        listed = choices((await self._ends.constraints("receiver", receiver))[0], "mxl_domain_id")
        usable = tuple(each for each in own.domains if listed is None or each in listed)
        if not usable:
            reading.local, reading.interests = False, ()
            if self._bridges.with_domain(listed or ()) and (device := self._view.get("device", receiver["device_id"])):
                self._elsewhere[device["id"]] = device["version"]
            return False
        active, staged = await self._ends.snapshot("receiver", receiver)
        here, found = listed is not None or shares_address(receiver, own), []
        for state in (active, staged) if is_scheduled(staged) else (active,):
            leg = state["transport_params"][0]
            named = leg.get("mxl_domain_id")
            if state["master_enable"] and (flow_id := _uuid(leg.get("mxl_flow_id"))) and (here or named in usable):
                found.append(Interest(receiver["id"], flow_id, (named,) if named in usable else usable))
        reading.local, reading.interests = here or bool(found), tuple(found)
        return is_scheduled(staged)


def _uuid(value: object) -> str | None:
    try:
        return str(uuid.UUID(str(value)))
    except ValueError:
        return None
