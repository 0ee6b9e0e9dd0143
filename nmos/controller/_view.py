"""What a registry holds: read once, or followed over WebSocket subscriptions."""

import asyncio
import logging
import ssl
from typing import Any

import httpx
import orjson
import websockets

from .._errors import ApiError
from .._store import KINDS, Json
from .._tasks import until_one_ends
from ..capabilities import Parameters, flow_parameters
from ..discovery import Locator

log = logging.getLogger("nmos.controller")

_API = "/x-nmos/query/v1.3"
_DOWNGRADE = {"query.downgrade": "v1.2"}  # v1.2 nodes are invisible without it
_PAGE, _MOST_PAGES = 1000, 100_000
_PING, _RETRY, _DISCOVERY_WAIT = 5.0, 1.0, 3.0
# The last three are what JSON of the wrong shape raises.
_FAULTS = (httpx.HTTPError, httpx.InvalidURL, websockets.WebSocketException, OSError, ValueError, KeyError, TypeError)


class View:
    def __init__(self, locator: Locator, client: httpx.AsyncClient, tls: ssl.SSLContext | None = None) -> None:
        self.resources: dict[str, dict[str, Json]] = {kind: {} for kind in KINDS}
        self.url: str | None = None
        self.live = False
        self.problem = ""
        self.revision = 0  # counts every change to the above
        self._locator, self._client, self._tls = locator, client, tls

    async def load(self) -> None:
        """Read everything once, unless the view is live. Raises `ApiError` if no registry answers."""
        if self.live:
            return
        deadline = asyncio.get_running_loop().time() + _DISCOVERY_WAIT
        while not self._locator.urls() and await self._locator.changed(deadline - asyncio.get_running_loop().time()):
            pass
        problems = []
        for url in self._locator.urls():
            try:
                await self._read(url)
                return
            except _FAULTS as error:
                problems.append(_describe(url, error))
        raise ApiError(502, "; ".join(problems) or self._none_found())

    async def run(self) -> None:
        """Follow a registry until cancelled, and start over with the next one whenever it is lost."""
        while True:
            for url in self._locator.urls():
                try:
                    await self._follow(url)
                except _FAULTS as error:
                    self._lost(_describe(url, error))
            if not self._locator.urls():
                self._lost(self._none_found())
            await self._locator.changed(_RETRY)

    def get(self, kind: str, id: str | None) -> Json | None:
        return self.resources[kind].get(id or "")

    def find(self, kind: str, text: str) -> Json:
        """By id, label, `node label/label`, or the start of an id. Letter case counts only if it has to."""
        candidates = self.resources[kind].values()
        for matches in (
            lambda each: text.lower() == each["id"],
            lambda each: text in (each["label"], self.name(each)),
            lambda each: text.casefold() in (each["label"].casefold(), self.name(each).casefold()),
            lambda each: len(text) >= 4 and each["id"].startswith(text.lower()),
        ):
            found = list(filter(matches, candidates))
            if len(found) == 1:
                return found[0]
            if found:
                names = ", ".join(f"{self.name(each)} ({each['id']})" for each in found[:8])
                raise ApiError(400, f"{text!r} fits {len(found)} {kind}s: {names}; give NODE/LABEL or an id")
        raise ApiError(404, f"no {kind} is called {text!r}")

    def device_of(self, resource: Json) -> Json | None:
        return resource if "node_id" in resource else self.get("device", resource.get("device_id"))

    def node_of(self, resource: Json) -> Json | None:
        return self.get("node", device["node_id"]) if (device := self.device_of(resource)) else None

    def name(self, resource: Json) -> str:
        node = self.node_of(resource)
        return f"{node['label']}/{resource['label']}" if node else str(resource["label"])

    def stream_of(self, sender: Json) -> tuple[str | None, Parameters]:
        """The format of a sender's Flow, and its parameters."""
        if (flow := self.get("flow", sender.get("flow_id"))) is None:
            return None, {}
        return flow["format"], flow_parameters(flow, self.get("source", flow["source_id"]))

    async def _read(self, url: str) -> None:
        lists = await asyncio.gather(*(self._read_all(url, kind) for kind in KINDS), return_exceptions=True)
        resources = {}
        for kind, found in zip(KINDS, lists, strict=True):
            if isinstance(found, BaseException):
                raise found
            resources[kind] = found
        self.resources, self.url, self.revision = resources, url, self.revision + 1

    async def _read_all(self, url: str, kind: str) -> dict[str, Json]:
        """Pages by order of creation, which an update in the meantime does not disturb."""
        paging = {"paging.order": "create", "paging.limit": str(_PAGE)}
        for parameters in (_DOWNGRADE | paging, _DOWNGRADE, paging, {}):
            response = await self._client.get(f"{url}{_API}/{kind}s", params=parameters)
            if response.status_code != 501:
                break
        found: dict[str, Json] = {}
        for _ in range(_MOST_PAGES):
            page = response.raise_for_status().json()
            before = len(found)
            found |= {each["id"]: each for each in page}
            if len(found) == before or "prev" not in response.links or response.headers.get("x-paging-since") == "0:0":
                break
            # Only the link's query is used: behind a port mapping its host may not be one that we can reach.
            response = await self._client.get(
                response.url.copy_with(query=httpx.URL(response.links["prev"]["url"]).query)
            )
        return found

    async def _follow(self, url: str) -> None:
        """No message is known to end the first sync, so the state comes from a read made after subscribing.
        Changes since then wait in the sockets, and are applied on top of it."""
        sockets: list[websockets.ClientConnection] = []
        try:
            for kind in KINDS:
                sockets.append(await self._subscribe(url, kind))
            await self._read(url)
            self.live, self.problem = True, ""
            log.info("following the registry at %s", url)
            await until_one_ends(*map(self._listen, KINDS, sockets))
        finally:
            for socket in sockets:
                socket.transport.abort()

    async def _subscribe(self, url: str, kind: str) -> websockets.ClientConnection:
        for parameters in (_DOWNGRADE, {}):
            request = {"max_update_rate_ms": 100, "persist": False, "resource_path": f"/{kind}s", "params": parameters}
            response = await self._client.post(f"{url}{_API}/subscriptions", json=request)
            if response.status_code != 501:
                break
        href = response.raise_for_status().json()["ws_href"]
        options: dict[str, Any] = {"ssl": self._tls} if href.startswith("wss:") and self._tls else {}
        return await websockets.connect(
            href, proxy=None, max_size=None, max_queue=None, ping_interval=_PING, ping_timeout=_PING,
            open_timeout=_PING, close_timeout=1, compression=None, **options,
        )  # fmt: skip

    async def _listen(self, kind: str, socket: websockets.ClientConnection) -> None:
        while True:
            for event in orjson.loads(await socket.recv())["grain"]["data"]:
                if event.get("post"):
                    self.resources[kind][event["path"]] = event["post"]
                else:
                    self.resources[kind].pop(event["path"], None)
            self.revision += 1

    def _lost(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
            self.revision += 1
        self.live, self.problem = False, problem

    def _none_found(self) -> str:
        tried = "; ".join(f"{method}: {result}" for method, result in self._locator.describe().items())
        return f"no registry was found ({tried}); give its URL with --registry"


def _describe(url: str, error: BaseException) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"the registry at {url} answered {error.response.status_code} for {error.request.url.path}"
    return f"cannot read the registry at {url}: {str(error) or type(error).__name__}"
