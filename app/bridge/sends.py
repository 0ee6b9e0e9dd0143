"""This host's flows on their way to other hosts. The other bridge asks for each, and heals it by asking again."""

import asyncio
import logging
from typing import NamedTuple

import mxl
from mxl import fabrics
from nmos import ApiError, format_time
from nmos.controller import Bridge, Bridges

from .bodies import Offer, SendStatus, Target
from .host import Host
from .rules import RESERVED, Admissions, Budget, Place
from .tally import Tally, now

log = logging.getLogger("nmos_mxl.bridge")

ENDED = 410
"""The status of a send that has stopped, and has to be asked for anew."""

_TICK = 1.0


class SendKey(NamedTuple):
    """A flow, the bridge that it goes to, and the domain of the replica there."""

    flow_id: str
    bridge_id: str
    domain_id: str


class _Send:
    def __init__(self, key: SendKey, bridge: Bridge) -> None:
        self.bridge, self.tally = bridge, Tally(Place(key.flow_id, key.domain_id), "starting")
        self.text = ""
        self.used = now()  # when media last moved, or the other bridge last showed that it waits for some
        self.task: asyncio.Task[None] | None = None

    def stop(self) -> None:
        if self.task is not None:
            self.task.cancel()

    async def carry(self, carriers: fabrics.Carriers, order: fabrics.Send) -> None:
        tally = self.tally
        try:
            async with carriers.running(order, self._note) as carrier:
                tally.start(carrier.first.result())
                reason = await asyncio.shield(carrier.ended)
        except mxl.MxlError as error:
            reason = str(error)
        tally.state, tally.detail = "interrupted", reason

    def _note(self, progress: fabrics.Progress) -> None:
        if self.tally.note(progress):
            self.tally.state, self.used = "flowing", now()
        elif self.tally.state == "flowing":
            self.tally.state = "idle"


class Sends:
    """Each has a media process of its own, so a slow host holds up no other. Refusals are `ApiError`."""

    def __init__(self, host: Host, bridges: Bridges, carriers: fabrics.Carriers, max_mbps: float | None) -> None:
        self.budget = Budget[SendKey](max_mbps, "send")
        self._host, self._bridges, self._carriers = host, bridges, carriers
        self._admissions = Admissions()
        self._sends: dict[SendKey, _Send] = {}

    async def offer(self, key: SendKey) -> Offer:
        """The flow, if it could be sent. Nothing changes."""
        self._admit(key)
        _, original = await self._host.original(key.flow_id)
        self.budget.check(key, fabrics.bit_rate(original.definition.format))
        return _offer(original)

    async def start(self, key: SendKey, target: Target) -> Offer:
        """Send to a new target, in place of any earlier one."""
        bridge = self._admit(key)
        try:
            info = fabrics.TargetInfo.from_json(target["target_info"])
        except ValueError as error:
            raise ApiError(400, f"target_info: {error}") from None
        if info.host != bridge.address:
            raise ApiError(403, f"the target is at {info.host}, and {bridge.label} is registered at {bridge.address}")
        domain, original = await self._host.original(key.flow_id)
        _check_unchanged(original, target["definition"])
        self.budget.reserve(key, fabrics.bit_rate(original.definition.format))
        if key not in self._sends:
            log.info("sending %s (%s) to %s", original.definition.label, key.flow_id, bridge.label)
        send = self._sends.setdefault(key, _Send(key, bridge))
        send.stop()
        send.bridge, send.text, send.used = bridge, original.text, now()
        send.tally.definition, send.tally.state, send.tally.detail = original.definition, "starting", ""
        order = fabrics.Send(self._host.interface, domain, original.text, info, target["head"])
        send.task = asyncio.create_task(send.carry(self._carriers, order))
        self._admissions.sending(bridge, key.flow_id, now())
        return _offer(original)

    async def renew(self, key: SendKey) -> Offer:
        """Keep a send while its writer is idle."""
        if (send := self._sends.get(key)) is None:
            raise ApiError(ENDED, "it is not sending this flow")
        if send.tally.state == "interrupted":
            raise ApiError(ENDED, send.tally.detail)
        _, original = await self._host.original(key.flow_id)
        _check_unchanged(original, send.text)
        send.used = now()
        return _offer(original)

    def stop(self, key: SendKey) -> None:
        self._admissions.forget(key.bridge_id, key.flow_id)
        self._drop(key)

    def status(self) -> list[SendStatus]:
        return [
            {**each.tally.status(), "destination": each.bridge.label, "destination_id": each.bridge.id}
            for each in self._sends.values()
        ]

    async def run(self) -> None:
        """Drop the sends whose hosts have vanished, until cancelled."""
        while True:
            due = now() + _TICK
            await asyncio.sleep(_TICK)
            if now() > due + _TICK:  # this process was held up, and has yet to read what the media processes said
                continue
            for key, send in list(self._sends.items()):
                self._admissions.sending(send.bridge, key.flow_id, send.used)
                if now() - send.used > RESERVED:
                    self._drop(key)

    def _admit(self, key: SendKey) -> Bridge:
        return self._admissions.admit(key.bridge_id, key.flow_id, self._bridges.by_id.get(key.bridge_id), now())

    def _drop(self, key: SendKey) -> None:
        if send := self._sends.pop(key, None):
            log.info("no longer sending %s to %s", send.tally.name, send.bridge.label)
            send.stop()
            self.budget.release(key)


def _check_unchanged(original: fabrics.Original, text: str) -> None:
    if original.text != text:
        raise ApiError(ENDED, f"flow {original.definition.id} has changed, and is now {original.definition.format}")


def _offer(original: fabrics.Original) -> Offer:
    return {"definition": original.text, "head": original.head, "time": format_time(mxl.now())}
