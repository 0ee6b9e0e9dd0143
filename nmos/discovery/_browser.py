"""What unicast DNS and each interface's mDNS say of one service."""

import asyncio
import contextlib
import random
from collections.abc import Callable, Coroutine
from typing import Any

import zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo

from .._urls import is_loopback
from ._addresses import fits_a_url
from ._links import Link
from ._locator import Advert, Wanted, parse_records, ranked, wait_for_event
from ._names import is_known

_UNICAST_INTERVALS = (5.0, 30.0)  # seconds between queries, while nothing is found and once something is
_RESOLVE_MS = 3000


class Browser:
    """A `Locator`. `local` keeps it to loopback."""

    def __init__(self, wanted: Wanted, local: bool, mdns_problem: Callable[[], str]) -> None:
        self._service, self._wanted = f"_nmos-{wanted.service}._tcp", wanted
        self._local, self._mdns_problem = local, mdns_problem
        self._seed = random.random()
        self._unicast: dict[str, list[Advert]] = {}  # by domain, in the order of search
        self._multicast: dict[Link, dict[str, list[Advert]]] = {}  # and by instance
        self._unicast_note = "off"
        self._changed = asyncio.Event()

    def urls(self) -> list[str]:
        """IS-04: multicast adverts count only when unicast DNS gives none, so its first answer is awaited."""
        if self._unicast_note == "asking":
            return []
        unicast = [url for adverts in self._unicast.values() for url in self._usable(adverts)]
        return list(dict.fromkeys(unicast)) or self._usable(self._heard())

    async def changed(self, timeout: float | None) -> bool:
        return await wait_for_event(self._changed, timeout)

    def describe(self) -> dict[str, str]:
        return {"unicast": self._unicast_note, "mdns": self._mdns_problem() or self._tally(self._heard())}

    def ask(self, server: tuple[str, int] | None, domain: str | None) -> Coroutine[Any, Any, None]:
        """Until cancelled. It counts as begun from this call."""
        self._unicast_note = "asking"
        return self._ask(server, domain)

    async def listen(self, link: Link) -> None:
        """Until cancelled."""
        found = self._multicast[link] = {}
        resolving: dict[str, asyncio.Task[None]] = {}

        async def resolve(kind: str, name: str) -> None:
            with contextlib.suppress(zeroconf.Error):
                info = AsyncServiceInfo(kind, name)
                while not await info.async_request(link.mdns.zeroconf, _RESOLVE_MS):
                    pass
                host, records = (info.server or "").rstrip("."), parse_records(info.properties.items())
                known = self._wanted.scheme == "https" and await is_known(host)
                found[name] = [
                    Advert(host, each, info.port, records, known)
                    for each in info.parsed_addresses()
                    if info.port and fits_a_url(each) and (is_loopback(each) or not self._local)
                ]
                self._changed.set()

        def heard(service_type: str, name: str, state_change: zeroconf.ServiceStateChange, **_: object) -> None:
            if name in resolving:
                resolving.pop(name).cancel()
            if state_change is zeroconf.ServiceStateChange.Removed:
                found.pop(name, None)
                self._changed.set()
            else:
                resolving[name] = asyncio.create_task(resolve(service_type, name))

        try:
            async with AsyncServiceBrowser(link.mdns.zeroconf, f"{self._service}.local.", handlers=[heard]):
                await asyncio.Event().wait()
        finally:
            for task in resolving.values():
                task.cancel()
            del self._multicast[link]
            self._changed.set()

    async def _ask(self, server: tuple[str, int] | None, domain: str | None) -> None:
        from ._unicast import Unicast  # megabytes that a node with configured URLs never needs

        while True:
            try:  # anew each time, since an interface that comes up may bring servers and domains with it
                unicast = await asyncio.to_thread(Unicast, server, domain, loopback_only=self._local)
            except LookupError as error:
                self._unicast_note = f"not tried: {error}"
            else:
                found, failures = await unicast.browse(self._service)
                # A domain that fails keeps what was found before: DNS may be down while the registry is up.
                self._unicast = {each: found.get(each, self._unicast.get(each, [])) for each in unicast.domains}
                adverts = [advert for each in found.values() for advert in each]
                notes = [f"{self._tally(adverts)} in {', '.join(found)}"] if found else []
                self._unicast_note = "; ".join([*notes, *(f"failed: {each}" for each in failures)])
            self._changed.set()
            await asyncio.sleep(_UNICAST_INTERVALS[any(self._unicast.values())])

    def _heard(self) -> list[Advert]:
        return [advert for link in self._multicast.values() for adverts in link.values() for advert in adverts]

    def _usable(self, adverts: list[Advert]) -> list[str]:
        return ranked(adverts, self._wanted, self._seed)

    def _tally(self, adverts: list[Advert]) -> str:
        """A server counts once, however many addresses it has."""
        servers = {(each.hostname, each.port): each for each in adverts}
        return f"{len(servers)} found, {sum(bool(self._usable([each])) for each in servers.values())} usable"
