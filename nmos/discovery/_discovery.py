"""One server's DNS-SD, kept to the interfaces that the server is bound to. No failure here is fatal."""

import asyncio
import hashlib
import ipaddress
import logging
from collections.abc import Coroutine, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import zeroconf
from zeroconf.asyncio import AsyncServiceInfo

from .._urls import is_loopback
from ._addresses import WILDCARDS, local_address
from ._browser import Browser
from ._links import Interface, Link, interfaces_of
from ._locator import Locator, Wanted

log = logging.getLogger("nmos.discovery")

_RESCAN = 2.0  # seconds between looks at the interfaces


@dataclass(frozen=True)
class _Offer:
    label: str
    host: str
    port: int
    records: dict[str, str]


class Discovery:
    """Services go by their short names: `register`, `query`, `node`, `system`.

    With `per_interface`, each interface is told its own addresses instead of the host that `advertise` is given.
    With `authorization`, adverts say that a token is needed, and only registries that need one are found.
    """

    def __init__(
        self,
        host: str,
        *,
        scheme: str = "http",
        mdns: bool = True,
        unicast: bool = True,
        dns_server: tuple[str, int] | None = None,
        dns_domain: str | None = None,
        per_interface: bool = False,
        authorization: bool = False,
    ) -> None:
        self._authorization = authorization
        self._host, self._scheme, self._per_interface = host, scheme, per_interface
        self._dns = (dns_server, dns_domain) if unicast else None
        self._mdns, self._mdns_problem = mdns, "" if mdns else "off"
        self._links: dict[Interface, tuple[Link, list[asyncio.Task[None]]]] = {}  # each with what listens to it
        self._offers: dict[str, _Offer] = {}
        self._browsers: list[Browser] = []
        self._following = False
        self._turn = asyncio.Lock()  # to change the links, or what they announce
        self._tasks: set[asyncio.Task[None]] = set()

    def browse(self, service: str, version: str) -> Locator:
        """Start looking, and keep looking."""
        wanted = Wanted(service, version, self._scheme, self._authorization)
        browser = Browser(wanted, is_loopback(self._host), lambda: self._mdns_problem)
        self._browsers.append(browser)
        if self._dns is not None:
            self._spawn(browser.ask(*self._dns))
        for link, listening in self._links.values():
            listening.append(self._spawn(browser.listen(link)))
        self._follow()
        return browser

    async def advertise(
        self, service: str, label: str, host: str, port: int, versions: Sequence[str], records: Mapping[str, str]
    ) -> None:
        """Announce a service by mDNS, or update what was announced. Interfaces that come up later are told too."""
        if not self._following:
            await self._rescan()
            self._follow()
        needs_token = str(self._authorization).lower()
        common = {"api_proto": self._scheme, "api_ver": ",".join(versions), "api_auth": needs_token}
        async with self._turn:
            self._offers[service] = _Offer(label, host, port, common | dict(records))
            await self._announce(service)

    async def withdraw(self, service: str) -> None:
        """Stop announcing a service."""
        async with self._turn:
            self._offers.pop(service, None)
            await asyncio.gather(*(link.withdraw(service) for link, _ in self._links.values()))

    async def close(self) -> None:
        """Withdraw every advert, and stop looking."""
        self._mdns = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*map(self._drop, list(self._links)))

    def _follow(self) -> None:
        async def follow() -> None:
            while True:
                await self._rescan()
                await asyncio.sleep(_RESCAN)

        if self._mdns and not self._following:
            self._following = True
            self._spawn(follow())

    async def _rescan(self) -> None:
        """Keep a link on each interface. One that fails hides no other, and is tried again next time."""
        if not self._mdns:
            return
        async with self._turn:
            before, problem = set(self._links), "no interface is up"
            try:
                wanted = await interfaces_of(self._host)
            except OSError as error:
                wanted, problem = before, str(error)
            await asyncio.gather(*map(self._drop, before - wanted))
            for interface in wanted - before:
                try:
                    await self._add(interface)
                except (OSError, RuntimeError, zeroconf.Error) as error:
                    problem = str(error)
            problem = "" if self._links else f"not available: {problem}"
            if problem and problem != self._mdns_problem:
                log.warning("mDNS is %s", problem)
            self._mdns_problem = problem
            if set(self._links) != before:
                for service in self._offers:
                    await self._announce(service)

    async def _add(self, interface: Interface) -> None:
        link, listening = self._links[interface] = Link(interface), list[asyncio.Task[None]]()
        browsers = list(self._browsers)  # any that come meanwhile find the link themselves
        try:
            await link.start()
        except zeroconf.Error:
            await self._drop(interface)
            raise
        listening += [self._spawn(each.listen(link)) for each in browsers]

    async def _drop(self, interface: Interface) -> None:
        link, listening = self._links.pop(interface)
        for task in listening:
            task.cancel()
        await asyncio.gather(*listening, return_exceptions=True)
        await link.mdns.async_close()

    async def _announce(self, service: str) -> None:
        offer, kind = self._offers[service], f"_nmos-{service}._tcp.local."
        host = local_address(self._host) if self._per_interface and self._host in WILDCARDS else offer.host
        tag, named = hashlib.sha256(f"{host}:{offer.port}".encode()).hexdigest()[:8], not _is_address(host)
        for link, _ in list(self._links.values()):
            try:
                info = AsyncServiceInfo(
                    kind,
                    f"{instance_name(offer.label, tag)}.{kind}",
                    offer.port,
                    properties=offer.records,
                    server=f"{host}." if self._scheme == "https" and named else f"nmos-mxl-{tag}.local.",
                    parsed_addresses=list(link.interface.served) if named or self._per_interface else [host],
                )
                await link.announce(service, info)
            except (zeroconf.Error, OSError) as error:
                log.warning("cannot advertise %s by mDNS: %r", kind, error)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


def instance_name(label: str, tag: str) -> str:
    """A label that fits one DNS label of 63 bytes, whatever it holds."""
    plain = "".join(each if each.isalnum() else "-" for each in label)
    return f"{plain.encode()[: 62 - len(tag)].decode(errors='ignore')}-{tag}"


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
