"""IS-05: activations become orders for the engine."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from prometheus_client.metrics_core import Metric

from mxl.runtime import Cue, FlowAddress
from nmos import ApiError, ResourceStore, Scheduler, connection
from nmos.connection import AUTO, Connections, Settings

from ...clocks import to_mxl_time
from ..adapter import Adapter
from ..engine import Engine, Event, Violation
from ..graph import Port, Receiver, Sender
from ..metrics import activations
from ..refusals import refusals
from ..state import SavedState

log = logging.getLogger("nmos_mxl")


class _Device:
    """The engine, as IS-05's rules see it."""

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
        settings = self.resolve(port, settings) if settings.enabled else self.resolve_disabled(port, settings)
        with refusals():
            await self._engine.activate(port, settings.enabled, self.address(settings), to_mxl_time(at))
        self.homes.pop(id, None)
        return settings

    async def expect(self, id: str, settings: Settings | None, at: int) -> None:
        port, cue = self._engine.graph.ports[id], None
        with contextlib.suppress(ApiError):  # the flow may yet appear; if so, the switch is made when the activation is
            if settings is not None:
                cue = Cue(
                    to_mxl_time(at), self.address(self.resolve(port, settings) if settings.enabled else settings), True
                )
        with refusals():
            await self._engine.expect(port, cue)

    def address(self, settings: Settings) -> FlowAddress | None:
        if not settings.enabled or settings.domain_id is None or settings.flow_id is None:
            return None
        return FlowAddress(self._engine.domains.get(settings.domain_id), settings.flow_id)

    def resolve(self, port: Port, settings: Settings) -> Settings:
        """Settings with no `auto`, and no null that enabling fills in. Raises `ApiError` if that cannot be done."""
        domains = self._engine.domains
        if isinstance(port, Sender):
            unset = (AUTO, None) if settings.enabled else (AUTO,)
            if settings.domain_id in unset:
                settings = replace(settings, domain_id=domains.for_sender(port.domain).id)
            return replace(settings, flow_id=port.flow_id) if settings.flow_id in unset else settings
        if settings.domain_id == AUTO or (settings.domain_id is None and settings.enabled and settings.flow_id):
            domain = domains.for_receiver(settings.flow_id)
            return replace(settings, domain_id=domain.id if domain else None)
        return settings

    def resolve_disabled(self, port: Port, settings: Settings) -> Settings:
        """Disabling never fails: what cannot be resolved is null."""
        try:
            return self.resolve(port, settings)
        except ApiError:
            return self.resolve(port, replace(settings, domain_id=None))


