"""The IS-04 resources that a configuration describes."""

import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass

import mxl
from nmos import Json, channelmapping, compatibility, connection
from nmos.capabilities import FORMAT
from nmos.controller import STATUS_SERVICE
from nmos.discovery import url_of

from ..config import NodeConfig, ReceiverConfig, SenderConfig

_NAMESPACE = uuid.UUID("7b1f6c0e-3c5d-4f0a-9a47-6e6d786c6e64")  # fixed for good: every id comes from it
_GROUP_HINT = "urn:x-nmos:tag:grouphint/v1.0"
_IS_04_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}")
_CLOCK = "clk0"


@dataclass(frozen=True)
class Identity:
    seed: str

    @classmethod
    def of(cls, config: NodeConfig) -> "Identity":
        return cls(config.node.seed or config.node.label)

    def id(self, kind: str, name: str = "") -> str:
        return str(uuid.uuid5(uuid.uuid5(_NAMESPACE, self.seed), f"{kind}/{name}"))


def node(config: NodeConfig, identity: Identity, scheme: str, host: str, port: int) -> Json:
    url = url_of(scheme, host, port)
    return _core(identity.id("node"), config.node.label, config.node.description, _asset_tags(config, identity)) | {
        "href": f"{url}/",
        "api": {
            "versions": ["v1.3"],
            "endpoints": [{"host": host, "port": port, "protocol": scheme, "authorization": False}],
        },
        "caps": {},
        "services": [{"href": f"{url}/api/v1/", "type": STATUS_SERVICE, "authorization": False}],
        "clocks": [{"name": _CLOCK, "ref_type": "internal"}],
        "interfaces": [],
    }


def device(config: NodeConfig, identity: Identity, url: str) -> Json:
    tags = {"urn:x-nmos:tag:asset:function/v1.0": ["MXL media function"]} | _asset_tags(config, identity)
    return _core(identity.id("device"), config.node.label, config.node.description, tags) | {
        "type": "urn:x-nmos:device:generic",
        "node_id": identity.id("node"),
        "senders": [identity.id("sender", name) for name in config.senders],
        "receivers": [identity.id("receiver", name) for name in config.receivers],
        "controls": [
            {"href": f"{url}{api.PATH}/", "type": api.CONTROL_TYPE, "authorization": False}
            for api in (connection, channelmapping, compatibility)
        ],
    }


def group_hint(kind: str, name: str, config: SenderConfig | ReceiverConfig) -> str:
    """`group:role`. Senders and receivers are grouped apart unless `group` says otherwise, since names may repeat."""
    group, role = (
        (config.group, f"{name} {'out' if kind == 'sender' else 'in'}") if config.group else (f"{kind.title()}s", name)
    )
    return f"{group.replace(':', ' ')}:{role.replace(':', ' ')}"


def sender(
    name: str, config: SenderConfig, identity: Identity, format: mxl.Format, parent: mxl.FlowDefinition | None
) -> dict[str, Json]:
    """A sender's Source, Flow and Sender, by kind. `parent` is the flow that it relays."""
    source_id, flow_id, label = identity.id("source", name), identity.id("flow", name), config.label or name
    owner = {"device_id": identity.id("device")}
    attributes = mxl.format_attributes(format)
    attributes.pop("channel_count", None)  # IS-04 has the channels in the Source
    source: Json = {"format": attributes["format"], "caps": {}, "clock_name": _CLOCK}
    if isinstance(format, mxl.AudioFormat):
        assert config.audio is not None
        source["channels"] = [{"label": each} for each in config.audio.channel_labels(format.channels)]
    else:
        source["grain_rate"] = attributes["grain_rate"]
    if getattr(config.function, "type", None) == "timecode":
        attributes["DID_SDID"] = [{"DID": "0x60", "SDID": "0x60"}]
    tags = {_GROUP_HINT: [group_hint("sender", name, config)]} | config.tags
    return {
        "source": _core(source_id, label, config.description, config.tags)
        | owner
        | source
        | {"parents": _parents([parent.source_id] if parent else [], source_id)},
        "flow": _core(flow_id, label, config.description, config.tags)
        | owner
        | attributes
        | {"source_id": source_id, "parents": _parents([parent.id] if parent else [], flow_id)},
        "sender": _core(identity.id("sender", name), label, config.description, tags)
        | owner
        | {"flow_id": flow_id, "transport": connection.TRANSPORT, "manifest_href": None, "interface_bindings": []},
    }


def receiver(name: str, config: ReceiverConfig, identity: Identity) -> Json:
    """All but `caps.version`."""
    tags = {_GROUP_HINT: [group_hint("receiver", name, config)]} | config.tags
    types = [each for one in config.sets for each in one.constraints[FORMAT + "media_type"].enum or ()]
    return _core(identity.id("receiver", name), config.label or name, config.description, tags) | {
        "device_id": identity.id("device"),
        "format": f"urn:x-nmos:format:{config.kind}",
        "transport": connection.TRANSPORT,
        "interface_bindings": [],
        "caps": {
            "media_types": list(dict.fromkeys(types)),
            "constraint_sets": [each.to_json() for each in config.sets],
        },
    }


def _core(id: str, label: str, description: str, tags: Json) -> Json:
    return {"id": id, "label": label, "description": description, "tags": tags}


def _asset_tags(config: NodeConfig, identity: Identity) -> Json:
    """BCP-002-02. Whoever ships a product on this package can override them in `node.tags`."""
    values = {"manufacturer": "nmos-mxl-node", "product": "nmos-mxl", "instance-id": identity.id("node")}
    return {f"urn:x-nmos:tag:asset:{name}/v1.0": [value] for name, value in values.items()} | config.node.tags


def _parents(ids: Sequence[str | None], own: str) -> list[str]:
    return [each for each in ids if each and each != own and _IS_04_ID.fullmatch(each)]
