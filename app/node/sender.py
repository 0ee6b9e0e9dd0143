"""A sender: its format under IS-11, its flow under IS-05, and what feeds it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import mxl
from mxl._workers import Cue, Feed, Job, Output, Plan, Route, Status, Tone
from nmos import ApiError, Json
from nmos.capabilities import ConstraintSet, explain, parse_sets
from nmos.connection import AUTO, Settings

from .. import config, formats
from ..clocks import to_mxl_time
from . import jobs, resources
from .ends import End

if TYPE_CHECKING:
    from .media import Media


class Sender(End):
    kind = "sender"

    def __init__(self, media: "Media", name: str) -> None:
        super().__init__(media, name)
        self.flow_id, self.source_id = media.identity.id("flow", name), media.identity.id("source", name)
        self.config = media.config.senders[name]
        self.format = self.config.format
        self._found: mxl.Format | None = None  # what a command really wrote
        self._sets: list[ConstraintSet] | None = None  # None when unconstrained
        self._published: object = None

    @property
    def output_id(self) -> str | None:
        """Its IS-08 id, if it is a channel map."""
        return self.media.output_ids.get(self.name)

    def reconfigure(self) -> None:
        if (new := self.media.config.senders[self.name]) != self.config:
            self.config, self._found = new, None
            self.format = self._choose(self._sets, new.format) or new.format

    def constrain(self, sets: list[Json], *, enabled: bool, insist: bool = False) -> None:
        """Take up IS-11 active constraints. With `insist`, even those that it then violates."""
        parsed = parse_sets(sets) or None  # sets that are all disabled constrain nothing
        chosen = self._choose(parsed, self.format)
        if chosen is None and not insist:
            reason = explain(parsed or (), formats.parameters(self.format))
            limit = "cannot make any of the formats allowed" if self.config.function.adaptable else "has a fixed format"
            raise ApiError(422, f"sender {self.name} {limit}: {reason}")
        if enabled and chosen != self.format:
            raise ApiError(423, f"sender {self.name} would change from {self.format} to {chosen}; disable it first")
        self.media.compatibility.set_constraints(self.id, sets)
        self._sets, self.format = parsed, chosen or self.config.format
        if not enabled:
            self._found = None
        self.publish()

    def violation(self) -> str | None:
        return explain(self._sets, formats.parameters(self._found or self.format)) if self._sets else None

    def publish(self) -> None:
        status, source = self.worker.status, self.config.function
        if (
            isinstance(source, config.CommandFunction)
            and status.definition
            and status.definition.format.kind == self.config.kind
        ):
            self._found = status.definition.format
        parent = self.media.receivers[source.receiver].carried if isinstance(source, config.Relay) else None
        if (shown := (self.config, self._found or self.format, parent)) != self._published:
            self._published = shown
            for kind, resource in resources.sender(
                self.name, self.config, self.media.identity, shown[1], parent
            ).items():
                self.media.store.put(kind, resource)
        if self.id in self.media.managed:
            self._publish_state(self.status())

    def resolve(self, settings: Settings) -> Settings:
        unset = (AUTO, None) if settings.enabled else (AUTO,)
        domain_id = (
            self.media.domains.for_sender(self.config.domain).id if settings.domain_id in unset else settings.domain_id
        )
        return replace(
            settings, domain_id=domain_id, flow_id=self.flow_id if settings.flow_id in unset else settings.flow_id
        )

    def job(self, settings: Settings) -> Job:
        assert settings.domain_id is not None and settings.flow_id is not None
        if reason := self.violation():
            raise ApiError(400, f"sender {self.name} violates its active constraints: {reason}")
        definition = mxl.FlowDefinition(
            settings.flow_id,
            self.format,
            self.config.label or self.name,
            self.media.config.node.label.replace(":", " ")
            + " "
            + resources.group_hint("sender", self.name, self.config),
            self.config.description,
            self.source_id,
            self.media.device_id,
        )
        depth = self.media.layout.depth(self.output_id) if self.output_id else 1
        output = Output(self.media.domains.get(settings.domain_id), definition)
        return self._make_job(output=output, **jobs.source(self.name, self.config, depth))

    def plan(self) -> Plan:
        media, source = self.media, self.config.function
        if isinstance(source, config.Relay):
            channels = range(self.format.channels if isinstance(self.format, mxl.AudioFormat) else 0)
            routes = Cue[tuple[Route, ...]](0, tuple((source.receiver, channel) for channel in channels))
            return Plan({source.receiver: self._without_own_flow(media.receivers[source.receiver].feed())}, (routes,))
        if self.output_id is None:
            return Plan()
        cues = tuple(Cue(to_mxl_time(at), routes) for at, routes in media.channel_map.timeline(self.output_id))
        inputs: dict[str, Feed | Tone] = {}
        for id in {route[0] for cue in cues for route in cue.value if route} & media.layout.origins.keys():
            origin = media.layout.origins[id]
            if isinstance(origin, tuple):
                inputs[id] = self._without_own_flow(media.end(*origin).feed())
            else:
                inputs[id] = Tone(tuple(origin.frequencies), origin.level)
        return Plan(inputs, cues)

    def feed(self) -> Feed:
        return Feed((Cue(0, self.address),))

    def _without_own_flow(self, feed: Feed) -> Feed:
        """A receiver may be connected to this sender, but that must not close a loop."""
        own = self.address
        return replace(feed, cues=tuple(replace(cue, value=None) if cue.value == own else cue for cue in feed.cues))

    def _applied(self, at: int) -> None:
        self.publish()

    def _should_resolve_again(self, active: Settings) -> bool:
        return self.config.domain is not None or super()._should_resolve_again(active)

    def _choose(self, sets: list[ConstraintSet] | None, keep: mxl.Format) -> mxl.Format | None:
        return formats.choose(self.config.format, sets or (), adaptable=self.config.function.adaptable, keep=keep)

    def _publish_state(self, status: Status) -> None:
        compatibility, source = self.media.compatibility, self.config.function
        starved = isinstance(source, config.Relay) and any(each.state != "receiving" for each in status.inputs.values())
        if reason := self.violation():
            compatibility.set_status(self.id, "active_constraints_violation", reason)
            self.media.deactivate(self, lambda: self.violation() is not None)
        elif status.state == "failed" or starved:
            compatibility.set_status(self.id, "no_essence", status.detail)
        else:
            compatibility.set_status(self.id, "constrained" if self._sets else "unconstrained")
        # An Input stands for something outside NMOS that the media comes from.
        if isinstance(source, config.FileSource | config.CommandFunction):
            idle = isinstance(source, config.CommandFunction) and status.state == "disabled"
            state = "no_signal" if idle or status.state == "failed" else "signal_present"
            label = f"{self.config.label or self.name} {source.type}"
            compatibility.set_port(
                self.id,
                self.media.identity.id("input", self.name),
                label,
                state,
                status.detail if state == "no_signal" else "",
            )
        else:
            compatibility.set_port(self.id, None)
