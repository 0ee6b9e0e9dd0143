"""Getting a node into a registry and keeping it there, as IS-04's "Behaviour: Registration" says."""

import asyncio
import contextlib
import logging
import re
from collections.abc import Awaitable, Callable
from time import monotonic

import httpx

from .._store import KINDS, Json, ResourceStore
from .._tasks import until_one_ends
from ..discovery import Locator

log = logging.getLogger("nmos.registration")

_API = "/x-nmos/registration/v1.3"
_FIRST_BACKOFF = 0.25
_GATHER = 0.02  # seconds for a burst of changes to settle, so that each resource is sent once
_UNREGISTER_TIME = 1.0
_INVALID = (400, 413, 415, 422)  # the same request must not be made again


class _Failed(Exception):
    """This registry is not answering properly: try another."""


class _Forgotten(Exception):
    """This registry does not know the node: register again."""


class Registration:
    """`chosen` is awaited with a registry's URL before it is used, for the node to settle its own address."""

    def __init__(
        self,
        store: ResourceStore,
        locator: Locator,
        client: httpx.AsyncClient,
        *,
        heartbeat: float = 5.0,
        chosen: Callable[[str], Awaitable[None]] | None = None,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self.state, self.detail = "searching", ""
        self.url: str | None = None
        self.failures = 0
        self._store, self._locator, self._client, self._interval = store, locator, client, heartbeat
        self._chosen, self._on_change = chosen, on_change
        # The version of each resource that each registry has; None where we cannot be sure.
        self._held: dict[str, dict[tuple[str, str], str | None]] = {}
        self._sent: dict[tuple[str, str], str | None] = {}
        self._refused: dict[tuple[str, str, str], tuple[str, str]] = {}  # by URL, kind and id: version and reason
        self._failed: dict[str, tuple[float, str]] = {}  # by URL: when and why
        self._dirty: set[tuple[str, str]] = set()
        self._changed = asyncio.Event()
        store.watch(self._note)

    @property
    def registered(self) -> bool:
        return self.state == "registered"

    def status(self) -> Json:
        refused = {f"{kind} {id}": why for (url, kind, id), (_, why) in self._refused.items() if url == self.url}
        return {
            "state": self.state,
            "registry": self.url,
            "detail": self.detail,
            "refused": refused,
            "discovery": self._locator.describe(),
        }

    async def run(self) -> None:
        """Until cancelled. Backs off only when every known registry has failed in turn."""
        tried: set[str] = set()
        backoff = _FIRST_BACKOFF
        while True:
            urls = self._locator.urls()
            self._failed = {url: each for url, each in self._failed.items() if url in urls}
            # Those that have never failed come first, in their own order; then the one that failed longest ago.
            untried = sorted((url for url in urls if url not in tried), key=lambda url: self._failed.get(url, (0,))[0])
            if not untried:
                reasons = "; ".join(f"{url}: {why}" for url, (_, why) in self._failed.items())
                self._set("unregistered", None, reasons or "no registry was found")
                if not await self._locator.changed(backoff if urls else None):
                    tried.clear()
                    backoff = min(2 * backoff, self._interval)
                continue
            url = untried[0]
            try:
                await self._stay_with(url)
            except _Failed as error:
                if self.registered:
                    tried, backoff = set(), _FIRST_BACKOFF
                if self._failed.get(url, (0, ""))[1] != str(error):
                    log.warning("registry %s: %s", url, error)
                tried.add(url)
                self._failed[url] = monotonic(), str(error)
                self.failures += 1
                self._set("searching", None, f"{url}: {error}")

    async def unregister(self) -> None:
        """After `run` is cancelled. Children go first while there is time; deleting the node removes the rest."""
        if (url := self.url) is None:
            return
        with contextlib.suppress(_Failed, TimeoutError):
            async with asyncio.timeout(_UNREGISTER_TIME):
                for kind, id in sorted(self._sent, key=lambda key: -KINDS.index(key[0])):
                    if kind != "node":
                        await self._call("DELETE", f"{url}{_API}/resource/{kind}s/{id}")
        with contextlib.suppress(_Failed, TimeoutError):
            async with asyncio.timeout(_UNREGISTER_TIME):
                await self._call("DELETE", f"{url}{_API}/resource/nodes/{self._node['id']}")
        self._set("unregistered", None, "the node is stopping")

    @property
    def _node(self) -> Json:
        return next(iter(self._store.all("node")))

    async def _stay_with(self, url: str) -> None:
        if self._chosen is not None:
            await self._chosen(url)
        # A registry that is new to us, and yet knows the node, shares its data with the last one.
        self._sent = self._held.setdefault(url, dict(self._sent))
        known = bool(self._sent)
        while True:
            try:
                if known:
                    await self._heartbeat(url)
                else:
                    await self._register_node(url)
                await until_one_ends(self._beat(url), self._send_changes(url))  # so neither waits for the other
            except _Forgotten:
                log.info("registry %s does not know this node; registering again", url)
                known = False
                self._set("registering", url, "")

    async def _register_node(self, url: str) -> None:
        node = self._node
        self._sent.clear()
        self._refused = {key: each for key, each in self._refused.items() if key[0] != url or key[1] == "node"}
        if (refusal := self._refused.get((url, "node", node["id"]))) and refusal[0] == node["version"]:
            raise _Failed(refusal[1])
        response = await self._post(url, "node", node)
        if response.status_code in (200, 409):  # a record from an earlier run, perhaps at another API version
            version = re.search(r"/x-nmos/registration/v[0-9]+\.[0-9]+", response.headers.get("location", ""))
            await self._call("DELETE", f"{url}{version[0] if version else _API}/resource/nodes/{node['id']}")
            response = await self._post(url, "node", node)
        if not response.is_success:
            self._sent.clear()
            raise _Failed(_describe(response))
        self._set("registering", url, "")

    async def _beat(self, url: str) -> None:
        due = monotonic()
        while True:
            due = max(due + self._interval, monotonic())
            await asyncio.sleep(due - monotonic())
            await self._heartbeat(url)

    async def _heartbeat(self, url: str) -> None:
        response = await self._call("POST", f"{url}{_API}/health/nodes/{self._node['id']}")
        if response.status_code in (404, 409):
            raise _Forgotten
        if not response.is_success:
            raise _Failed(_describe(response))

    async def _send_changes(self, url: str) -> None:
        self._dirty = set(self._sent) | {(kind, each["id"]) for kind in KINDS for each in self._store.all(kind)}
        while True:
            self._changed.clear()
            dirty, self._dirty = sorted(self._dirty, key=lambda key: KINDS.index(key[0])), set()
            for kind, id in dirty:
                await self._send(url, kind, id)
            for kind, id in reversed(dirty):
                if self._store.find(kind, id) is None and (kind, id) in self._sent:
                    await self._call("DELETE", f"{url}{_API}/resource/{kind}s/{id}")
                    del self._sent[kind, id]
                    self._refused.pop((url, kind, id), None)
            self._failed.pop(url, None)
            self._set("registered", url, "")
            await self._changed.wait()
            await asyncio.sleep(_GATHER)

    async def _send(self, url: str, kind: str, id: str) -> None:
        resource = self._store.find(kind, id)
        if resource is None or resource["version"] in (
            self._sent.get((kind, id)),
            self._refused.get((url, kind, id), "_")[0],
        ):
            return
        was_held = self._sent.get((kind, id)) is not None
        response = await self._post(url, kind, resource)
        if response.status_code in _INVALID:
            if self.registered:
                await self._heartbeat(url)  # "no such parent" is also what a restarted registry says
            log.error("registry %s refused %s %s: %s", url, kind, id, _describe(response))
        elif not response.is_success:
            raise _Failed(_describe(response))
        elif kind == "node" and was_held and response.status_code == 201:
            raise _Forgotten  # it had lost the node, and so everything else

    async def _post(self, url: str, kind: str, resource: Json) -> httpx.Response:
        key = kind, resource["id"]
        self._sent[key] = None
        response = await self._call("POST", f"{url}{_API}/resource", {"type": kind, "data": resource})
        if response.is_success:
            self._sent[key] = resource["version"]
            self._refused.pop((url, *key), None)
        elif response.status_code in _INVALID:
            self._refused[url, *key] = resource["version"], _describe(response)
        return response

    async def _call(self, method: str, url: str, body: Json | None = None) -> httpx.Response:
        timeout = 0.4 * self._interval  # so that two registries can hang in turn before the node expires
        try:
            async with asyncio.timeout(timeout):
                response = await self._client.request(method, url, json=body)
        except (TimeoutError, httpx.TimeoutException):
            raise _Failed(f"no answer within {timeout:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise _Failed(f"cannot connect: {str(error) or type(error).__name__}") from None
        if response.is_server_error:
            raise _Failed(_describe(response))
        return response

    def _note(self, kind: str, id: str) -> None:
        self._dirty.add((kind, id))
        self._changed.set()

    def _set(self, state: str, url: str | None, detail: str) -> None:
        changed, self.state, self.url, self.detail = state != self.state, state, url, detail
        if changed:
            if state == "registered":
                log.info("registered with %s", url)
            self._on_change()


def _describe(response: httpx.Response) -> str:
    return f"{response.status_code} {response.text[:300]}".strip()
