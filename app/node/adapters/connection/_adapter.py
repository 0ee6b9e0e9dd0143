"""Keeping each port on the connection that a client, the saved state or the configuration gave it."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from prometheus_client.metrics_core import Metric

import mxl
from nmos import ApiError, ResourceStore, Scheduler, connection
from nmos.connection import AUTO, Connections, Settings

from ...adapter import Adapter
from ...engine import Engine, Event, PortChanged, Violation
from ...graph import Port, Receiver, Sender
from ...metrics import activations
from ...state import SavedState
from ._device import Device

log = logging.getLogger("nmos_mxl")


class Connection(Adapter):
    control = connection.CONTROL_TYPE, connection.PATH

    def __init__(self, engine: Engine, store: ResourceStore, scheduler: Scheduler, state: SavedState) -> None:
        self._engine, self._state, self._device = engine, state, Device(engine)
        save = partial(state.put, "connections")
        self._connections = Connections(store, scheduler, self._device, save, engine.overtaking.disabling)
        self.router = connection.router(self._connections)
        self._ports: dict[str, Port] = {}
        self._switches: dict[str, bool] = {}  # where `enabled` was edited, and has not taken effect
        self._obstacles: dict[str, str] = {}
        self._deactivating: dict[str, asyncio.Task[None]] = {}
        self._changed: set[str] = set()  # senders, by name, that their `connect` receivers may have to follow
        self._domains = engine.domains

    async def release(self, ports: Sequence[Port]) -> None:
        for port in ports:
            await self._connections.remove(port.id)

    def remove(self, port: Port) -> None:
        for each in (self._ports, self._switches, self._obstacles, self._device.homes):
            each.pop(port.id, None)
        for section in ("connections", "homes"):
            self._state.forget(section, port.id)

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
        changed, self._changed = self._changed, set()
        for port in list(self._ports.values()):
            follows = isinstance(port, Receiver) and port.connect in changed
            if follows or (self._is_unsettled(port) and not self._engine.turn(port).locked()):
                await self._resume(port)
        await self._switch()

    def handle(self, event: Event) -> None:
        if isinstance(event, PortChanged) and isinstance(event.port, Sender):
            self._changed.add(event.port.name)
        if isinstance(event, Violation) and event.port.id not in self._deactivating:
            self._deactivating[event.port.id] = asyncio.create_task(self._deactivate(event.port))

    def problems(self) -> list[str]:
        absent = [
            f"sender {each.name} is to use the domain {each.domain!r}, which is not mounted here"
            for each in self._engine.graph.senders.values()
            if each.domain is not None and self._engine.domains.named(each.domain) is None
        ]
        return [*self._obstacles.values(), *absent]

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
            elif (home := self._state.get("homes", port.id)) is not None:
                self._device.homes[port.id] = str(home["domain_id"])

    def _is_unsettled(self, port: Port) -> bool:
        """Whether it may belong somewhere else than where it is."""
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
            holders = await device.holders(port, active.flow_id, staged.domain_id)
            if port.id not in engine.graph.ports:
                return active
            wanted = replace(active, domain_id=self._domain_for(port, active, staged, on_air, holders))
            wanted = device.resolve(port, wanted, holders)
            engine.restore(port, device.address(wanted))
        except ApiError as error:
            if not on_air:
                engine.restore(port, None, error.message)
            return replace(active, domain_id=None) if active.domain_id == AUTO else active
        if isinstance(port, Sender) and self._state.get("homes", port.id) is None:  # the configuration enabled it
            self._state.set("homes", port.id, {"domain_id": wanted.domain_id})
        return wanted

    def _domain_for(
        self, port: Port, active: Settings, staged: Settings, on_air: bool, holders: Sequence[mxl.Domain]
    ) -> str | None:
        """Where `auto` was asked for, a sender goes back to where it was, and a receiver to where its flow is."""
        domains, homes, present = self._domains.by_id, self._device.homes, active.domain_id
        if staged.domain_id not in (AUTO, None):
            return present
        if isinstance(port, Receiver):
            stays = on_air or (present in domains and (not holders or domains[present] in holders))
            return present if stays else AUTO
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
