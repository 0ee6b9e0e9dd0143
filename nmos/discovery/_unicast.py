"""Browsing a DNS server."""

import asyncio
import contextlib

import dns.asyncresolver
import dns.exception
import dns.name
import dns.resolver

from ._addresses import is_loopback
from ._locator import Advert, parse_records

_TIMEOUT = 2.0
_MOST_INSTANCES = 64


class Unicast:
    """Raises `LookupError`, with the reason, if there is nothing that it could ask."""

    def __init__(self, server: tuple[str, int] | None, domain: str | None, *, loopback_only: bool) -> None:
        try:
            self._resolver = resolver = dns.asyncresolver.Resolver()
        except dns.resolver.NoResolverConfiguration:
            self._resolver = resolver = dns.asyncresolver.Resolver(configure=False)
        resolver.lifetime = _TIMEOUT
        if server is not None:
            resolver.port = server[1]
            resolver.nameservers = [server[0]]
        elif loopback_only:
            resolver.nameservers = [each for each in resolver.nameservers if is_loopback(str(each))]
        found = resolver.search or [resolver.domain]
        self.domains = [domain] if domain else [each.to_text(True) for each in found if each != dns.name.root]
        if not self.domains:
            raise LookupError("there is no search domain")
        if not resolver.nameservers:
            raise LookupError("there is no DNS server on the interface that this server is bound to")

    async def browse(self, service: str) -> list[Advert]:
        """The adverts in the first domain that has any. Raises `LookupError` if the server fails."""
        for domain in self.domains:
            try:
                pointers = list(await self._resolver.resolve(f"{service}.{domain.rstrip('.')}.", "PTR"))
            except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
                continue
            except (dns.exception.DNSException, OSError) as error:
                raise LookupError(f"{domain}: {error}") from None
            found = await asyncio.gather(*(self._resolve(each.target) for each in pointers[:_MOST_INSTANCES]))
            return [advert for advert in found if advert is not None]
        return []

    async def _resolve(self, instance: dns.name.Name) -> Advert | None:
        with contextlib.suppress(dns.exception.DNSException, OSError):  # one broken advert must not hide the others
            location = (await self._resolver.resolve(instance, "SRV"))[0]
            texts = [text for each in await self._resolver.resolve(instance, "TXT") for text in each.strings]
            records = {"pri": str(location.priority)} | parse_records(text.partition(b"=")[::2] for text in texts)
            try:
                address = (await self._resolver.resolve(location.target, "A"))[0].address
            except dns.resolver.NoAnswer:
                address = (await self._resolver.resolve(location.target, "AAAA"))[0].address
            return Advert(location.target.to_text(True), address, location.port, records)
        return None
