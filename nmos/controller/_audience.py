"""The receivers that depend on a sender: those that it feeds, and those that are scheduled to take it."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass

from .._errors import ApiError
from .._store import Json
from ..connection import TRANSPORT
from . import _urns as urns
from ._ends import CANCEL, NOW, Ends, is_scheduled, settings
from ._nodes import Unreachable
from ._transports import Stream, addresses, is_fed, pointing
from ._view import View

_AT_ONCE = 4  # for each device


@dataclass(frozen=True)
class Listener:
    receiver: Json
    fed: bool
    awaiting: bool = False
    pending: Json | None = None  # what it has staged, if that is scheduled, whichever sender it is for


class Audience:
    def __init__(self, view: View, ends: Ends) -> None:
        self._view, self._ends = view, ends

    async def of(self, sender: Json, active: Json, but: Collection[str] = ()) -> list[Listener]:
        """Asks every receiver that could be one: IS-04 shows no schedule and no flow id, and is behind."""
        sent, format = addresses("sender", sender, active["transport_params"]), self._view.stream_of(sender)[0]
        by_device: dict[str, list[Json]] = {}
        for id, each in self._view.resources["receiver"].items():
            alike = format is None or urns.base(format) == urns.base(each["format"])
            if id not in but and alike and urns.transport(each) == urns.transport(sender):
                by_device.setdefault(each["device_id"], []).append(each)
        found: list[Listener] = []
        silent: set[str] = set()

        def takes(receiver: Json, state: Json) -> bool:
            taken = addresses("receiver", receiver, state["transport_params"])
            return state["master_enable"] and is_fed(sender, sent, state.get("sender_id"), taken)

        async def ask(receiver: Json) -> Listener:
            try:
                if receiver["device_id"] not in silent:
                    active, staged = await self._ends.snapshot("receiver", receiver)
                    pending = staged if is_scheduled(staged) else None
                    return Listener(
                        receiver, takes(receiver, active), pending is not None and takes(receiver, staged), pending
                    )
            except ApiError as error:
                if isinstance(error, Unreachable):
                    silent.add(receiver["device_id"])
            subscription = receiver["subscription"]
            return Listener(receiver, subscription["active"] and subscription["sender_id"] == sender["id"])

        async def work(queue: list[Json]) -> None:
            while queue:
                found.append(await ask(queue.pop()))

        await asyncio.gather(*(work(queue) for queue in by_device.values() for _ in range(_AT_ONCE)))
        return sorted((each for each in found if each.fed or each.awaiting), key=lambda each: each.receiver["id"])

    async def follow(self, sender: Json, before: Stream, now: Stream, listeners: list[Listener]) -> None:
        """Keep receivers with a sender whose flow id, address or transport file has changed."""
        if before == now or (urns.transport(sender) == TRANSPORT and before.legs[0] == now.legs[0]):
            return
        results = await asyncio.gather(
            *(self._repoint(sender, now, each) for each in listeners), return_exceptions=True
        )
        for each in results:
            if isinstance(each, BaseException):
                raise each

    async def _repoint(self, sender: Json, stream: Stream, listener: Listener) -> None:
        """A schedule locks a receiver, so it is lifted and then set again for the same instant."""
        receiver, ends = listener.receiver, self._ends
        patch = pointing(sender, stream, await ends.constraints("receiver", receiver))
        if listener.pending is None:
            await ends.change("receiver", receiver, patch | {"activation": NOW})
            return
        planned = listener.pending["activation"]
        time = planned.get("activation_time") or planned.get("requested_time")
        again = {"activation": {"mode": "activate_scheduled_absolute", "requested_time": time}}
        await ends.change("receiver", receiver, CANCEL)
        try:
            if listener.fed:
                await ends.change("receiver", receiver, patch | {"activation": NOW})
        finally:
            coming = patch if listener.awaiting else settings(receiver, listener.pending)
            await ends.change("receiver", receiver, coming | again)
