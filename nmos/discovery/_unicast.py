"""Browsing a DNS server."""

import asyncio
from typing import Any

import dns.asyncresolver
import dns.exception
import dns.name
import dns.resolver

from .._urls import is_loopback
from ._addresses import fits_a_url
from ._locator import Advert, parse_records

_SERVER_TIME = 1.0  # seconds before the next server is asked
_MOST_INSTANCES = 64


class Unicast:
    """Raises `LookupError`, with the reason, if there is nothing that it could ask."""

    def __init__(self, server: tuple[str, int] | None, domain: str | None, *, loopback_only: bool) -> None:
        try:
            self._resolver = resolver = dns.asyncresolver.Resolver()
        except dns.resolver.NoResolverConfiguration:
            self._resolver = resolver = dns.asyncresolver.Resolver(configure=False)
        if server is not None:
            resolver.port = server[1]
            resolver.nameservers = [server[0]]
        elif loopback_only:
            resolver.nameservers = [each for each in resolver.nameservers if is_loopback(str(each))]
        resolver.timeout, resolver.lifetime = _SERVER_TIME, _SERVER_TIME * (len(resolver.nameservers) + 1)
        found = resolver.search or [resolver.domain]
        self.domains = [domain] if domain else [each.to_text(True) for each in found if each != dns.name.root]
        if not self.domains:
            raise LookupError("there is no search domain")
        if not resolver.nameservers:
            raise LookupError("there is no DNS server on the interface that this server is bound to")

    async def browse(self, service: str) -> tuple[dict[str, list[Advert]], list[str]]:
        """The adverts in each domain that answered, and why each of the others did not."""
        found: dict[str, list[Advert]] = {}
        failures = []
        answers = await asyncio.gather(*(self._browse(service, each) for each in self.domains), return_exceptions=True)
        for domain, answer in zip(self.domains, answers, strict=True):
            if isinstance(answer, BaseException):
                failures.append(f"{domain}: {answer}")
            else:
                found[domain] = answer
        return found, failures

    async def _browse(self, service: str, domain: str) -> list[Advert]:
        try:
            pointers = list(await self._resolver.resolve(f"{service}.{domain.rstrip('.')}.", "PTR"))
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            return []
        found = await asyncio.gather(*(self._resolve(each.target) for each in pointers[:_MOST_INSTANCES]))
        return [advert for each in found for advert in each]

    async def _resolve(self, instance: dns.name.Name) -> list[Advert]:
        """One advert for each address of each target."""
        locations, texts = await asyncio.gather(self._records(instance, "SRV"), self._records(instance, "TXT"))
        records = parse_records(text.partition(b"=")[::2] for each in texts for text in each.strings)
        asked = [(each, kind) for each in locations if each.target != dns.name.root for kind in ("A", "AAAA")]
        answers = await asyncio.gather(*(self._records(location.target, kind) for location, kind in asked))
        return [
            Advert(
                location.target.to_text(True), each.address, location.port, {"pri": str(location.priority)} | records
            )
            for (location, _), addresses in zip(asked, answers, strict=True)
            for each in addresses
            if fits_a_url(each.address)
        ]

    async def _records(self, name: dns.name.Name, kind: str) -> list[Any]:
        try:
            return list(await self._resolver.resolve(name, kind))
        except (dns.exception.DNSException, OSError):  # one broken record must not hide the others
            return []
