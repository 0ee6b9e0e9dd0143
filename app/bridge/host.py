"""This host as its bridge knows it: its domains, the flows in them, and the IS-04 resources that tell of those."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import uuid
from typing import Self

import mxl
from mxl import fabrics
from mxl.runtime import Errands
from nmos import ApiError, ResourceStore
from nmos.controller import Bridge
from nmos.discovery import address_of, local_addresses, look_up

from ..config import BridgeConfig, ConfigError
from ..server import Address
from .rules import Place

log = logging.getLogger("nmos_mxl.bridge")

_RESCAN = 0.5


class Host:
    """`bridge` is what the other bridges are told. `replicas` are those in the domains, live or not."""

    def __init__(self, config: BridgeConfig, address: Address, domains: list[mxl.Domain]) -> None:
        self.store = ResourceStore()
        self.domains = {each.id: each for each in domains}
        self.replicas: set[Place] = set()
        self._config, self._address = config, address
        self._disk = Errands("a domain")
        self._originals: set[str] = set()
        self._media_address = ""
        # A domain belongs to one host, so its id makes the bridge's, and a second bridge on it is seen to be a twin.
        self._node_id, self._id = (str(uuid.uuid5(uuid.UUID(domains[0].id), each)) for each in ("node", "bridge"))
        self._publish()

    @classmethod
    async def open(cls, config: BridgeConfig, address: Address) -> Self:
        """Raises `ConfigError` if there is no domain."""
        domains, problems = mxl.find_domains(config.bridge.domains)
        if not domains:
            raise ConfigError("\n".join(problems.values()) or "name this host's domains: nmos-mxl bridge DOMAIN...")
        for problem in problems.values():
            log.warning("domain left out: %s", problem)
        host = cls(config, address, domains)
        try:
            await host._settle_address(None)
        except (OSError, UnicodeError) as error:
            raise ConfigError(f"cannot look up {address.host}: {error}; give the media's IP with --address") from None
        await host._scan()
        return host

    @property
    def interface(self) -> fabrics.Interface:
        return fabrics.Interface(self._config.bridge.provider, self._media_address)

    async def run(self) -> None:
        """Keep up with the domains, until cancelled."""
        while True:
            await asyncio.sleep(_RESCAN)
            with contextlib.suppress(mxl.MxlError):  # a domain that does not answer is as it was
                await self._scan()

    async def face(self, registry_url: str) -> None:
        """A bridge on every interface advertises the one that leads to the registry."""
        with contextlib.suppress(OSError, UnicodeError):
            await self._settle_address(await address_of(registry_url, bound=self._config.http.host))

    async def original(self, flow_id: str) -> tuple[mxl.Domain, fabrics.Original]:
        """Raises `ApiError` unless the flow has a writer here."""
        domains = list(self.domains.values())

        def find() -> tuple[mxl.Domain, fabrics.Original]:
            for domain in domains:
                if found := fabrics.find_original(domain, flow_id):
                    return domain, found
            raise ApiError(404, f"flow {flow_id} has no writer on this host")

        try:
            return await self._disk.run(find)
        except mxl.MxlError as error:
            raise ApiError(500, str(error)) from None

    async def remove_replica(self, place: Place) -> None:
        """Unless a copy is writing it."""
        if domain := self.domains.get(place.domain_id):
            try:
                await self._disk.run(lambda: fabrics.remove_replica(domain, place.flow_id))
            except mxl.MxlError as error:
                log.debug("%s", error)  # it is tried again after the next scan

    async def _settle_address(self, towards: str | None) -> None:
        http = self._config.http
        if http.advertise_host is None:
            self._address.hosts = local_addresses(http.host, towards)
        if (address := self._config.bridge.address) is None:
            found = await look_up(self._address.host, None, type=socket.SOCK_STREAM)
            address = ipaddress.ip_address(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0])
        self._media_address = str(address)
        self._publish()

    async def _scan(self) -> None:
        self.domains, self._originals, self.replicas = await self._disk.run(self._look)
        self._publish()

    def _look(self) -> tuple[dict[str, mxl.Domain], set[str], set[Place]]:
        domains, originals, replicas = {}, set[str](), set[Place]()
        for domain in mxl.find_domains(self._config.bridge.domains)[0]:
            with contextlib.suppress(mxl.MxlError):  # it has just been unmounted
                written, copied = fabrics.survey(domain)
                domains[domain.id] = domain
                originals |= written
                replicas |= {Place(each, domain.id) for each in copied}
        return domains, originals, replicas

    def _publish(self) -> None:
        address, label = self._address, self._config.bridge.label or socket.gethostname()
        self.bridge = Bridge(
            self._id,
            label,
            f"{address.url}/api/v1",
            self._media_address,
            tuple(self.domains),
            frozenset(self._originals),
            address.authorization,
        )
        core = {"label": label, "description": "Replicates MXL flows to and from this host", "tags": {}}
        endpoint = {"host": address.host, "port": address.port, "protocol": address.scheme}
        endpoint["authorization"] = address.authorization
        node = {"id": self._node_id, "href": f"{address.url}/", "api": {"versions": ["v1.3"], "endpoints": [endpoint]}}
        self.store.put("node", core | node | {"caps": {}, "services": [], "clocks": [], "interfaces": []})
        device = {"id": self._id, "type": "urn:x-nmos:device:generic", "node_id": self._node_id}
        self.store.put("device", core | device | {"senders": [], "receivers": []} | self.bridge.attributes())