class Connection(Adapter):
    control = connection.CONTROL_TYPE, connection.PATH

    def __init__(self, engine: Engine, store: ResourceStore, scheduler: Scheduler, state: SavedState) -> None:
        self._engine, self._state, self._device = engine, state, _Device(engine)
        save = partial(state.put, "connections") if state.in_use else None
        self._connections = Connections(store, scheduler, self._device, save)
        self.router = connection.router(self._connections)
        self._ports: dict[str, Port] = {}
        self._switches: dict[str, bool] = {}  # where `enabled` was edited, and has not taken effect
        self._obstacles: dict[str, str] = {}
        self._deactivating: dict[str, asyncio.Task[None]] = {}
        self._domains = engine.domains

    async def release(self, ports: Sequence[Port]) -> None:
        for port in ports:
            await self._connections.remove(port.id)

    def remove(self, port: Port) -> None:
        for each in (self._ports, self._switches, self._obstacles, self._device.homes):
            each.pop(port.id, None)
        self._state.forget("connections", port.id)

    def configure(self) -> None:
        for id, port in self._engine.graph.ports.items():
            before, self._ports[id] = self._ports.get(id), port
            if before is None:
                self._add(port)
            elif isinstance(port, Sender) and isinstance(before, Sender) and port.enabled != before.enabled:
                self._switches[id] = port.enabled

    async def resume(self) -> None:
        graph, self._domains = self._engine.graph, self._engine.domains
        for ports in (graph.senders, graph.receivers):  # a receiver's `connect` needs its sender's flow
            await asyncio.gather(*map(self._resume, ports.values()))
        await self._switch()

    async def retry(self) -> None:
        if self._engine.domains != self._domains:
            await self.resume()
            return
        for port in list(self._ports.values()):
            if self._is_unsettled(port) and not self._engine.turn(port).locked():
                await self._resume(port)
        await self._switch()

    def handle(self, event: Event) -> None:
        if isinstance(event, Violation) and event.port.id not in self._deactivating:
            self._deactivating[event.port.id] = asyncio.create_task(self._deactivate(event.port))

    def problems(self) -> list[str]:
        return list(self._obstacles.values())

    def examples(self) -> dict[str, object]:
        """One of this node's own flows that the example receiver takes, or else the flow that it has now."""
        graph, domains = self._engine.graph, self._engine.domains
        sender_id, leg = None, {"mxl_domain_id": None, "mxl_flow_id": None}
        for receiver in graph.showcase(graph.receivers)[:1]:
            active = self._connections.active("receiver", receiver.id)
            sender_id, leg = active["sender_id"], active["transport_params"][0]
            fitting = (
                each for each in graph.showcase(graph.senders) if not receiver.accepts(self._engine.format(each))
            )
            if sender := next(fitting, None):
                sender_id, leg = sender.id, self._connections.active("sender", sender.id)["transport_params"][0]
                leg["mxl_flow_id"] = leg["mxl_flow_id"] or sender.flow_id
        usable = (
            leg["mxl_domain_id"]
            if leg["mxl_domain_id"] in domains.by_id
            else next(iter(domains.writable or domains.by_id), None)
        )
        return {"example_sender_id": sender_id, "example_flow_id": leg["mxl_flow_id"], "example_domain_id": usable}

    def metrics(self) -> Sequence[Metric]:
        outcomes = self._connections.outcomes
        results = (("applied", True), ("refused", False))
        return [
            activations({(kind, word): outcomes[kind, ok] for kind in ("sender", "receiver") for word, ok in results})
        ]

    def _add(self, port: Port) -> None:
        staged = Settings(port.enabled, AUTO, AUTO) if isinstance(port, Sender) else Settings(False, AUTO)
        active = replace(self._device.resolve_disabled(port, replace(staged, enabled=False)), enabled=staged.enabled)
        self._connections.add(port.role, port.id, staged, active)
        with self._state.reading(f"{port.role} {port.name}"):
            if (record := self._state.get("connections", port.id)) is not None:
                self._connections.add(port.role, port.id, staged, active, record)

    def _is_unsettled(self, port: Port) -> bool:
        """Whether it may belong somewhere else than where it is."""
        if isinstance(port, Receiver) and port.connect is not None:
            return True
        if not self._engine.is_enabled(port):
            return False
        address = self._engine.address(port)
        if address is None or address.domain.id not in self._domains.by_id:
            return True
        return (
            isinstance(port, Receiver) and len(self._domains.by_id) > 1 and self._engine.status(port).state == "waiting"
        )

    async def _resume(self, port: Port) -> None:
        with contextlib.suppress(ApiError):  # a reload has taken it away
            if isinstance(port, Receiver):
                await self._connections.preset(port.id, self._configured_route(port))
            await self._connections.resume(port.id, partial(self._restore, port))

    def _configured_route(self, receiver: Receiver) -> Settings:
        if receiver.connect is None:
            return Settings(False, AUTO)
        if (sender := self._engine.graph.senders.get(receiver.connect)) is None:
            return Settings(True, AUTO, receiver.connect.strip().lower())
        leg = self._connections.active("sender", sender.id)["transport_params"][0]
        return Settings(True, leg["mxl_domain_id"] or AUTO, leg["mxl_flow_id"] or sender.flow_id, sender.id)

    async def _restore(self, port: Port, active: Settings, staged: Settings) -> Settings:
        """Restore the activation. If it cannot start yet, report why. Media that is running is left running."""
        engine, device = self._engine, self._device
        if not active.enabled:
            if engine.is_enabled(port):
                await engine.activate(port, False, None, 0)
            lost = active.domain_id == AUTO or (
                staged.domain_id == AUTO and active.domain_id not in self._domains.by_id
            )
            return device.resolve_disabled(port, replace(active, domain_id=AUTO)) if lost else active
        on_air = engine.status(port).state in ("writing", "receiving")
        try:
            wanted = device.resolve(port, replace(active, domain_id=self._domain_for(port, active, staged, on_air)))
            engine.restore(port, device.address(wanted))
        except ApiError as error:
            if not on_air:
                engine.restore(port, None, error.message)
            return replace(active, domain_id=None) if active.domain_id == AUTO else active
        return wanted

    def _domain_for(self, port: Port, active: Settings, staged: Settings, on_air: bool) -> str | None:
        """Where `auto` was asked for, a sender goes back to where it was, and a receiver to where its flow is."""
        domains, homes, present = self._domains.by_id, self._device.homes, active.domain_id
        if staged.domain_id not in (AUTO, None):
            return present
        if isinstance(port, Receiver):
            holders = [id for id, each in domains.items() if active.flow_id and each.holds(active.flow_id)]
            return present if present in holders or (not holders and (on_air or present in domains)) else AUTO
        if isinstance(port, Sender) and port.domain is not None:
            return AUTO
        if homes.get(port.id) in domains:
            return homes.pop(port.id)
        if present in domains or on_air:
            return present
        if present is not None:
            homes.setdefault(port.id, present)
        return AUTO

    async def _switch(self) -> None:
        for id, enabled in list(self._switches.items()):
            try:
                await self._connections.patch(
                    "sender", id, {"master_enable": enabled, "activation": {"mode": "activate_immediate"}}
                )
            except ApiError as error:
                port = self._ports[id]
                if self._engine.is_enabled(port) != enabled:
                    if id not in self._obstacles:
                        log.error("%s: `enabled` cannot take effect yet: %s", port.name, error)
                    self._obstacles[id] = (
                        f"sender {port.name} is not {'enabled' if enabled else 'disabled'} yet: {error}"
                    )
                    continue
            del self._switches[id]
            self._obstacles.pop(id, None)

    async def _deactivate(self, port: Port) -> None:
        """IS-11: a violation makes a sender or receiver inactive."""
        try:
            with contextlib.suppress(ApiError):  # not saved, which is logged
                await self._connections.deactivate(port.id, lambda: self._engine.violation(port) is not None)
        finally:
            del self._deactivating[port.id]
