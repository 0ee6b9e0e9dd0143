"""From what has been asked of a function's ports to what its worker is told."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import mxl
from mxl.runtime import Accept, Cue, Feed, FlowAddress, Job, Mix, Output, Plan, Route, Timeline, Tone

from ..graph import Function, Graph, Receiver, Sender

RouteCues = tuple[Cue[tuple[Route, ...]], ...]
_KEPT_CUES = 4


@dataclass(frozen=True)
class Asked:
    """What has been asked of one port."""

    enabled: bool = False
    cues: tuple[Cue[FlowAddress | None], ...] = ()  # its flow, and those that it had just before
    expected: Cue[FlowAddress | None] | None = None  # an activation that is scheduled
    stranded: str = ""  # why it is enabled and yet has no flow
    refusal: str = ""  # IS-11: a non-compliant state lasts until the next activation
    format: mxl.Format | None = None  # a sender's, if IS-11 has chosen one
    allows: Accept | None = None  # a sender's IS-11 constraints
    found: mxl.Format | None = None  # what a sender that writes its own flow really wrote

    @property
    def address(self) -> FlowAddress | None:
        return self.cues[-1].value if self.cues else None

    def activated(self, enabled: bool, address: FlowAddress | None, at: int) -> "Asked":
        """A function runs a little behind the clock, and may still need a flow that was just replaced."""
        cues, expected = self.cues, self.expected
        if address != self.address:
            cues = (*(cue for cue in cues[1 - _KEPT_CUES :] if cue.at <= at), Cue(at, address))
        if expected is not None and expected.at <= at:
            expected = None
        return replace(self, enabled=enabled, cues=cues, expected=expected, stranded="")


@dataclass(frozen=True)
class Orders:
    graph: Graph
    asked: Mapping[str, Asked]  # by port id
    routes: Mapping[str, RouteCues]  # by IS-08 output

    def job(self, function: Function, edition: int) -> Job | None:
        """It runs while any of its senders is enabled or about to be, or if it has none, any of its receivers."""
        asked = [self.asked[each.id] for each in function.senders or function.receivers]
        if not any(
            (each.enabled and not each.stranded) or (function.senders and each.expected and each.expected.value)
            for each in asked
        ):
            return None
        chosen = {each.slot: format for each in function.senders if (format := self.asked[each.id].format)}
        if not chosen and not edition:
            return function.job
        ports = tuple(replace(each, format=chosen.get(each.name, each.format)) for each in function.job.ports)
        return replace(function.job, ports=ports, edition=edition)

    def plan(self, function: Function, parameters: Timeline) -> Plan:
        inputs: dict[str, Feed | Mix] = {each.slot: self._own(each) for each in function.receivers}
        inputs |= {slot: self._borrowed(function, id) for slot, id in function.borrowed.items()}
        inputs |= {slot: self._mix(function, id) for slot, id in function.mapped.items()}
        return Plan(inputs, {each.slot: self._outputs(function, each) for each in function.senders}, parameters)

    def _own(self, receiver: Receiver) -> Feed:
        """One that is not read by the clock changes when it is activated, and needs only its present flow."""
        if receiver.declaration.wants.follow or receiver.declaration.direct:
            return Feed((Cue(0, self.asked[receiver.id].address),), receiver.accepts)
        return self._feed(receiver.id)

    def _feed(self, id: str) -> Feed:
        asked, port = self.asked[id], self.graph.ports[id]
        cues = (*asked.cues, *([asked.expected] if asked.expected else []))
        return Feed(cues, port.accepts if isinstance(port, Receiver) else None)

    def _borrowed(self, function: Function, id: str) -> Feed:
        """Another's receiver may be connected to this function's own flow, but that must not close a loop."""
        feed, own = self._feed(id), [self.asked[each.id].address for each in function.senders]
        return replace(feed, cues=tuple(replace(cue, value=None) if cue.value in own else cue for cue in feed.cues))

    def _mix(self, function: Function, output_id: str) -> Mix:
        routes, origins = self.routes.get(output_id, ()), self.graph.channels.origins
        used = {route[0]: origins[route[0]] for cue in routes for route in cue.value if route and route[0] in origins}
        return Mix(
            {id: each if isinstance(each, Tone) else self._borrowed(function, each) for id, each in used.items()},
            routes,
        )

    def _outputs(self, function: Function, sender: Sender) -> tuple[Cue[Output | None], ...]:
        asked = self.asked[sender.id]
        cues = [*asked.cues[-1:], *([asked.expected] if asked.expected else [])]
        return tuple(
            Cue(cue.at, self._output(function, sender, cue.value) if cue.value else None, cue.tentative) for cue in cues
        )

    def _output(self, function: Function, sender: Sender, address: FlowAddress) -> Output:
        definition = mxl.FlowDefinition(
            address.flow_id,
            self.asked[sender.id].format or sender.format,
            sender.label,
            f"{self.graph.config.node.label.replace(':', ' ')} {sender.group_hint}",
            sender.description,
            sender.source_id,
            self.graph.device_id,
            _latency_ms(function.job),
            is04_id=None if address.flow_id == sender.flow_id else sender.flow_id,
        )
        return Output(address.domain, definition)


def _latency_ms(job: Job) -> int:
    """How late its outputs can be. Beside video, it waits for sound until the grain's last sample is past."""
    inputs = [each.format for each in job.ports if each.declaration.direction == "in"]
    if not inputs:
        return 0
    sound = any(isinstance(each, mxl.AudioFormat) for each in inputs) and not isinstance(job.beat, mxl.AudioFormat)
    return job.latency_ns // 1_000_000 + (round(1000 / job.beat.index_rate) if sound else 0)
