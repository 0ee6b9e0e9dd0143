"""A receiver: its flow under IS-05, its verdict under IS-11, and the timeline that relays and channel maps follow."""

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING

import mxl
from mxl._workers import Cue, Feed, FlowAddress, Job, Plan, Status
from nmos import ApiError
from nmos.connection import AUTO, Settings

from .. import config
from ..formats import Acceptor
from . import jobs, resources
from .ends import End

if TYPE_CHECKING:
    from .media import Media

_KEPT_CUES = 4  # its readers run a little behind the clock, and may still need a flow that was just replaced
_OUTPUT_STATES = {"receiving": "signal_present"}


class Receiver(End):
    kind = "receiver"

    def __init__(self, media: "Media", name: str) -> None:
        super().__init__(media, name)
        self.config = media.config.receivers[name]
        self.carried: mxl.FlowDefinition | None = None  # the flow that it has open
        self._refusal = ""  # IS-11: a non-compliant state lasts until the next activation
        self._cues: list[Cue[FlowAddress | None]] = []
        self._expected: Cue[FlowAddress | None] | None = None
        self._published: object = None

    def reconfigure(self) -> None:
        self.config = self.media.config.receivers[self.name]

    def status(self) -> Status:
        status = super().status()
        return (
            replace(status, state="incompatible", detail=self._refusal)
            if self._refusal and status.state == "disabled"
            else status
        )

    def publish(self) -> None:
        media, status = self.media, self.worker.status
        if self.config is not self._published:
            self._published, resource = self.config, resources.receiver(self.name, self.config, media.identity)
            old = (media.store.find("receiver", self.id) or {}).get("caps", {})
            same = old == resource["caps"] | {"version": old.get("version")}
            resource["caps"]["version"] = old["version"] if same else media.store.next_version()
            media.store.put("receiver", resource)
        if self.id not in media.managed:
            return
        if status.state == "incompatible":
            self._refusal = status.detail
            media.deactivate(self, lambda: self.worker.status.state == "incompatible")
        elif status.state != "disabled":
            self._refusal = ""
        carried = None if self._refusal else status.definition
        if self._refusal:
            media.compatibility.set_status(self.id, "non_compliant_stream", self._refusal)
        else:
            media.compatibility.set_status(
                self.id, "compliant_stream" if carried else "unknown", "" if carried else status.detail
            )
        # An Output stands for something outside NMOS that the media goes to.
        if isinstance(sink := self.config.sink, config.Record | config.CommandFunction):
            label, state = (
                f"{self.config.label or self.name} {sink.type}",
                _OUTPUT_STATES.get(status.state, "no_signal"),
            )
            media.compatibility.set_port(self.id, media.identity.id("output", self.name), label, state, status.detail)
        else:
            media.compatibility.set_port(self.id, None)
        if carried != self.carried:
            self.carried = carried
            for reader in media.readers_of(self):
                reader.publish()

    def resolve(self, settings: Settings) -> Settings:
        if settings.domain_id == AUTO or (settings.domain_id is None and settings.enabled and settings.flow_id):
            domain = self.media.domains.for_receiver(settings.flow_id)
            return replace(settings, domain_id=domain.id if domain else None)
        return settings

    def job(self, settings: Settings) -> Job:
        arguments = jobs.sink(self.config, self.media.config)
        return self._make_job(source=self._address_for(settings), accept=Acceptor(self.config.sets), **arguments)

    def plan(self) -> Plan:
        sink = self.config.sink
        if isinstance(sink, config.Record) and sink.audio:
            return Plan({sink.audio: self.media.receivers[sink.audio].feed()})
        return Plan()

    def feed(self) -> Feed:
        return Feed((*self._cues, *([self._expected] if self._expected else [])), Acceptor(self.config.sets))

    async def expect(self, settings: Settings | None, at: int) -> None:
        """Tell its readers of a coming activation, so that they can switch on its very grain."""
        expected = None
        if settings is not None:
            try:
                address = self._address_for(self.resolve(settings)) if settings.enabled else None
            except ApiError:  # the flow may yet appear; if so, the switch is made when the activation is
                pass
            else:
                self._check_now(address)
                expected = Cue(at, address, tentative=True)
        self._expected = expected
        await self.media.replan_readers_of(self)

    def _check_now(self, address: FlowAddress | None) -> None:
        with contextlib.suppress(mxl.MxlError):
            if address and (
                reason := Acceptor(self.config.sets)(format := address.domain.definition(address.flow_id).format)
            ):
                raise ApiError(400, f"flow {address.flow_id} is {format}: {reason}")

    def _address_for(self, settings: Settings) -> FlowAddress | None:
        if settings.domain_id is None or settings.flow_id is None:
            return None
        return FlowAddress(self.media.domains.get(settings.domain_id), settings.flow_id)

    def _applied(self, at: int) -> None:
        if self._expected is not None and self._expected.at <= at:
            self._expected = None
        if not self._cues or self._cues[-1].value != self.address:
            self._cues = [*(cue for cue in self._cues[1 - _KEPT_CUES :] if cue.at <= at), Cue(at, self.address)]
        if not self.media.is_deactivating(self):
            self._refusal = ""
        self.publish()
