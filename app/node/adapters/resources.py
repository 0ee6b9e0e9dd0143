"""IS-04: the graph as a Node, a Device, Sources, Flows, Senders and Receivers."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import mxl
from nmos import Json, ResourceStore, connection, node
from nmos.capabilities import FORMAT, ConstraintSet
from nmos.controller import STATUS_SERVICE

from ... import formats
from ...config import asset_tag
from ...server import Address
from ..adapter import Adapter
from ..engine import DomainsChanged, Engine, Event, PortChanged
from ..graph import Port, Receiver, Sender

_GROUP_HINT = "urn:x-nmos:tag:grouphint/v1.0"
_IS_04_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}")
_CLOCK = "clk0"


class _Parent(NamedTuple):
    """IS-04 ids."""

    source_id: str | None
    flow_id: str


class Resources(Adapter):
    """`controls` has the type and path of each API that the Device lists, and whether it is a WebSocket."""

    def __init__(
        self, engine: Engine, store: ResourceStore, address: Address, controls: Sequence[tuple[str, str, bool]]
    ):
        self.router = node.router(store)
        self._engine, self._store, self._address, self._controls = engine, store, address, controls
        self._shown: dict[str, object] = {}  # what each port's resources were last made from

    def remove(self, port: Port) -> None:
        self._shown.pop(port.id, None)
        self._store.remove(port.role, port.id)
        if isinstance(port, Sender):
            self._store.remove("flow", port.flow_id)
            self._store.remove("source", port.source_id)

    def configure(self) -> None:
        self.publish_node()
        for port in self._engine.graph.ports.values():
            self._publish(port)

    def handle(self, event: Event) -> None:
        if isinstance(event, PortChanged):
            self._publish(event.port)
        elif isinstance(event, DomainsChanged):  # a new version tells controllers to read `/constraints` again
            for port in self._engine.graph.ports.values():
                self._store.touch(port.role, port.id)

    def examples(self) -> dict[str, object]:
        graph = self._engine.graph
        found: dict[str, object] = {"device_id": graph.device_id}
        for sender in graph.showcase(graph.senders)[:1]:
            found |= {"sender_id": sender.id, "flow_id": sender.flow_id, "source_id": sender.source_id}
        for receiver in graph.showcase(graph.receivers)[:1]:
            found["receiver_id"] = receiver.id
        return found

    def publish_node(self) -> None:
        """Also when the address has changed."""
        graph, address = self._engine.graph, self._address
        about, id = graph.config.node, graph.identity.id("node")
        tags = {asset_tag(name): [value] for name, value in about.asset(id).items()} | about.tags
        guarded = {"authorization": address.authorization}
        endpoint = {"port": address.port, "protocol": address.scheme} | guarded
        own = {
            "href": f"{address.url}/",
            "api": {"versions": ["v1.3"], "endpoints": [{"host": each} | endpoint for each in address.hosts]},
            "caps": {},
            "services": [{"href": f"{address.url}/api/v1/", "type": STATUS_SERVICE} | guarded],
            "clocks": [{"name": _CLOCK, "ref_type": "internal"}],
            "interfaces": [],
        }
        self._store.put("node", _core(id, about.label, about.description, tags) | own)
        device = {
            "type": "urn:x-nmos:device:generic",
            "node_id": id,
            "senders": [each.id for each in graph.senders.values()],
            "receivers": [each.id for each in graph.receivers.values()],
            "controls": [
                {"href": f"ws{url.removeprefix('http')}{path}" if socket else f"{url}{path}/", "type": type} | guarded
                for url in address.urls
                for type, path, socket in self._controls
            ],
        }
        tags = {asset_tag("function"): ["MXL media function"]} | tags
        self._store.put("device", _core(graph.device_id, about.label, about.description, tags) | device)

    def _publish(self, port: Port) -> None:
        if isinstance(port, Sender):
            shown = port, self._engine.real_format(port), self._parents(port)
            if shown != self._shown.get(port.id):
                self._shown[port.id] = shown
                self._put_sender(*shown)
        elif isinstance(port, Receiver) and port is not self._shown.get(port.id):
            self._shown[port.id] = port
            self._put_receiver(port)

    def _parents(self, sender: Sender) -> list[_Parent]:
        """What comes to its function's inputs of the same kind. Where it has no such input, to any of them."""
        graph = self._engine.graph
        function = graph.functions[sender.function_id]
        routed = (each for each in self._engine.routed_to(function) if isinstance(each, Port))
        inputs = [*(graph.ports[id] for id in function.inputs.values()), *routed]
        alike = [each for each in inputs if each.kind == sender.kind]
        has_alike = alike or (function.mapped and sender.kind == "audio")  # a mapped input may have no route now
        return [parent for each in (alike if has_alike else inputs) if (parent := self._carried_by(each))]

    def _carried_by(self, port: Port) -> _Parent | None:
        if isinstance(port, Sender):
            return _Parent(port.source_id, port.flow_id)
        status = self._engine.status(port)
        if (flow := status.definition) is None or status.state == "incompatible":
            return None
        return _Parent(flow.source_id, flow.is04_id or flow.id)

    def _put_sender(self, port: Sender, format: mxl.Format, parents: list[_Parent]) -> None:
        attributes = mxl.format_attributes(format)
        attributes.pop("channel_count", None)  # IS-04 has the channels in the Source
        source: Json = {"format": attributes["format"], "caps": {}, "clock_name": _CLOCK}
        if isinstance(format, mxl.AudioFormat):
            source["channels"] = [{"label": each} for each in port.channel_labels(format.channels)]
        else:
            source["grain_rate"] = attributes["grain_rate"]
        if packets := port.declaration.wants.packets:
            attributes["DID_SDID"] = [{"DID": f"0x{did:02X}", "SDID": f"0x{sdid:02X}"} for did, sdid in packets]
        source["parents"] = _ids((each.source_id for each in parents), port.source_id)
        flow = attributes | {
            "source_id": port.source_id,
            "parents": _ids((each.flow_id for each in parents), port.flow_id),
        }
        self._store.put("source", self._about(port, port.source_id) | source, whole=True)
        self._store.put("flow", self._about(port, port.flow_id) | flow, whole=True)
        adaptable = port.declaration.wants.adaptable
        caps = self._caps(port, formats.capabilities(port.format if adaptable else format, adaptable=adaptable))
        self._store.put("sender", self._endpoint(port) | {"flow_id": port.flow_id, "manifest_href": None, "caps": caps})

    def _put_receiver(self, port: Receiver) -> None:
        types = [each for one in port.sets for each in one.constraints[FORMAT + "media_type"].enum or ()]
        caps = self._caps(port, port.sets, media_types=list(dict.fromkeys(types)))
        self._store.put("receiver", self._endpoint(port) | {"format": f"urn:x-nmos:format:{port.kind}", "caps": caps})

    def _caps(self, port: Port, sets: Iterable[ConstraintSet], **others: object) -> Json:
        """They have a version of their own, which moves only when they change."""
        caps = others | {"constraint_sets": [each.to_json() for each in sets]}
        old = (self._store.find(port.role, port.id) or {}).get("caps", {})
        return old if old == caps | {"version": old.get("version")} else caps | {"version": self._store.next_version()}

    def _about(self, port: Port, id: str) -> Json:
        return _core(id, port.label, port.description, dict(port.tags)) | {"device_id": self._engine.graph.device_id}

    def _endpoint(self, port: Port) -> Json:
        tags = {_GROUP_HINT: [port.group_hint], **port.tags}
        return self._about(port, port.id) | {"tags": tags, "transport": connection.TRANSPORT, "interface_bindings": []}


def _core(id: str, label: str, description: str, tags: Json) -> Json:
    return {"id": id, "label": label, "description": description, "tags": tags}


def _ids(ids: Iterable[str | None], own: str) -> list[str]:
    return [each for each in dict.fromkeys(ids) if each and each != own and _IS_04_ID.fullmatch(each)]
