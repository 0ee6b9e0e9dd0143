"""Getting a node into a registry and keeping it there, as IS-04's "Behaviour: Registration" says."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic

import httpx

from .._store import KINDS, Json, ResourceStore
from .._tasks import until_one_ends
from .._time import parse_time
from ..discovery import Locator
from ._calls import Calls, Failed, describe
from ._twins import Claim, is_live, leftovers, with_notice

log = logging.getLogger("nmos.registration")

_FIRST_BACKOFF = 0.25
_GATHER = 0.02  # seconds for a burst of changes to settle, so that each resource is sent once
_UNREGISTER_TIME = 1.0
_PATIENCE = 0.4  # of a heartbeat interval, so that two registries can hang in turn before the node expires
_TWIN_SILENCE = 2.5  # heartbeat intervals without a notice, after which a twin has gone
_INVALID = (400, 413, 415, 422)  # the same request must not be made again


class _Forgotten(Exception):
    """This registry has no record of the node, or has another's: register again."""


class Registration:
    """`chosen` is awaited with a registry's URL before it is used, for the node to settle its own address.

    A live node with the same id, a *twin*, keeps its record: this one is then `displaced` until that record goes.
    With `succeeding`, that node is handing over to this one, which takes the record by updating it.
    """

    def __init__(
        self,
        store: ResourceStore,
        locator: Locator,
        client: httpx.AsyncClient,
        *,
        heartbeat: float = 5.0,
        chosen: Callable[[str], Awaitable[None]] | None = None,
        on_change: Callable[[], None] = lambda: None,
        succeeding: bool = False,
    ) -> None:
        self.state, self.detail = "searching", ""
        self.url: str | None = None
        self.failures = 0
        self._store, self._locator, self._client = store, locator, client
        self._heartbeat_interval = self._interval = self._longest_interval = heartbeat
        self._calls = Calls(client, lambda: _PATIENCE * self._interval)
        self._repaced = asyncio.Event()
        self._chosen, self._on_change = chosen, on_change
        # The version of each resource that each registry has; None where we cannot be sure.
        self._held: dict[str, dict[tuple[str, str], str | None]] = {}
        self._sent: dict[tuple[str, str], str | None] = {}
        self._refused: dict[tuple[str, str, str], tuple[str, str]] = {}  # by URL, kind and id: version and reason
        self._failed: dict[str, tuple[float, str]] = {}  # by URL: when and why
        self._dirty: set[tuple[str, str]] = set()
        self._changed = asyncio.Event()
        self._claim, self._succeeding = Claim(), succeeding
        self._owned: set[str] = set()  # the registries whose record has been ours
        self._twin: str | None = None  # its href
        self._twin_heard = 0.0
        self._predecessor: str | None = None  # likewise
        self._running: asyncio.Task[None] | None = None
        store.watch(self._note)

    @property
    def registered(self) -> bool:
        """Whether a registry has the node, and has been sent all its resources."""
        return self.state == "registered"

    def set_heartbeat(self, seconds: float) -> None:
        """Beat at this interval, counting from the last beat. A longer one does not lengthen timeouts or retries."""
        self._heartbeat_interval, self._interval = seconds, min(seconds, self._longest_interval)
        self._repaced.set()

    def status(self) -> Json:
        """The state and its cause, what was refused, any twin, and what discovery has found."""
        refused = {f"{kind} {id}": why for (url, kind, id), (_, why) in self._refused.items() if url == self.url}
        return {
            "state": self.state,
            "registry": self.url,
            "detail": self.detail,
            "heartbeat": self._heartbeat_interval,
            "refused": refused,
            "twin": self._twin and {"href": self._twin, "problem": _clash(self._twin)},
            "discovery": self._locator.describe(),
        }

    async def run(self) -> None:
        """Until cancelled, or until `stop` or `unregister`."""
        self._running = running = asyncio.create_task(self._keep_registered())
        try:
            await running
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) and task.cancelling():
                raise

    async def stop(self) -> None:
        """End `run`, and leave the record in the registry for a successor."""
        if self._running is not None:
            self._running.cancel()
            await asyncio.wait([self._running])
        self._set("unregistered", None, "the node is stopping")

    async def unregister(self) -> None:
        """End `run`, and remove the record unless it is now another's.

        Children go first while there is time; deleting the node removes the rest.
        """
        url, ours = self.url, False
        await self.stop()
        if url is None or not self._sent:
            return
        with contextlib.suppress(Failed, TimeoutError):
            async with asyncio.timeout(_UNREGISTER_TIME):
                record = await self._calls.read(url, "node", self._node["id"])
                if ours := record is None or self._claim.covers(record):
                    for kind, id in sorted(self._sent, key=lambda key: -KINDS.index(key[0])):
                        if kind != "node":
                            await self._calls.delete(url, kind, id)
        if ours:
            with contextlib.suppress(Failed, TimeoutError):
                async with asyncio.timeout(_UNREGISTER_TIME):
                    await self._calls.delete(url, "node", self._node["id"])

    async def _keep_registered(self) -> None:
        """Backs off only when every known registry has failed in turn."""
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
            except Failed as error:
                if self.registered:
                    tried, backoff = set(), _FIRST_BACKOFF
                if self._failed.get(url, (0, ""))[1] != str(error):
                    log.warning("registry %s: %s", url, error)
                tried.add(url)
                self._failed[url] = monotonic(), str(error)
                self.failures += 1
                self._set("searching", None, f"{url}: {error}")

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
                log.info("registry %s no longer has this node's record", url)
                known = False
                self._set("registering", url, "")

    async def _register_node(self, url: str) -> None:
        self._sent.clear()
        self._refused = {key: each for key, each in self._refused.items() if key[0] != url or key[1] == "node"}
        id = self._node["id"]
        record = await self._calls.read(url, "node", id)
        if self._succeeding:
            await self._inherit(url, record)
        elif record is not None:
            if not self._claim.covers(record) and await self._is_twin(url, record):
                await self._stand_by(url, record)
            else:
                await self._calls.delete(url, "node", id)
                self._refused.pop((url, "node", id), None)
        node = self._node
        if (refusal := self._refused.get((url, "node", id))) and refusal[0] == node["version"]:
            raise Failed(refusal[1])
        response = await self._post(url, "node", node)
        # A record from an earlier run that could not be read: perhaps at another API version, or from a fast clock.
        if response.status_code in (400, 409) or (response.status_code == 200 and not self._succeeding):
            deleted = await self._calls.delete(url, "node", id, response.headers.get("location", ""))
            if deleted.is_success or response.status_code != 400:
                response = await self._post(url, "node", node)
        if not response.is_success:
            self._sent.clear()
            raise Failed(describe(response))
        self._succeeding = False
        self._owned.add(url)
        self._set("registering", url, "")

    async def _inherit(self, url: str, record: Json | None) -> None:
        """Note what the predecessor has registered, and give our resources versions that can replace its."""
        if record is not None:
            self._predecessor = record["href"]
            self._store._follow(record["version"])
            self._sent |= dict.fromkeys(await leftovers(self._store, partial(self._calls.read, url)))
        for kind in KINDS:
            for each in list(self._store.all(kind)):
                self._store.touch(kind, each["id"])

    async def _is_twin(self, url: str, record: Json) -> bool:
        """Whoever replaced our own record was alive to do it. Any other record is stale unless its node answers."""
        if url in self._owned:
            return True
        return record["href"] != self._node["href"] and await self._answers(record["href"])

    async def _stand_by(self, url: str, record: Json | None) -> None:
        """Until the twin's record goes. It gets no heartbeat from us, so it expires if the twin dies."""
        handing_over = self.state == "registering" and url in self._owned  # a successor has one interval to stop us
        while record is not None:
            if handing_over:
                self._set("displaced", url, f"the node at {record['href']:.200} has taken the record over")
            else:
                self._set_twin(record["href"])
                self._set("displaced", url, _clash(record["href"]))
                if noticed := with_notice(record, self._node["href"]):
                    await self._calls.post(url, "node", noticed)
            handing_over = False
            await asyncio.sleep(self._interval)
            record = await self._calls.read(url, "node", record["id"], sure=True)
        self._set_twin(None)

    async def _check_record(self, url: str) -> list[str]:
        """Raises `_Forgotten` if the record is another's. Returns the hrefs of the twins that wait for it."""
        if (record := await self._calls.read(url, "node", self._node["id"])) is None:
            return []
        if not self._claim.covers(record):
            raise _Forgotten
        self._owned.add(url)
        return self._claim.notices(record)

    async def _look_for_twins(self, url: str) -> None:
        waiting = await self._check_record(url)
        if twins := [href for href in waiting if href != self._predecessor]:
            self._twin_heard = monotonic()
            self._set_twin(twins[0])
        elif monotonic() - self._twin_heard > _TWIN_SILENCE * self._heartbeat_interval:
            self._set_twin(None)
        if waiting and (waiting[0] == self._node["href"] or not await self._answers(waiting[0])):
            self._store.touch("node", self._node["id"])  # wipes the notice; a twin out of our reach leaves another

    async def _answers(self, href: str) -> bool:
        return await is_live(self._client, href, self._node["id"], _PATIENCE * self._interval)

    async def _beat(self, url: str) -> None:
        last = monotonic()
        while True:
            self._repaced.clear()
            due = max(last + self._heartbeat_interval, monotonic())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(due - monotonic()):
                    await self._repaced.wait()
                continue
            last = due
            await self._heartbeat(url)
            await self._look_for_twins(url)

    async def _heartbeat(self, url: str) -> None:
        response = await self._calls.heartbeat(url, self._node["id"])
        if response.status_code in (404, 409):
            raise _Forgotten
        if not response.is_success:
            raise Failed(describe(response))

    async def _send_changes(self, url: str) -> None:
        self._dirty = set(self._sent) | {(kind, each["id"]) for kind in KINDS for each in self._store.all(kind)}
        while True:
            self._changed.clear()
            await self._check_record(url)  # so as not to write over a successor's resources
            dirty, self._dirty = sorted(self._dirty, key=lambda key: KINDS.index(key[0])), set()
            for kind, id in dirty:
                await self._send(url, kind, id)
            for kind, id in reversed(dirty):
                if self._store.find(kind, id) is None and (kind, id) in self._sent:
                    await self._calls.delete(url, kind, id)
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
            held = await self._calls.read(url, kind, id)
            if held is not None and parse_time(held["version"]) > parse_time(resource["version"]):
                self._store._follow(held["version"])  # a predecessor's clock was ahead of ours
                if self._store.find(kind, id) is not None:
                    self._store.touch(kind, id)
                return
            if self.registered:
                await self._heartbeat(url)  # "no such parent" is also what a restarted registry says
            log.error("registry %s refused %s %s: %s", url, kind, id, describe(response))
        elif not response.is_success:
            raise Failed(describe(response))
        elif kind == "node" and was_held and response.status_code == 201:
            raise _Forgotten  # it had lost the node, and so everything else

    async def _post(self, url: str, kind: str, resource: Json) -> httpx.Response:
        key = kind, resource["id"]
        self._sent[key] = None
        if kind == "node":
            self._claim.add(resource)
        response = await self._calls.post(url, kind, resource)
        if response.is_success:
            self._sent[key] = resource["version"]
            self._refused.pop((url, *key), None)
        elif response.status_code in _INVALID:
            self._refused[url, *key] = resource["version"], describe(response)
        return response

    def _note(self, kind: str, id: str) -> None:
        self._dirty.add((kind, id))
        self._changed.set()

    def _set_twin(self, href: str | None) -> None:
        if href is not None and href != self._twin:
            log.warning("%s", _clash(href))
        elif href is None and self._twin is not None:
            log.info("the node at %s, which had the same ids, has gone", self._twin)
        self._twin = href

    def _set(self, state: str, url: str | None, detail: str) -> None:
        changed, self.state, self.url, self.detail = state != self.state, state, url, detail
        if changed:
            if state == "registered":
                log.info("registered with %s", url)
            self._on_change()


def _clash(href: str) -> str:
    return (
        f"the node at {href:.200} has the same ids as this one, and only one of the two can be registered; "
        "give each its own node.label or node.seed"
    )
