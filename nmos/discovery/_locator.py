"""Where an API might be: given in the configuration, or advertised."""

import asyncio
import random
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import quote

from ._addresses import url_of

_NO_PRIORITY = 1000


class Locator(Protocol):
    """Knows where an API might be. `FixedUrls` is one, and `Discovery.browse` gives another."""

    def urls(self) -> list[str]:
        """Each candidate as `scheme://host:port`, best first."""

    async def changed(self, timeout: float | None) -> bool:
        """Wait until the candidates change. False if `timeout` seconds pass first."""

    def describe(self) -> dict[str, str]:
        """What each method of finding them has come to."""


class FixedUrls:
    """One URL, or several in order of preference. An API's path after the host and port is allowed, and ignored."""

    def __init__(self, urls: str | Sequence[str]) -> None:
        urls = [urls] if isinstance(urls, str) else urls
        self._urls = [re.sub(r"/x-nmos(/.*)?$", "", url).rstrip("/") for url in urls]

    def urls(self) -> list[str]:
        """Each as `scheme://host:port`, in the order given."""
        return self._urls

    async def changed(self, timeout: float | None) -> bool:
        """They never change, so this only waits."""
        return await wait_for_event(asyncio.Event(), timeout)

    def describe(self) -> dict[str, str]:
        """For status."""
        return {"configured": ", ".join(self._urls)}


@dataclass(frozen=True)
class Advert:
    hostname: str
    address: str
    port: int
    records: Mapping[str, str]
    known: bool = False
    """Whether this host can look up `hostname` although it is an mDNS name."""


@dataclass(frozen=True)
class Wanted:
    service: str
    version: str
    scheme: str
    authorization: bool = False

    def urls(self, advert: Advert) -> list[str]:
        """Those at which the advertised API might be, if we can use it."""
        records, host = advert.records, advert.hostname
        versions = [each.strip() for each in records.get("api_ver", "").split(",")]
        if self.version not in versions or records.get("api_proto") != self.scheme:
            return []
        if self.service == "auth":  # an issuer is known by its name, and may have a path
            url = url_of(self.scheme, host if self.scheme == "https" else advert.address, advert.port)
            return [f"{url}/{quote(records.get('api_selector', '').strip('/'))}".rstrip("/")]
        if self.service != "system" and records.get("api_auth", "false") != str(self.authorization).lower():
            return []  # the System API takes no token, whatever the others do
        # A certificate names the host, but a .local name is one that most resolvers cannot look up.
        if self.scheme == "https" and not host.endswith(".local"):
            return [url_of(self.scheme, host, advert.port)]
        return [url_of(self.scheme, each, advert.port) for each in [host] * advert.known + [advert.address]]


def ranked(adverts: Iterable[Advert], wanted: Wanted, seed: float) -> list[str]:
    """The URLs of the adverts that we can use, by priority. Equals are in an order that `seed` decides."""
    ranks = {}
    for advert in adverts:
        given = advert.records.get("pri", "")
        priority = int(given) if re.fullmatch("[0-9]{1,9}", given) else _NO_PRIORITY
        for place, url in enumerate(wanted.urls(advert)):
            ranks[url] = place, priority, random.Random(f"{seed}{url}").random()
    return sorted(ranks, key=ranks.__getitem__)


def parse_records(items: Iterable[tuple[bytes, bytes | None]]) -> dict[str, str]:
    return {key.decode(errors="replace").lower(): (value or b"").decode(errors="replace") for key, value in items}


async def wait_for_event(event: asyncio.Event, timeout: float | None) -> bool:
    try:
        async with asyncio.timeout(timeout):
            await event.wait()
    except TimeoutError:
        return False
    event.clear()
    return True
