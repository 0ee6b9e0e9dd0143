"""What a registry holds: read once, or followed over WebSocket subscriptions."""

import asyncio
import contextlib
import json
import logging
import math
import re
import ssl
from collections.abc import Sequence
from typing import Any

import httpx
import websockets

from .._errors import ApiError
from .._grants import EXPIRED
from .._store import KINDS, Json
from .._tasks import until_one_ends
from ..capabilities import Parameters, flow_parameters
from ..discovery import Locator
from . import _query as query
from ._mending import id_of, mend

log = logging.getLogger("nmos.controller")

_RETRY, _POLL, _DISCOVERY_WAIT = 1.0, 5.0, 3.0
_BARE_ID = re.compile(r"(?<!\S)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b")  # not one in a URL, or after its name
_TRANSPORT_CAP = "urn:x-nmos:cap:transport:"
_SENDER_ATTRIBUTES = ("bit_rate", "st2110_21_sender_type", "packet_transmission_mode", "hkep", "privacy")
# The last three are what JSON of the wrong shape raises.
_FAULTS = (httpx.HTTPError, httpx.InvalidURL, websockets.WebSocketException, OSError, ValueError, KeyError, TypeError)


class View:
    """A resource that breaks its schema is mended or left out, and `faults` says so, by its kind and id.

    It holds only the `kinds` that are asked for.
    """

    def __init__(
        self,
        locator: Locator,
        client: httpx.AsyncClient,
        tls: ssl.SSLContext | None = None,
        *,
        kinds: Sequence[str] = KINDS,
    ) -> None:
        self.resources: dict[str, dict[str, Json]] = {kind: {} for kind in KINDS}
        self.faults: dict[tuple[str, str], str] = {}
        self.url: str | None = None
        self.live = False
        self._names: dict[str, tuple[int, dict[str, list[Json]]]] = {}  # by kind, with the revision that they are of
        self.problem = ""
        self.revision = 0  # counts every change to the above
        self._locator, self._client, self._tls, self._kinds = locator, client, tls, kinds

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
        """Follow a registry until cancelled, and start over with the next one whenever it is lost.

        While none can be followed, one that can still be read is read every few seconds.
        """
        clock, polled = asyncio.get_running_loop().time, -math.inf
        while True:
            for url in self._locator.urls():
                try:
                    await self._stay_with(url)
                except _FAULTS as error:
                    self._lost(_describe(url, error))
            if not self._locator.urls():
                self._lost(self._none_found())
            elif clock() - polled >= _POLL:
                with contextlib.suppress(ApiError):
                    await self.load()
                polled = clock()
            await self._locator.changed(_RETRY)

    def get(self, kind: str, id: str | None) -> Json | None:
        """None if the registry has no such resource."""
        return self.resources[kind].get(id or "")

    def find(self, kind: str, text: str) -> Json:
        """By id, label, `node label/label`, or the start of an id. Letter case counts only if it has to."""
        candidates = self.resources[kind].values()
        if found := self.get(kind, text):
            return found
        if len(named := self._by_name(kind).get(text, [])) == 1:
            return named[0]
        for matches in (
            lambda each: text.lower() == each["id"].lower(),
            lambda each: text in (each["label"], self.name(each)),
            lambda each: text.casefold() in (each["label"].casefold(), self.name(each).casefold()),
            lambda each: len(text) >= 4 and each["id"].startswith(text.lower()),
        ):
            fitting = list(filter(matches, candidates))
            if len(fitting) == 1:
                return fitting[0]
            if fitting:
                names = ", ".join(f"{self.name(each)} ({each['id']})" for each in fitting[:8])
                raise ApiError(400, f"{text!r} fits {len(fitting)} {kind}s: {names}; give NODE/LABEL or an id")
        raise ApiError(404, f"no {kind} is called {text!r}")

    def device_of(self, resource: Json) -> Json | None:
        """The device that a resource belongs to, or is."""
        if "device_id" in resource and "controls" not in resource:
            return self.get("device", str(resource["device_id"]))
        return resource if "node_id" in resource and "controls" in resource else None

    def node_of(self, resource: Json) -> Json | None:
        """The node that a resource belongs to."""
        return self.get("node", device["node_id"]) if (device := self.device_of(resource)) else None

    def name(self, resource: Json) -> str:
        """`NODE/LABEL`, as people are shown it and may type it."""
        node = self.node_of(resource)
        return f"{node['label']}/{resource['label']}" if node else str(resource["label"])

    def handle(self, kind: str, resource: Json) -> str:
        """What `find` knows it by: its name, or its id if another has that name too."""
        name = self.name(resource)
        return name if len(self._by_name(kind).get(name, ())) == 1 else str(resource["id"])

    def with_names(self, message: str) -> str:
        """A node's message, with the name of each resource in place of its id."""

        def name(id: re.Match[str]) -> str:
            found = next(filter(None, (self.get(kind, id[0]) for kind in KINDS)), None)
            return self.name(found) if found and found["label"] else id[0]

        return _BARE_ID.sub(name, message)

    def stream_of(self, sender: Json) -> tuple[str | None, Parameters]:
        """The format of a sender's Flow, and the parameters of the two."""
        own = {
            _TRANSPORT_CAP + name: sender[name]
            for name in _SENDER_ATTRIBUTES
            if isinstance(sender.get(name), str | int)
        }
        if (flow := self.get("flow", sender.get("flow_id"))) is None:
            return None, own
        return flow["format"], {**flow_parameters(flow, self.get("source", flow["source_id"])), **own}

    def _by_name(self, kind: str) -> dict[str, list[Json]]:
        """By label and by name, so that a salvo of a thousand routes does not search a thousand times."""
        if self._names.get(kind, (None,))[0] != self.revision:
            index: dict[str, list[Json]] = {}
            for each in self.resources[kind].values():
                for name in {each["label"], self.name(each)}:
                    index.setdefault(name, []).append(each)
            self._names[kind] = self.revision, index
        return self._names[kind][1]

    async def _read(self, url: str) -> None:
        reads = (query.read_all(self._client, url, kind) for kind in self._kinds)
        lists = {}
        for kind, found in zip(self._kinds, await asyncio.gather(*reads, return_exceptions=True), strict=True):
            if isinstance(found, BaseException):
                raise found
            lists[kind] = found
        self.resources, self.faults = {kind: {} for kind in KINDS}, {}
        for kind, listed in lists.items():
            for place, each in enumerate(listed):
                self._take(kind, id_of(each) or f"number {place + 1}", each)
        self.url, self.revision = url, self.revision + 1

    def _take(self, kind: str, id: str, given: Any) -> None:
        self._drop(kind, id)
        resource, fault = mend(kind, given)
        if resource is not None:
            self.resources[kind][id] = resource
        if fault:
            self.faults[kind, id] = f"{'it is left out' if resource is None else 'it breaks the IS-04 schema'}: {fault}"

    def _drop(self, kind: str, id: str) -> None:
        self.resources[kind].pop(id, None)
        self.faults.pop((kind, id), None)

    async def _stay_with(self, url: str) -> None:
        """A registry closes its sockets when their token expires. That is no fault, and nothing is missed."""
        while True:
            try:
                return await self._follow(url)
            except websockets.ConnectionClosed as error:
                if error.rcvd is None or error.rcvd.reason != EXPIRED:
                    raise

    async def _follow(self, url: str) -> None:
        """No message is known to end the first sync, so the state comes from a read made after subscribing.
        Changes since then wait in the sockets, and are applied on top of it."""
        sockets: list[websockets.ClientConnection] = []
        try:
            for kind in self._kinds:
                sockets.append(await query.subscribe(self._client, url, kind, self._tls))
            await self._read(url)
            if not self.live:
                log.info("following the registry at %s", url)
            self.live, self.problem = True, ""
            await until_one_ends(*map(self._listen, self._kinds, sockets))
        finally:
            for socket in sockets:
                socket.transport.abort()

    async def _listen(self, kind: str, socket: websockets.ClientConnection) -> None:
        while True:
            message = await socket.recv()
            try:
                events = [each for each in json.loads(message)["grain"]["data"] if isinstance(each, dict)]
            except (ValueError, KeyError, TypeError, RecursionError):
                log.warning("the registry sent a message about %ss that is not a grain", kind)
                continue
            for event in events:
                id = id_of(event.get("post")) or id_of(event.get("pre")) or ascii(event.get("path")).strip("'")[:80]
                if event.get("post"):
                    self._take(kind, id, event["post"])
                else:
                    self._drop(kind, id)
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
