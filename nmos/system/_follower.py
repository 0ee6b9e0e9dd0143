"""Finding the System API, and keeping up with what it says."""

import asyncio
import logging
from collections.abc import Callable

import httpx
import orjson

from .._errors import ApiError
from .._shapes import check
from .._store import Json
from ..discovery import Locator
from ._router import PATH, Global

log = logging.getLogger("nmos.system")

REFRESH = 60.0  # seconds between readings, and the longest back-off
_FIRST_BACKOFF, _PATIENCE = 1.0, 3.0
_MAX_ANSWER = 64 * 1024


class Follower:
    """Keep `run` going. `on_change` is given each new configuration. The last one stands while none can be read."""

    def __init__(self, locator: Locator, client: httpx.AsyncClient, on_change: Callable[[Global], None]) -> None:
        self.configuration: Global | None = None
        self.url: str | None = None
        self.problem: str | None = None
        self._locator, self._client, self._on_change = locator, client, on_change

    def status(self) -> Json:
        """Where it was read, what it said, and why it cannot be read now."""
        found = {"url": self.url, "global": self.configuration, "problem": self.problem}
        return found | {"discovery": self._locator.describe()}

    async def run(self) -> None:
        """Until cancelled."""
        backoff = _FIRST_BACKOFF
        while True:
            if await self._read_any():
                wait, backoff = REFRESH, _FIRST_BACKOFF
            else:
                wait, backoff = backoff, min(2 * backoff, REFRESH)
            await self._locator.changed(wait)

    async def _read_any(self) -> bool:
        problems = []
        for url in self._locator.urls():
            try:
                self._take(url, await self._read(url))
                return True
            except (TimeoutError, httpx.TimeoutException):
                problems.append(f"{url}: no answer within {_PATIENCE:g} s")
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ApiError) as error:
                problems.append(f"{url}: {str(error) or type(error).__name__}")
        self.problem = "; ".join(problems) or "no System API was found"
        return False

    async def _read(self, url: str) -> Global:
        body = bytearray()
        asking = self._client.stream("GET", f"{url}{PATH}/global", auth=httpx.Auth())  # it takes no token
        async with asyncio.timeout(_PATIENCE), asking as response:
            if response.status_code != 200:
                raise ValueError(f"it answered {response.status_code}")
            async for chunk in response.aiter_bytes():
                if len(body := body + chunk) > _MAX_ANSWER:
                    raise ValueError(f"its answer is larger than the limit of {_MAX_ANSWER} bytes")
        found: Global = check(Global, orjson.loads(body.removeprefix(b"\xef\xbb\xbf")), "global")
        return found

    def _take(self, url: str, found: Global) -> None:
        before, self.configuration, self.url, self.problem = self.configuration, found, url, None
        if found == before:
            return
        if before is None:
            log.info("following the System API at %s", url)
        elif before["id"] != found["id"]:
            log.warning("the System API at %s is of another system, %.80s", url, found["id"])
        else:
            log.info("the System API at %s has a new configuration", url)
        self._on_change(found)
