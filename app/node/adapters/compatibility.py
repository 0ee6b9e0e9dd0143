"""IS-11: constraints choose a sender's format, and the engine's states become IS-11's."""

import mxl
from mxl.runtime import PortStatus
from nmos import ApiError, Json, ResourceStore, compatibility
from nmos.capabilities import ConstraintSet, explain, parse_sets

from ... import formats
from ..adapter import Adapter
from ..engine import Engine, Event, PortChanged
from ..graph import Port, Sender
from ..state import SavedState
from ..status import describe_inputs


class Compatibility(Adapter):
    control = compatibility.CONTROL_TYPE, compatibility.PATH

    def __init__(self, engine: Engine, store: ResourceStore, state: SavedState) -> None:
        self._engine, self._state = engine, state
        self._service = compatibility.Compatibility(store, self._constrain)
        self.router = compatibility.router(self._service)
        self._ports: dict[str, Port] = {}

    def remove(self, port: Port) -> None:
        del self._ports[port.id]
        self._service.remove(port.id)
        self._state.forget("constraints", port.id)

    def configure(self) -> None:
        ports, before = self._engine.graph.ports, self._ports
        self._ports = dict(ports)
        for id in ports:
            if id not in before:
                self._service.add(ports[id].role, id)
        for id, port in ports.items():
            if isinstance(port, Sender) and id not in before:
                with self._state.reading(f"sender {port.name}"):
                    if (saved := self._state.get("constraints", id)) is not None:
                        self._service.set_constraints(id, saved["constraint_sets"])
            if isinstance(port, Sender) and port != before.get(id) and (sets := self._sets(port)):
                # Constraints that it can no longer meet are kept, and show as a violation.
                self._engine.constrain(
                    port, self._choose(port, sets, port.format) or port.format, formats.Acceptor(sets)
                )
            self._publish(port)

    def handle(self, event: Event) -> None:
        if isinstance(event, PortChanged) and event.port.id in self._ports:
            self._publish(event.port)

    def examples(self) -> dict[str, object]:
        graph = self._engine.graph
        found: dict[str, object] = {
            f"is11_{kind}_id": id for kind in ("input", "output") for id in self._service.ids(kind)[:1]
        }
        for sender in graph.showcase(graph.senders)[:1]:
            found["example_media_type"] = self._engine.format(sender).media_type
        return found

    async def _constrain(self, id: str, given: list[Json]) -> None:
        async with self._engine.turn(self._ports[id]):
            if not isinstance(sender := self._ports.get(id), Sender):
                raise ApiError(404, f"this node has no sender {id}")
            sets, present = tuple(parse_sets(given)), self._engine.format(sender)  # disabled sets constrain nothing
            if (chosen := self._choose(sender, sets, present)) is None:
                adaptable = sender.declaration.wants.adaptable
                limit = "cannot make any of the formats allowed" if adaptable else "has a fixed format"
                raise ApiError(422, f"sender {sender.name} {limit}: {explain(sets, formats.parameters(present))}")
            if self._engine.is_enabled(sender) and chosen != present:
                raise ApiError(423, f"sender {sender.name} would change from {present} to {chosen}; disable it first")
            self._service.set_constraints(id, given)
            self._engine.constrain(sender, chosen, formats.Acceptor(sets) if sets else None)
            await self._state.put("constraints", id, {"constraint_sets": given})

    def _sets(self, sender: Sender) -> tuple[ConstraintSet, ...]:
        return tuple(parse_sets(self._service.constraints(sender.id)["constraint_sets"]))

    def _choose(self, sender: Sender, sets: tuple[ConstraintSet, ...], keep: mxl.Format) -> mxl.Format | None:
        return formats.choose(sender.format, sets, adaptable=sender.declaration.wants.adaptable, keep=keep)

    def _publish(self, port: Port) -> None:
        status = self._engine.status(port)
        if isinstance(port, Sender):
            state = self._sender_state(port, status)
            idle = port.declaration.direct and status.state != "writing"
            signal, why = (
                not idle and status.state != "failed",
                status.detail if idle or status.state == "failed" else "",
            )
        else:
            state = ("compliant_stream", "") if status.definition else ("unknown", status.detail)
            if status.state == "incompatible":
                state = "non_compliant_stream", status.detail
            signal, why = status.state == "receiving", status.detail
        self._service.set_status(port.id, *state)
        if not port.declaration.wants.external:
            self._service.set_port(port.id, None)
            return
        # An Input or an Output stands for something outside NMOS that the media comes from, or goes to.
        graph = self._engine.graph
        id = graph.identity.id("input" if isinstance(port, Sender) else "output", port.name)
        label = f"{port.label} {graph.functions[port.function_id].job.code}"
        self._service.set_port(port.id, id, label, "signal_present" if signal else "no_signal", why)

    def _sender_state(self, sender: Sender, status: PortStatus) -> tuple[str, str]:
        if reason := self._engine.violation(sender):
            return "active_constraints_violation", reason
        if status.state == "failed":
            return "no_essence", status.detail
        function = self._engine.graph.functions[sender.function_id]
        ports = self._engine.function_status(function).ports
        inputs = {
            self._engine.graph.ports[id].name: ports[slot] for slot, id in function.inputs.items() if slot in ports
        }
        if status.state == "writing" and inputs and all(each.state != "receiving" for each in inputs.values()):
            return "no_essence", describe_inputs(inputs)
        return "constrained" if self._service.constraints(sender.id)["constraint_sets"] else "unconstrained", ""
