"""The engine."""

import asyncio
import contextlib
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import mxl
from mxl.runtime import (
    Accept,
    Cue,
    Errands,
    FlowAddress,
    NoAnswer,
    Plan,
    PortStatus,
    Runtime,
    Status,
    Tone,
    Worker,
    digest,
)
from nmos import Scheduler

from ..domains import Domains
from ..graph import Function, Graph, Port, Receiver, Sender
from ._events import Activated, DomainsChanged, Event, ParametersChanged, PortChanged, Reported, Violation
from ._orders import Asked, Orders, RouteCues
from ._overtaking import Overtaking
from ._parameters import Parameters
from ._status import is_switching, port_status


@dataclass
class _Running:
    """What a function has for as long as it is in the graph."""

    worker: Worker
    parameters: Parameters = field(default_factory=Parameters)
    edition: int = 0
    outline: object = None  # of the status that was last announced
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Engine:
    """Times are MXL's. A method that can refuse raises `mxl.MxlError` or `Refused`, and then changes nothing."""

    def __init__(self, runtime: Runtime, graph: Graph) -> None:
        self.runtime, self.graph, self.domains = runtime, graph, Domains({}, [], {})
        self.closing = False
        self.overtaking = Overtaking()
        self.disk = Errands("a domain")
        self._standing_by = False
        self._asked: dict[str, Asked] = {}
        self._routes: dict[str, RouteCues] = {}
        self._running: dict[str, _Running] = {}
        self._leaving: list[Worker] = []
        self._listeners: list[Callable[[Event], None]] = []
        self._timers = Scheduler(mxl.now)

    def listen(self, listener: Callable[[Event], None]) -> None:
        self._listeners.append(listener)

    # The graph

    def apply(self, graph: Graph, domains: Domains, outdated: Collection[str] = ()) -> None:
        """Functions whose job is the same keep their workers, unless their code is `outdated`. It tells of nothing."""
        for port in self.graph.lost_in(graph):
            del self._asked[port.id]
        for id in self._running.keys() - graph.functions.keys():
            self._leaving.append(worker := self._running.pop(id).worker)
            worker.want(None, Plan())
        for id, port in graph.ports.items():
            asked = self._asked.get(id, Asked())
            self._asked[id] = asked if port == self.graph.ports.get(id) else replace(asked, found=None)
        self.graph, self.domains = graph, domains
        for id, function in graph.functions.items():
            if id not in self._running:
                self._running[id] = _Running(self.runtime.worker(partial(self._worker_changed, id)))
            self._running[id].parameters.declare(function.schema, function.parameters)
            self._running[id].edition += id in outdated
        self._match(*graph.functions.values())

    def set_domains(self, domains: Domains, before: Domains) -> None:
        self.domains = domains
        if (list(domains.by_id), domains.writable) != (list(before.by_id), before.writable):
            self._tell(DomainsChanged())

    async def outdated(self) -> set[str]:
        """The ids of the running functions whose code has been edited."""
        loaded = {id: each.worker.files for id, each in self._running.items()}
        paths = {path for files in loaded.values() for path in files}
        now = await Errands("a function's file").run(lambda: {path: digest(path) for path in paths})
        return {id for id, files in loaded.items() if any(now[path] != each for path, each in files.items())}

    def files(self) -> set[Path]:
        """The users' code that is running."""
        return {path for each in self._running.values() for path in each.worker.files}

    def stand_by(self, standing_by: bool) -> None:
        """While it stands by, functions are loaded and hold the flows of another instance, and are not called."""
        self._standing_by = standing_by
        self._match(*self.graph.functions.values())

    async def settled(self) -> None:
        """Wait until every function has started, failed or stopped, as it is wanted."""
        leaving, self._leaving = self._leaving, []
        await asyncio.gather(
            *(each.settled() for each in (*leaving, *(each.worker for each in self._running.values())))
        )

    async def close(self) -> None:
        self.closing = True
        self._timers.close()
        self._match(*self.graph.functions.values())
        await asyncio.gather(self.settled(), self.runtime.close())

    # Ports

    async def activate(self, port: Port, enabled: bool, address: FlowAddress | None, at: int) -> None:
        """Returns once it is in effect. Disabling never fails, and waits for no function to start."""
        function, running = self.graph.functions[port.function_id], self._running[port.function_id]
        at = self._time_for(port, at)
        async with contextlib.AsyncExitStack() as turn:
            if enabled:
                async with self.overtaking.starting(port):
                    await turn.enter_async_context(running.turn)
                    if port.id in self._asked:
                        await self._attempt(self.graph.ports[port.id], address, at)
            if port.id not in self._asked:  # a reload took it away meanwhile
                return
            asked = self._asked[port.id].activated(enabled, address, at)
            stays = not enabled and self.violation(port) is not None
            readers = self._ask(port, asked if stays else replace(asked, refusal=""))
            if enabled:
                self._tell(Activated(self.graph.ports[port.id]))
        await self._delivered(function, *readers)
        self._announce(port)

    async def expect(self, port: Port, cue: Cue[FlowAddress | None] | None) -> None:
        """Get ready for an activation, so that it takes effect on its very grain. With None, forget it."""
        if cue is not None and isinstance(port, Receiver):
            with contextlib.suppress(mxl.FlowDamaged, mxl.PermissionDenied, NoAnswer):  # it may have mended by then
                await self._judge(port, cue.value)
        if port.id not in self._asked:
            return
        if isinstance(port, Sender) and (port.declaration.direct or self.violation(port)):
            cue = None
        await self._delivered(
            self.graph.functions[port.function_id], *self._ask(port, replace(self._asked[port.id], expected=cue))
        )

    def restore(self, port: Port, address: FlowAddress | None, stranded: str = "") -> None:
        """Enable a port without waiting. If it cannot start yet, its status says why, and it is tried again."""
        before = self._asked[port.id]
        if (asked := replace(before.activated(True, address, 0), stranded=stranded)) != before:
            self._ask(port, asked)
            if not before.enabled or not (stranded or before.stranded):  # a domain that comes or goes is no new route
                self._tell(Activated(self.graph.ports[port.id]))
            self._announce(port)

    def constrain(self, sender: Sender, format: mxl.Format, allows: Accept | None) -> None:
        asked = self._asked[sender.id]
        chosen, found = None if format == sender.format else format, asked.found if asked.enabled else None
        self._ask(sender, replace(asked, format=chosen, allows=allows, found=found))
        self._announce(sender)

    def turn(self, port: Port) -> asyncio.Lock:
        """Held while a port of the same function is being enabled."""
        return self._running[port.function_id].turn

    def route(self, routes: Mapping[str, RouteCues]) -> list[Function]:
        """Give IS-08 outputs their routes over time. Returns the functions that have them."""
        changed = {id for id, cues in routes.items() if cues != self._routes.get(id)}
        self._routes |= routes
        functions = [each for each in self.graph.functions.values() if routes.keys() & each.mapped.values()]
        self._match(*functions)
        self._announce(*(port for each in functions if changed & {*each.mapped.values()} for port in each.senders))
        return functions

    def routed_to(self, function: Function) -> list[Port | Tone]:
        """The senders, receivers and tones that IS-08 routes to a function now."""
        held = ([cue.value for cue in self._routes.get(id, ()) if not cue.tentative] for id in function.mapped.values())
        origins = (self.graph.channels.origins.get(route[0]) for each in held if each for route in each[-1] if route)
        return [self.graph.ports[each] if isinstance(each, str) else each for each in dict.fromkeys(origins) if each]

    async def written(self, functions: Iterable[Function], until: int | None) -> None:
        """Wait until the functions have their orders, and have been called for a time if one is given."""
        if until is None:
            await self._delivered(*functions)
        else:
            await asyncio.gather(*(self._running[each.id].worker.written(until) for each in functions))

    def is_enabled(self, port: Port) -> bool:
        return self._asked[port.id].enabled

    def address(self, port: Port) -> FlowAddress | None:
        return self._asked[port.id].address

    def format(self, sender: Sender) -> mxl.Format:
        """The format that it is told to make."""
        return self._asked[sender.id].format or sender.format

    def real_format(self, sender: Sender) -> mxl.Format:
        return self._asked[sender.id].found or self.format(sender)

    def violation(self, port: Port) -> str | None:
        """Why a sender's format is outside its constraints, or a receiver's flow outside its capabilities."""
        if isinstance(port, Sender):
            allows = self._asked[port.id].allows
            return allows(self.real_format(port)) if allows else None
        status = self.status(port)
        return status.detail if status.state == "incompatible" and self.is_enabled(port) else None

    def status(self, port: Port) -> PortStatus:
        return port_status(port, self._asked[port.id], self._running[port.function_id].worker.status)

    def is_switching(self, port: Port) -> bool:
        """Whether its worker is between two routes, so that its status says nothing of either."""
        return is_switching(port, self._asked[port.id], self._running[port.function_id].worker.status, mxl.now())

    # Functions

    def function_status(self, function: Function) -> Status:
        return self._running[function.id].worker.status

    def parameters(self, function: Function) -> Parameters:
        """After changing them, call `parameters_changed`."""
        return self._running[function.id].parameters

    def parameters_changed(self, function_id: str) -> None:
        if (function := self.graph.functions.get(function_id)) is not None:
            parameters = self.parameters(function)
            parameters.settle(now := mxl.now())
            self._match(function)
            if (time := parameters.next_event(now)) is not None:
                self._timers.add(function_id, time, partial(self._settle, function_id))
            self._tell(ParametersChanged(function))

    async def _settle(self, function_id: str) -> None:
        self.parameters_changed(function_id)

    # Inside

    def _orders(self, asked: Mapping[str, Asked] | None = None) -> Orders:
        return Orders(self.graph, ChainMap(dict(asked), self._asked) if asked else self._asked, self._routes)

    def _time_for(self, port: Port, at: int) -> int:
        """A sender that was not scheduled has no earlier grains to keep to another flow."""
        return 0 if isinstance(port, Sender) and self._asked[port.id].expected is None else at

    async def _attempt(self, port: Port, address: FlowAddress | None, at: int) -> None:
        function, running = self.graph.functions[port.function_id], self._running[port.function_id]
        if isinstance(port, Sender) and (reason := self.violation(port)):
            raise mxl.FlowIncompatible(f"sender {port.name} violates its active constraints: {reason}")
        orders = self._orders({port.id: self._asked[port.id].activated(True, address, at)})
        job = orders.job(function, running.edition)
        if (
            isinstance(port, Receiver)
            and function.senders
            and (job is None or running.worker.status.state != "running")
        ):
            await self._judge(port, address)  # a route does not depend on whether its function runs
        elif job is not None and not self._standing_by:
            await running.worker.attempt(job, orders.plan(function, running.parameters.timeline), port.slot)

    async def _judge(self, receiver: Receiver, address: FlowAddress | None) -> None:
        """Refuse a flow by its definition alone, where no worker is there to open it."""
        if address is not None:
            with contextlib.suppress(mxl.FlowNotFound):
                format = (await self.disk.run(partial(address.domain.definition, address.flow_id))).format
                if reason := receiver.accepts(format):
                    raise mxl.FlowIncompatible(f"flow {address.flow_id} is {format}: {reason}")

    def _ask(self, port: Port, asked: Asked) -> list[Function]:
        """Returns the other functions that read it."""
        self._asked[port.id] = asked
        port = self.graph.ports[port.id]
        readers = self.graph.readers_of(port)
        self._match(self.graph.functions[port.function_id], *readers)
        return readers

    def _match(self, *functions: Function) -> None:
        orders = self._orders()
        for function in functions:
            running = self._running[function.id]
            job = None if self.closing else orders.job(function, running.edition)
            plan = orders.plan(function, running.parameters.timeline) if job else Plan()
            running.worker.want(job, replace(plan, standing_by=True) if self._standing_by else plan)

    async def _delivered(self, *functions: Function) -> None:
        for function in functions:  # the orders went out together, so this takes as long as the slowest
            if (running := self._running.get(function.id)) is not None:
                await running.worker.settled(starting=False)

    def _worker_changed(self, function_id: str) -> None:
        if (function := self.graph.functions.get(function_id)) is None or self.closing:
            return
        running = self._running[function_id]
        if (outline := running.worker.status.outline) != running.outline:
            running.outline = outline
            self._ports_changed(function)
        self._tell(Reported(function))

    def _ports_changed(self, function: Function) -> None:
        for port in function.ports:
            asked, status = self._asked[port.id], self.status(port)
            if isinstance(port, Sender):
                if port.declaration.direct and status.definition and status.definition.format.kind == port.kind:
                    self._asked[port.id] = replace(asked, found=status.definition.format)
            elif asked.enabled and asked.refusal != (refusal := self.violation(port) or ""):
                self._asked[port.id] = replace(asked, refusal=refusal)
        self._announce(*function.ports)

    def _announce(self, *changed: Port) -> None:
        """A sender changes with the receivers that it is made from."""
        ports = {each.id: port for each in changed if (port := self.graph.ports.get(each.id))}
        for port in [each for each in ports.values() if isinstance(each, Receiver)]:
            for function in (self.graph.functions[port.function_id], *self.graph.readers_of(port)):
                ports |= {each.id: each for each in function.senders}
        for port in ports.values():
            self._tell(PortChanged(port))
            if self.is_enabled(port) and self.violation(port) is not None:
                self._tell(Violation(port))

    def _tell(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)
