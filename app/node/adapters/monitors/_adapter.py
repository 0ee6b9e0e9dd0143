"""Keeping a monitor for each port, and telling it what is true."""

import asyncio
from dataclasses import dataclass, field

from mxl.runtime import PortStatus, Status, Tone
from nmos.model import Block, DeviceModel, role_for
from nmos.monitoring import RECEIVER_MONITOR, SENDER_MONITOR, Finding, Findings, Level, Monitor

from .... import clocks
from ...adapter import Adapter
from ...engine import Activated, DomainsChanged, Engine, Event, PortChanged, Reported
from ...graph import Port, Sender
from ...status import input_statuses
from . import _findings as rules


@dataclass(slots=True)
class _Watch:
    """A monitor, and what it was last told."""

    monitor: Monitor
    findings: Findings = field(default_factory=Findings)
    domain_id: str | None = None  # the last that it was in while enabled
    lost: int = 0
    late: int = 0
    dropped: int = 0


class Monitors(Adapter):
    def __init__(self, engine: Engine, model: DeviceModel) -> None:
        self._engine, self._model = engine, model
        self._watches: dict[str, _Watch] = {}
        self._clock_problem = clocks.problem()
        self._blocks = {each: Block(f"{each}s", userLabel=f"{each.title()}s") for each in ("receiver", "sender")}
        model.declare(RECEIVER_MONITOR, SENDER_MONITOR)
        for each in self._blocks.values():
            model.add(model.root, each)

    def remove(self, port: Port) -> None:
        self._watches.pop(port.id).monitor.close()

    def configure(self) -> None:
        ports, loop = self._engine.graph.ports.values(), asyncio.get_running_loop()
        for port in ports:
            if port.id not in self._watches:
                unit = "samples" if port.kind == "audio" else "grains"
                self._watches[port.id] = _Watch(Monitor(port.role, role_for(port.name), port.id, loop, unit))
            self._watches[port.id].monitor.update({"userLabel": port.label})
        for role, block in self._blocks.items():
            self._model.arrange(block, [self._watches[each.id].monitor for each in ports if each.role == role])
        self._look_at_all()

    async def retry(self) -> None:
        if (problem := clocks.problem()) != self._clock_problem:
            self._clock_problem = problem
            self._look_at_all()

    def handle(self, event: Event) -> None:
        match event:
            case Activated(port) if port.id in self._watches:
                self._activate(port, self._watches[port.id])
            case PortChanged(port):
                self._look_at(port)
            case Reported(function):
                for each in function.ports:
                    self._look_at(each)
            case DomainsChanged():
                self._look_at_all()

    def close(self) -> None:
        for each in self._watches.values():
            each.monitor.close()

    def _activate(self, port: Port, watch: _Watch) -> None:
        self._count(port, watch, self._engine.status(port))
        watch.findings = watch.findings._replace(transport=rules.HEALTHY, content=rules.HEALTHY)
        watch.monitor.activate()
        self._look_at(port)

    def _look_at_all(self) -> None:
        for each in self._engine.graph.ports.values():
            self._look_at(each)

    def _look_at(self, port: Port) -> None:
        if (watch := self._watches.get(port.id)) is None:
            return
        engine, monitor = self._engine, watch.monitor
        status, enabled = engine.status(port), engine.is_enabled(port)
        if monitor.active and not enabled:
            monitor.deactivate(status.detail or engine.violation(port))
        lost, late, dropped = self._count(port, watch, status)
        findings = watch.findings._replace(
            link=self._link(port, watch), synchronization=rules.synchronization(status, self._clock_problem)
        )
        if enabled and not (rules.is_opening(status) or engine.is_switching(port)):
            whole = self._function_status(port)
            findings = findings._replace(transport=rules.transport(status), content=self._content(port, status, whole))
            passing = findings
            if lost:
                loss = rules.loss(lost, late, monitor.unit, isinstance(port, Sender), whole)
                passing = passing._replace(transport=rules.worse(passing.transport, loss))
            if dropped and whole.too_slow:
                slow = Finding(Level.PARTIALLY_HEALTHY, whole.detail)
                passing = passing._replace(content=rules.worse(passing.content, slow))
            if passing != findings:  # true for an instant, and so reported for one delay
                monitor.observe(passing)
                watch.findings = passing
        if findings != watch.findings:
            monitor.observe(findings)
            watch.findings = findings

    def _count(self, port: Port, watch: _Watch, status: PortStatus) -> tuple[int, int, int]:
        """What was lost, late and dropped since the last call."""
        before = watch.lost, watch.late, watch.dropped
        watch.lost, watch.late, watch.dropped = status.lost, status.late, self._function_status(port).dropped
        watch.monitor.count(status.lost - status.late, status.late)
        return max(watch.lost - before[0], 0), max(watch.late - before[1], 0), max(watch.dropped - before[2], 0)

    def _function_status(self, port: Port) -> Status:
        return self._engine.function_status(self._engine.graph.functions[port.function_id])

    def _content(self, port: Port, status: PortStatus, whole: Status) -> Finding:
        engine, own = self._engine, rules.content(status, whole)
        if not isinstance(port, Sender):
            return own
        if violation := engine.violation(port):
            return Finding(Level.UNHEALTHY, violation)
        function = engine.graph.functions[port.function_id]
        has_tone = any(isinstance(each, Tone) for each in engine.routed_to(function))
        return rules.worse(own, rules.supply(input_statuses(engine, function), has_tone))

    def _link(self, port: Port, watch: _Watch) -> Finding:
        """Its domain, or with none chosen, any that it could use."""
        domains, address = self._engine.domains, self._engine.address(port)
        if address is not None or not self._engine.is_enabled(port):
            watch.domain_id = address.domain.id if address else None
        chosen = watch.domain_id or (port.domain if isinstance(port, Sender) else None)
        if chosen is not None:
            return (
                rules.HEALTHY
                if domains.named(chosen)
                else Finding(Level.UNHEALTHY, f"domain {chosen} is not mounted here")
            )
        if domains.writable if isinstance(port, Sender) else domains.by_id:
            return rules.HEALTHY
        return Finding(Level.UNHEALTHY, f"there is no domain that it can {'write' if domains.by_id else 'use'}")
