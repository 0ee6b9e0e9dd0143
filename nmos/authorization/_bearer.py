"""Holding a token, renewing it in time, and sending it only where it belongs."""

import asyncio
import logging
import math
import random
import re
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass, field
from typing import Self

import httpx

from .._errors import ApiError
from .._grants import Grant
from .._tasks import loop_time
from ..http import is_private
from . import _claims as claims
from ._issuers import Unavailable

log = logging.getLogger("nmos.authorization")

_FIRST_BACKOFF, _LAST_BACKOFF = 0.5, 4.0
_LEAST_INTERVAL = 1.0  # seconds between renewals, whatever servers refuse
_GUARDED = re.compile(r"/x-nmos/(?!system/)|/api/v1/")  # IS-09 and a transport file elsewhere take no token


@dataclass(frozen=True)
class Token:
    """An access token, and the refresh token that came with it. `received` is UTC."""

    text: str = field(repr=False)
    grant: Grant
    received: float
    refresh: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, text: str, refresh: str | None = None) -> Self:
        """Raises `Unavailable` if it is no IS-10 token, since we could not tell whom it is for."""
        try:
            return cls(text, claims.read(text), time.time(), refresh)
        except ApiError as error:
            raise Unavailable(error.message) from None


class Tokens:
    """One token after another. `renew` is given the last, and raises `Unavailable` if there is no next.

    Each is renewed at half of its life, so that the other half can be spent waiting for the server.
    """

    def __init__(self, renew: Callable[[Token | None], Awaitable[Token]] | None, first: Token | None = None) -> None:
        self.latest, self.problem = first, None if first else "no token has been asked for yet"
        self._renew = renew
        self._renewing: asyncio.Task[None] | None = None
        self._due = _half_life(first) if first else -math.inf
        self._not_before, self._backoff = -math.inf, _FIRST_BACKOFF

    async def get(self) -> Token:
        """It waits for the server only when there is no token to go on with. Raises `Unavailable`."""
        renewing = self._start() if loop_time() >= self._due else None
        if renewing is not None and not _is_good(self.latest):
            await asyncio.shield(renewing)
        if self.latest is None or not _is_good(self.latest):
            raise Unavailable(self.problem or "the token has expired")
        return self.latest

    async def replace(self, refused: Token) -> Token | None:
        """Another token for one that a server would not take, if there is one to be had."""
        if self.latest is refused and (renewing := self._start()):
            await asyncio.shield(renewing)
        return None if self.latest is refused else self.latest

    async def run(self) -> None:
        """Always have a token ready, until cancelled."""
        while True:
            if loop_time() >= self._due and (renewing := self._start()):
                await renewing
            await asyncio.sleep(max(self._due, self._not_before) - loop_time())

    def is_live(self, now: float) -> bool:
        """Whether it has a token, or has not yet failed to get the next. `now` is UTC."""
        return self.latest is not None and (now < self.latest.grant.expires or bool(self._renew and not self.problem))

    def close(self) -> None:
        """Forget the token, and get no other."""
        self.latest, self._renew, self.problem = None, None, "its user has signed out"
        if self._renewing is not None:
            self._renewing.add_done_callback(lambda _: self.close())

    def _start(self) -> asyncio.Task[None] | None:
        if self._renewing is None and self._renew is not None and loop_time() >= self._not_before:
            self._renewing = asyncio.create_task(self._take(self._renew))
        return self._renewing

    async def _take(self, renew: Callable[[Token | None], Awaitable[Token]]) -> None:
        try:
            self.latest = await renew(self.latest)
        except Unavailable as error:
            if str(error) != self.problem:
                log.warning("cannot get a token: %s", error)
            self.problem, self._not_before = str(error), loop_time() + random.uniform(self._backoff / 2, self._backoff)
            self._backoff = min(2 * self._backoff, _LAST_BACKOFF)
        else:
            self.problem, self._not_before, self._backoff = None, loop_time() + _LEAST_INTERVAL, _FIRST_BACKOFF
            self._due = _half_life(self.latest)
        finally:
            self._renewing = None


class Bearer(httpx.Auth):
    """For an `httpx.AsyncClient`. `tokens` gives those of whomever the request is made for.

    A token goes only to an NMOS API in its audience, and only by TLS or within this host. Any other request goes
    without one, and if the server then wants one, the error says why it had none.
    """

    def __init__(self, tokens: Callable[[], Tokens | None]) -> None:
        self._tokens = tokens

    async def async_auth_flow(self, request: httpx.Request) -> AsyncGenerator[httpx.Request, httpx.Response]:
        tokens = self._tokens()
        try:
            token = await _token_for(request.url, tokens)
        except Unavailable as error:
            if (yield request).status_code == 401:
                raise httpx.ConnectError(f"it needs a token, and none was sent: {error}", request=request) from None
            return
        request.headers["Authorization"] = f"Bearer {token.text}"
        other = await tokens.replace(token) if (yield request).status_code == 401 and tokens else None
        if other is not None and other.grant.is_for(request.url.host):
            request.headers["Authorization"] = f"Bearer {other.text}"
            yield request


async def _token_for(url: httpx.URL, tokens: Tokens | None) -> Token:
    if tokens is None:
        raise Unavailable("nobody is signed in")
    if not is_private(str(url)):
        raise Unavailable("tokens do not go over plain HTTP to another host")
    if url.scheme in ("http", "https") and not _GUARDED.search(url.path):
        raise Unavailable(f"{url.path:.100} is not an NMOS API")
    if not (token := await tokens.get()).grant.is_for(url.host):
        raise Unavailable(f"ours is for {', '.join(token.grant.audience):.200}, and not for {url.host}")
    return token


def _half_life(token: Token) -> float:
    """On the loop's clock, which nobody sets."""
    return loop_time() + (token.grant.expires + token.received) / 2 - time.time()


def _is_good(token: Token | None) -> bool:
    return token is not None and time.time() < token.grant.expires
