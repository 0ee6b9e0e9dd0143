"""Where an API might be: given in the configuration, or advertised."""

import asyncio
import random
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ._addresses import url_of

_NO_PRIORITY = 1000


class Locator(Protocol):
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
        return self._urls

    async def changed(self, timeout: float | None) -> bool:
        return await wait_for_event(asyncio.Event(), timeout)

    def describe(self) -> dict[str, str]:
        return {"configured": ", ".join(self._urls)}


@dataclass(frozen=True)
class Advert:
    hostname: str
    address: str
    port: int
    records: Mapping[str, str]


def ranked(adverts: Iterable[Advert], version: str, scheme: str, seed: float) -> list[str]:
    """The URLs of the adverts that we can use, by priority. Equals are in an order that `seed` decides."""
    priorities = {}
    for advert in adverts:
        records = advert.records
        versions = [each.strip() for each in records.get("api_ver", "").split(",")]
        if version in versions and records.get("api_proto") == scheme and records.get("api_auth", "false") == "false":
            # A certificate names the host, and a .local name is one that most resolvers cannot look up.
            by_name = scheme == "https" and not advert.hostname.endswith(".local")
            url = url_of(scheme, advert.hostname if by_name else advert.address, advert.port)
            priority = records.get("pri", "")
            priorities[url] = int(priority) if re.fullmatch("[0-9]{1,9}", priority) else _NO_PRIORITY
    return sorted(priorities, key=lambda url: (priorities[url], random.Random(f"{seed}{url}").random()))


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
