"""The engine, as IS-05's rules see it."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import mxl
from mxl.runtime import Cue, FlowAddress
from nmos import ApiError
from nmos.connection import AUTO, Settings

from ....clocks import to_mxl_time
from ...engine import Engine
from ...graph import Port, Sender
from ...refusals import refusals


class Device:
    def __init__(self, engine: Engine) -> None:
        self.homes: dict[str, str] = {}  # the domain that a sender was in, while that is away
        self._engine = engine

    def domains(self, kind: str) -> Sequence[str]:
        domains = self._engine.domains
        return domains.writable if kind == "sender" else list(domains.by_id)

    async def activate(self, id: str, settings: Settings, at: int) -> Settings:
        if self._engine.closing:
            raise ApiError(503, "the node is stopping")
        port = self._engine.graph.ports[id]
        if settings.enabled:
            settings = self.resolve(port, settings, await self.holders(port, settings.flow_id, settings.domain_id))
        else:
            holders: Sequence[mxl.Domain] = ()
            with contextlib.suppress(ApiError):
                holders = await self.holders(port, settings.flow_id, settings.domain_id)
            settings = self.resolve_disabled(port, settings, holders)
        with refusals():
            await self._engine.activate(port, settings.enabled, self.address(settings), to_mxl_time(at))
        self.homes.pop(id, None)
        return settings

    async def expect(self, id: str, settings: Settings | None, at: int) -> None:
        port, cue = self._engine.graph.ports[id], None
        with contextlib.suppress(ApiError):  # the flow may yet appear; if so, the switch is made when the activation is
            if settings is not None and settings.enabled:
                settings = self.resolve(port, settings, await self.holders(port, settings.flow_id, settings.domain_id))
            if settings is not None:
                cue = Cue(to_mxl_time(at), self.address(settings), tentative=True)
        with refusals():
            await self._engine.expect(port, cue)

    async def holders(self, port: Port, flow_id: str | None, domain_id: str | None) -> Sequence[mxl.Domain]:
        """The domains that have a receiver's flow, if it has to choose among several."""
        domains = self._engine.domains
        if isinstance(port, Sender) or flow_id is None or domain_id not in (AUTO, None) or len(domains.by_id) < 2:
            return ()
        with refusals():
            return await self._engine.disk.run(partial(domains.holders, flow_id))

    def address(self, settings: Settings) -> FlowAddress | None:
        if not settings.enabled or settings.domain_id is None or settings.flow_id is None:
            return None
        return FlowAddress(self._engine.domains.get(settings.domain_id), settings.flow_id)

    def resolve(self, port: Port, settings: Settings, holders: Sequence[mxl.Domain] = ()) -> Settings:
        """Settings with no `auto`, and no null that enabling fills in. Raises `ApiError` if that cannot be done."""
        domains = self._engine.domains
        if isinstance(port, Sender):
            unset = (AUTO, None) if settings.enabled else (AUTO,)
            if settings.domain_id in unset:
                settings = replace(settings, domain_id=domains.for_sender(port.domain).id)
            return replace(settings, flow_id=port.flow_id) if settings.flow_id in unset else settings
        if settings.domain_id == AUTO or (settings.domain_id is None and settings.enabled and settings.flow_id):
            domain = domains.for_receiver(settings.flow_id, holders)
            return replace(settings, domain_id=domain.id if domain else None)
        return settings

    def resolve_disabled(self, port: Port, settings: Settings, holders: Sequence[mxl.Domain] = ()) -> Settings:
        """Disabling never fails: what cannot be resolved is null."""
        try:
            return self.resolve(port, settings, holders)
        except ApiError:
            return self.resolve(port, replace(settings, domain_id=None))
