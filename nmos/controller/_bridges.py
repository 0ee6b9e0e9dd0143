"""The bridges in a registry. Each is a Device with the bridge control, whose tags say what its host has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from .._store import Json
from . import _answers as answers
from ._nodes import Nodes
from ._view import View

_CONTROL = "urn:x-nmos-mxl:control:bridge/v1.0"
_DOMAINS, _FLOWS, _ADDRESS = (f"urn:x-nmos-mxl:tag:bridge-{each}/v1.0" for each in ("domains", "flows", "address"))


@dataclass(frozen=True)
class Bridge:
    """A host's bridge: its MXL domains, the flows that are written there, and the IP address that takes its media."""

    id: str
    label: str
    href: str
    address: str
    domains: tuple[str, ...]
    flows: frozenset[str]
    authorization: bool = False

    def attributes(self) -> Json:
        """What its IS-04 Device has, to be known as a bridge."""
        return {
            "controls": [{"type": _CONTROL, "href": self.href, "authorization": self.authorization}],
            "tags": {_DOMAINS: list(self.domains), _FLOWS: sorted(self.flows), _ADDRESS: [self.address]},
        }


class Bridges:
    """Finding bridges and calling them. A `Bridge` can be called even after it has left the registry."""

    def __init__(self, view: View, nodes: Nodes) -> None:
        self._view, self._nodes = view, nodes
        self._revision, self._found = -1, dict[str, Bridge]()

    @property
    def by_id(self) -> dict[str, Bridge]:
        """Those that the registry has now."""
        if self._revision != self._view.revision:
            found = filter(None, map(self._read, self._view.resources["device"].values()))
            self._revision, self._found = self._view.revision, {each.id: each for each in found}
        return self._found

    def with_domain(self, domain_ids: Collection[str]) -> Bridge | None:
        """The bridge that has any of these domains."""
        return next((each for each in self.by_id.values() if any(id in domain_ids for id in each.domains)), None)

    def beside(self, receiver: Json, domain_ids: Collection[str] | None) -> Bridge | None:
        """The bridge on a receiver's host. One that lists no domains can be placed only by its address."""
        if domain_ids is not None:
            return self.with_domain(domain_ids)
        found = [each for each in self.by_id.values() if shares_address(self._view.device_of(receiver), each)]
        return found[0] if len(found) == 1 else None

    async def call(self, bridge: Bridge, method: str, path: str, body: object = None, shape: Any = Any) -> Any:
        """A request under its `/api/v1`. Raises `ApiError`."""
        device = {"label": f"the bridge {bridge.label}", "node_id": None} | bridge.attributes()
        return await self._nodes.call(device, _CONTROL, method, path, body, shape)

    async def status(self, bridge: Bridge) -> Json:
        """Its bandwidth, its replicas and its problems."""
        status: Json = await self.call(bridge, "GET", "status", None, answers.BridgeStatus)
        return status

    async def replicate(
        self, flow_id: str, origin: Bridge, bridge: Bridge, receiver_ids: Sequence[str], domain_ids: Sequence[str]
    ) -> Json:
        """Have a flow flowing in one of those domains, for receivers that are about to take it."""
        body = {"flow_id": flow_id, "origin_id": origin.id, "receiver_ids": receiver_ids, "domain_ids": domain_ids}
        replica: Json = await self.call(bridge, "POST", "replicas", body, answers.Copy)
        return replica

    def _read(self, device: Json) -> Bridge | None:
        tags = device["tags"]
        if not tags.get(_ADDRESS) or not (hrefs := self._nodes.hrefs(device, _CONTROL)):
            return None
        domains, flows = tuple(tags.get(_DOMAINS, ())), frozenset(tags.get(_FLOWS, ()))
        guarded = any(each.get("authorization") for each in device["controls"])
        return Bridge(device["id"], device["label"], hrefs[0], tags[_ADDRESS][0], domains, flows, guarded)


def shares_address(device: Json | None, bridge: Bridge) -> bool:
    hosts = {_host(each["href"]) for each in (device or {}).get("controls", ())}
    return bool(hosts & {_host(bridge.href), bridge.address} - {None})


def _host(href: str) -> str | None:
    try:
        return urlsplit(href).hostname
    except ValueError:
        return None
