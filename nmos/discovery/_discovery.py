"""One server's DNS-SD, kept to the interface that the server is bound to. No failure here is fatal."""

import asyncio
import contextlib
import hashlib
import ipaddress
import logging
import random
import socket
from collections.abc import Coroutine, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from ._addresses import WILDCARDS, is_loopback, local_address
from ._locator import Advert, Locator, parse_records, ranked, wait_for_event

if TYPE_CHECKING:
    from ._unicast import Unicast

log = logging.getLogger("nmos.discovery")

_UNICAST_INTERVALS = (5.0, 30.0)  # seconds between queries, while nothing is found and once something is
_RESOLVE_MS = 3000


class Discovery:
    """Services go by their short names: `register`, `query`, `node`."""

    def __init__(
        self,
        host: str,
        *,
        scheme: str = "http",
        mdns: bool = True,
        unicast: bool = True,
        dns_server: tuple[str, int] | None = None,
        dns_domain: str | None = None,
    ) -> None:
        self._host, self._scheme = host, scheme
        self._dns = (dns_server, dns_domain) if unicast else None
        self._zeroconf: AsyncZeroconf | None = None
        self._mdns_problem = "" if mdns else "off"
        self._adverts: dict[str, AsyncServiceInfo] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def browse(self, service: str, version: str) -> Locator:
        """Start looking, and keep looking."""
        return _Browser(self, service, version)

    async def advertise(
        self, service: str, label: str, host: str, port: int, versions: Sequence[str], records: Mapping[str, str]
    ) -> None:
        """Announce a service by mDNS, or update what was announced."""
        if (mdns := self._mdns()) is None:
            return
        try:
            address = str(ipaddress.ip_address(host))
        except ValueError:
            address = socket.gethostbyname(local_address(self._host))
        tag = hashlib.sha256(f"{host}:{port}".encode()).hexdigest()[:8]
        kind = f"_nmos-{service}._tcp.local."
        common = {"api_proto": self._scheme, "api_ver": ",".join(versions), "api_auth": "false"}
        try:
            info = AsyncServiceInfo(
                kind,
                f"{instance_name(label, tag)}.{kind}",
                port,
                properties=common | dict(records),
                server=f"{host}." if self._scheme == "https" and host != address else f"nmos-mxl-{tag}.local.",
                parsed_addresses=[address],
            )
            if service in self._adverts and self._adverts[service].name == info.name:
                await mdns.async_update_service(info)
            else:
                await self.withdraw(service)
                # Not strict: the legacy `_nmos-registration` is longer than DNS-SD allows. The name is ours alone.
                await mdns.async_register_service(info, cooperating_responders=True, strict=False)
            self._adverts[service] = info
        except (zeroconf.Error, OSError) as error:
            log.warning("cannot advertise %s by mDNS: %r", kind, error)

    async def withdraw(self, service: str) -> None:
        if self._zeroconf is not None and service in self._adverts:
            await (await self._zeroconf.async_unregister_service(self._adverts.pop(service)))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._zeroconf is not None:
            await self._zeroconf.async_close()

    def _mdns(self) -> AsyncZeroconf | None:
        if self._zeroconf is None and not self._mdns_problem:
            try:
                if self._host in WILDCARDS:
                    self._zeroconf = AsyncZeroconf()
                else:
                    self._zeroconf = AsyncZeroconf(
                        [self._host if ":" in self._host else socket.gethostbyname(self._host)]
                    )
            except (OSError, RuntimeError) as error:
                self._mdns_problem = f"not available: {error}"
                log.warning("mDNS is %s", self._mdns_problem)
        return self._zeroconf

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def instance_name(label: str, tag: str) -> str:
    """A label that fits one DNS label of 63 bytes, whatever it holds."""
    plain = "".join(each if each.isalnum() else "-" for each in label)
    return f"{plain.encode()[: 62 - len(tag)].decode(errors='ignore')}-{tag}"


class _Browser:
    def __init__(self, owner: Discovery, service: str, version: str) -> None:
        self._owner, self._service, self._version = owner, f"_nmos-{service}._tcp", version
        self._seed = random.random()
        self._unicast: list[Advert] = []
        self._multicast: dict[str, Advert] = {}
        self._present: set[str] = set()
        self._notes = {"unicast": "off", "mdns": ""}
        self._asking = False  # the first unicast answer is awaited, since it takes precedence
        self._changed = asyncio.Event()
        if owner._dns is not None:
            from ._unicast import Unicast  # megabytes that a node with configured URLs never needs

            try:
                unicast = Unicast(*owner._dns, loopback_only=is_loopback(owner._host))
            except LookupError as error:
                self._notes["unicast"] = f"not tried: {error}"
            else:
                self._asking, self._notes["unicast"] = True, "asking"
                owner._spawn(self._ask(unicast))
        if (mdns := owner._mdns()) is not None:
            owner._spawn(self._listen(mdns))

    def urls(self) -> list[str]:
        """IS-04: multicast adverts count only when unicast DNS gives none."""
        if self._asking:
            return []
        return self._usable(self._unicast) or self._usable(list(self._multicast.values()))

    async def changed(self, timeout: float | None) -> bool:
        return await wait_for_event(self._changed, timeout)

    def describe(self) -> dict[str, str]:
        return self._notes | {"mdns": self._owner._mdns_problem or self._tally(list(self._multicast.values()))}

    def _usable(self, adverts: list[Advert]) -> list[str]:
        return ranked(adverts, self._version, self._owner._scheme, self._seed)

    def _tally(self, adverts: list[Advert]) -> str:
        return f"{len(adverts)} found, {len(self._usable(adverts))} usable"

    async def _ask(self, unicast: "Unicast") -> None:
        while True:
            try:
                self._unicast = await unicast.browse(self._service)
                self._notes["unicast"] = f"{self._tally(self._unicast)} in {', '.join(unicast.domains)}"
            except LookupError as error:  # what was found before is kept: DNS may be down while the registry is up
                self._notes["unicast"] = f"failed: {error}"
            self._asking = False
            self._changed.set()
            await asyncio.sleep(_UNICAST_INTERVALS[bool(self._unicast)])

    async def _listen(self, mdns: AsyncZeroconf) -> None:
        def heard(service_type: str, name: str, state_change: zeroconf.ServiceStateChange, **_: object) -> None:
            if state_change is zeroconf.ServiceStateChange.Removed:
                self._present.discard(name)
                self._multicast.pop(name, None)
                self._changed.set()
            else:
                self._present.add(name)
                self._owner._spawn(self._resolve(mdns, service_type, name))

        async with AsyncServiceBrowser(mdns.zeroconf, f"{self._service}.local.", handlers=[heard]):
            await asyncio.Event().wait()

    async def _resolve(self, mdns: AsyncZeroconf, kind: str, name: str) -> None:
        with contextlib.suppress(zeroconf.Error):
            info = AsyncServiceInfo(kind, name)
            while name in self._present and not await info.async_request(mdns.zeroconf, _RESOLVE_MS):
                pass
            # The multicast socket also hears interfaces that other programs have joined.
            local = is_loopback(self._owner._host)
            addresses = [each for each in info.parsed_addresses() if is_loopback(each) or not local]
            if name in self._present and addresses and info.port:
                records = parse_records(info.properties.items())
                self._multicast[name] = Advert((info.server or "").rstrip("."), addresses[0], info.port, records)
                self._changed.set()
