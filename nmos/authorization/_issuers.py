"""The authorization servers that we trust: their metadata, their keys, and whether a token is theirs."""

import asyncio
import contextlib
import logging
import math
import random
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import httpx
import orjson
from joserfc.jwk import RSAKey

from .._errors import ApiError
from .._grants import Grant
from .._store import Json
from ..discovery import Locator
from ..http import is_private
from . import _claims as claims

log = logging.getLogger("nmos.authorization")

_REFRESH, _JITTER = 3540, 60  # seconds, so within IS-10's hour
_FIRST_BACKOFF, _LAST_BACKOFF, _SPARE_BACKOFF = 0.5, 10.0, 300.0  # the last while some other server answers
_PROMPT_INTERVAL = 5.0  # tokens that no key fits prompt a fetch no more often than this
_PATIENCE = 1.5  # and wait this long for it, which is less than a heartbeat's deadline
_ANSWER_TIME, _ANSWER_BYTES = 5.0, 1 << 20
_MOST_SERVERS, _MOST_REMEMBERED = 8, 16_384


class Unavailable(Exception):
    """An authorization server cannot be reached, or refuses. `code` is its OAuth error, if it gave one."""

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class _Server:
    metadata: Json
    keys: list[RSAKey]


class Issuers:
    """Trusts the issuers in `urls`, or else those that `run` is told of by DNS-SD. A token cannot add one."""

    def __init__(self, urls: Sequence[str], client: httpx.AsyncClient) -> None:
        self._urls, self._client = list(urls), client
        self._servers: dict[str, _Server] = {}  # by URL. Each is kept through an outage.
        self._problems: dict[str, str] = {}
        self._genuine: OrderedDict[str, Grant] = OrderedDict()  # tokens whose signatures have been checked
        self._fetching: asyncio.Task[None] | None = None
        self._prompted, self._tried = -math.inf, asyncio.Event()

    @property
    def problem(self) -> str | None:
        """Why the keys may be out of date."""
        if not self._urls and not self._servers:
            return "no authorization server was found by DNS-SD; set auth.issuer"
        return "; ".join(self._problems.values()) or None

    async def run(self, locator: Locator | None = None) -> None:
        """Keep the keys fresh, until cancelled."""
        backoff = _FIRST_BACKOFF
        try:
            while True:
                if locator is not None:
                    self._urls = locator.urls()[:_MOST_SERVERS] or self._urls
                await self._fetch()
                longest = _LAST_BACKOFF if len(self._problems) == len(self._urls) else _SPARE_BACKOFF
                backoff = min(2 * backoff, longest) if self._problems else _FIRST_BACKOFF
                wait = random.uniform(backoff / 2, backoff) if self._problems else _REFRESH + random.uniform(0, _JITTER)
                await (asyncio.sleep(wait) if locator is None else self._news(locator, wait))
        finally:
            if self._fetching is not None:
                self._fetching.cancel()

    async def verify(self, token: str, now: float) -> Grant:
        """`now` is UTC. Raises `ApiError`: 401, or 503 while the keys that would decide are still to come."""
        if (grant := self._genuine.get(token)) is not None:
            claims.check_times(grant, now)
            return grant
        claims.check_times(grant := claims.read(token), now)
        if not claims.is_signed(token, self._keys(grant.issuer)):
            await self._look_for_key(grant.issuer)
            if not claims.is_signed(token, self._keys(grant.issuer)):
                raise claims.invalid("it was not signed by an issuer that this server trusts")
        self._genuine[token] = grant
        if len(self._genuine) > _MOST_REMEMBERED:
            self._genuine.popitem(last=False)
        return grant

    async def metadata(self) -> Json:
        """That of the best server, for a client. Raises `Unavailable` if none has ever answered."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_TIME):
                await self._tried.wait()
        if not self._servers and (fetching := self._prompt()):
            await asyncio.shield(fetching)
        for url in sorted(self._urls, key=lambda each: each in self._problems):
            if url in self._servers:
                return self._servers[url].metadata
        raise Unavailable(self.problem or "no authorization server has answered yet")

    async def ask(self, method: str, url: object, **options: Any) -> Json:
        """One request to an endpoint that a server's metadata names. Raises `Unavailable`."""
        try:
            if not isinstance(url, str) or not is_private(url):
                raise Unavailable(f"{url!s:.200} is not an https URL")
            async with (
                asyncio.timeout(_ANSWER_TIME),
                self._client.stream(method, url, follow_redirects=False, **options) as response,
            ):
                body = b""
                async for part in response.aiter_bytes():
                    if len(body := body + part) > _ANSWER_BYTES:
                        raise Unavailable(f"{url} sent more than the limit of {_ANSWER_BYTES} bytes")
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:  # a timeout is an OSError too
            raise Unavailable(f"cannot reach {url}: {str(error) or 'there was no answer in time'}") from None
        return _answer(url, response, body)

    def _keys(self, issuer: str) -> list[RSAKey]:
        return [key for each in self._servers.values() if _same(each.metadata["issuer"], issuer) for key in each.keys]

    async def _look_for_key(self, issuer: str) -> None:
        if not self._keys(issuer) and self._has_heard_all():
            return
        if fetching := self._prompt():
            await asyncio.wait([fetching], timeout=_PATIENCE)
        if not self._keys(issuer) and not self._has_heard_all():
            why = self.problem or "they are being fetched"
            raise ApiError(503, f"the keys to check the token with are missing: {why}", headers={"Retry-After": "2"})

    def _has_heard_all(self) -> bool:
        return bool(self._urls) and all(each in self._servers for each in self._urls)

    def _prompt(self) -> asyncio.Task[None] | None:
        """The fetch that is under way, or a new one unless the last was too recent."""
        if self._fetching is not None and not self._fetching.done():
            return self._fetching
        if (now := asyncio.get_running_loop().time()) - self._prompted < _PROMPT_INTERVAL or not self._urls:
            return None
        self._prompted = now
        return self._fetch()

    def _fetch(self) -> asyncio.Task[None]:
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch_all(list(self._urls)))
        return self._fetching

    async def _news(self, locator: Locator, seconds: float) -> None:
        """Wait that long, or until DNS-SD gives other servers."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while locator.urls()[:_MOST_SERVERS] in ([], self._urls):
                    await locator.changed(None)

    async def _fetch_all(self, urls: list[str]) -> None:
        await asyncio.gather(*map(self._fetch_one, urls))
        if urls:
            self._tried.set()
        self._problems = {url: why for url, why in self._problems.items() if url in urls}
        if len(self._problems) < len(urls):  # so those that are no longer advertised are not just out of reach
            for url in self._servers.keys() - urls:
                del self._servers[url]
                self._genuine.clear()

    async def _fetch_one(self, url: str) -> None:
        try:
            metadata = await self._read_metadata(url)
            if not (keys := claims.signing_keys(await self.ask("GET", metadata.get("jwks_uri")))):
                raise Unavailable(f"{url} has no RSA signing key of 2048 bits or more")
        except (Unavailable, KeyError, TypeError) as error:
            problem = str(error) if isinstance(error, Unavailable) else f"{url} does not give a set of keys"
            if problem != self._problems.get(url):
                log.warning("authorization server: %s", problem)
            self._problems[url] = problem
            return
        before, self._servers[url] = self._servers.get(url), _Server(metadata, keys)
        changed = before is None or [each.as_dict() for each in before.keys] != [each.as_dict() for each in keys]
        if changed:
            self._genuine.clear()
        if self._problems.pop(url, None) or changed:
            log.info("trusting %d key%s of %s", len(keys), "s" * (len(keys) > 1), metadata["issuer"])

    async def _read_metadata(self, url: str) -> Json:
        """Where RFC 8414 puts it, or else where OpenID Connect does."""
        parts = urlsplit(url.rstrip("/"))
        try:
            metadata = await self.ask(
                "GET", parts._replace(path=f"/.well-known/oauth-authorization-server{parts.path}").geturl()
            )
        except Unavailable as error:
            if error.code != "not_found":
                raise
            metadata = await self.ask("GET", f"{parts.geturl()}/.well-known/openid-configuration")
        if not isinstance(issuer := metadata.get("issuer"), str) or not _same(issuer, url):
            raise Unavailable(f"{url} calls itself {issuer!s:.200}, and an issuer must be known by its own URL")
        return metadata


def _same(one: str, other: str) -> bool:
    """DNS-SD always gives a port, and never a last slash."""
    try:
        return httpx.URL(one.rstrip("/")) == httpx.URL(other.rstrip("/"))
    except httpx.InvalidURL:
        return False


def _answer(url: str, response: httpx.Response, body: bytes) -> Json:
    answer = None
    with contextlib.suppress(ValueError):
        answer = orjson.loads(body)
    if response.is_success and isinstance(answer, dict):
        return answer
    if response.is_success:
        raise Unavailable(f"{url} did not answer with a JSON object")
    said = answer if isinstance(answer, dict) else {}
    reason = ": ".join(f"{said[key]!s:.200}" for key in ("error", "error_description") if said.get(key))
    code = "not_found" if response.status_code == 404 else str(said.get("error") or "") or None
    raise Unavailable(f"{url} answered {response.status_code} {reason or response.reason_phrase}", code)
