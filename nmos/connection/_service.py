"""Carrying out what is staged: now, at a time, or many together."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Protocol

from .._activation import IMMEDIATE, Activation
from .._errors import ApiError
from .._scheduler import Scheduler
from .._store import Json, ResourceStore
from .._time import MILLISECOND, SECOND
from ._endpoint import AUTO, Endpoint, Settings

log = logging.getLogger("nmos.connection")

# An immediate salvo is announced this far ahead, so that all its receivers change on the same grain.
_SALVO_LEAD = 50 * MILLISECOND


class Device(Protocol):
    """Whatever moves the media. Times are TAI nanoseconds."""

    def domains(self, kind: str) -> Sequence[str]:
        """The ids of the domains that a `sender` or a `receiver` can use."""

    async def activate(self, id: str, settings: Settings, at: int) -> Settings:
        """Apply the settings and return them with `auto` resolved. To refuse, raise `ApiError` and change nothing."""

    async def expect(self, id: str, settings: Settings | None, at: int) -> None:
        """Get ready for an activation at `at`, or with None, forget it. May refuse settings with `ApiError`."""


class Connections:
    """`save` is awaited with an endpoint's id and record before any change to it is acknowledged.

    `hurry` is entered with an endpoint's id while a request that disables it waits for its turn.
    """

    def __init__(
        self,
        store: ResourceStore,
        scheduler: Scheduler,
        device: Device,
        save: Callable[[str, Json], Awaitable[None]] | None = None,
        hurry: Callable[[str], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
    ) -> None:
        self._hurry = hurry
        self.outcomes: Counter[tuple[str, bool]] = Counter()  # activations, by kind and success
        self._store, self._scheduler, self._device, self._save = store, scheduler, device, save
        self._endpoints: dict[str, Endpoint] = {}
        self._turns: dict[str, asyncio.Lock] = {}

    def add(self, kind: str, id: str, staged: Settings, active: Settings, record: Json | None = None) -> None:
        """Take on a resource of the store. A saved `record` overrides the settings; call `resume` after it."""
        endpoint = Endpoint(kind, id, staged, active)
        if record is not None:
            endpoint.restore(record)
        self._endpoints[id], self._turns[id] = endpoint, asyncio.Lock()
        self._store.put(kind, {"id": id, "subscription": endpoint.subscription()})

    async def remove(self, id: str) -> None:
        """Forget a sender or receiver, once any activation in progress has ended."""
        async with self._turns[id]:
            self._scheduler.cancel(id)
            del self._endpoints[id], self._turns[id]

    async def resume(self, id: str, apply: Callable[[Settings, Settings], Awaitable[Settings]]) -> None:
        """Put an endpoint into effect again without a client's request, as after a restart.

        `apply` is given the active and the staged settings, and returns the active ones.
        """
        async with self.hold(id) as endpoint:
            active = await apply(endpoint.active, endpoint.staged)
            if active != endpoint.active:
                endpoint.active = active
                self._store.touch(endpoint.kind, id, subscription=endpoint.subscription())
            if endpoint.pending is not None:
                with contextlib.suppress(ApiError):  # it is judged again when its time comes
                    await self._device.expect(id, endpoint.staged, endpoint.pending.at)
                self._schedule(endpoint, endpoint.pending)

    async def preset(self, id: str, settings: Settings) -> None:
        """Give an endpoint settings that last until its first activation. Call `resume` after it.

        What a client has staged meanwhile is left as it is.
        """
        async with self.hold(id) as endpoint:
            active, staged = endpoint.active, endpoint.staged
            same_domain = settings.domain_id in (AUTO, active.domain_id)
            if endpoint.last is None and not (same_domain and replace(settings, domain_id=active.domain_id) == active):
                if endpoint.pending is None and replace(staged, domain_id=active.domain_id) == active:
                    endpoint.staged = settings
                endpoint.active = settings
                self._store.touch(endpoint.kind, id, subscription=endpoint.subscription())

    @contextlib.asynccontextmanager
    async def hold(self, id: str) -> AsyncIterator[Endpoint]:
        """Wait for an activation in progress, and keep the next one waiting, as IS-05 recommends."""
        async with self._turn(id) as endpoint:
            if endpoint is None:
                raise ApiError(404, f"this node has no sender or receiver {id}")
            yield endpoint

    def ids(self, kind: str) -> list[str]:
        """Those of every `sender` or `receiver`."""
        return [id for id, endpoint in self._endpoints.items() if endpoint.kind == kind]

    def staged(self, kind: str, id: str) -> Json:
        """The body of `/staged`."""
        endpoint = self._find(kind, id)
        return endpoint.to_json(endpoint.staged, endpoint.pending)

    def active(self, kind: str, id: str) -> Json:
        """The body of `/active`."""
        endpoint = self._find(kind, id)
        return endpoint.to_json(endpoint.active, endpoint.last)

    def constraints(self, kind: str, id: str) -> list[Json]:
        """The body of `/constraints`."""
        self._find(kind, id)
        return [{"mxl_domain_id": {"enum": list(self._device.domains(kind)) or [None]}, "mxl_flow_id": {}}]

    async def patch(
        self, kind: str, id: str, patch: Json, *, now: int | None = None, lead: int = 0
    ) -> tuple[int, Json]:
        """The status and body that answer a PATCH of `/staged`."""
        self._find(kind, id)
        with self._hurry(id) if _disables(patch) else contextlib.nullcontext():
            return await self._patch(kind, id, patch, now, lead)

    async def _patch(self, kind: str, id: str, patch: Json, now: int | None, lead: int) -> tuple[int, Json]:
        async with self.hold(id) as endpoint:
            now = self._scheduler.clock() if now is None else now
            settings, activation = endpoint.stage(patch, self._device.domains(kind), now, lead)
            if activation is None:
                await self._cancel(endpoint)
            elif activation.immediate:
                await self._activate(endpoint, settings, activation)
            else:
                await self._device.expect(id, settings, activation.at)
                self._schedule(endpoint, activation)
                self._store.touch(kind, id)  # IS-04 does not ask for it, but so every controller learns of the take
            endpoint.staged = settings
            await self._saved(endpoint)
            return 202 if endpoint.pending else 200, endpoint.to_json(settings, activation)

    async def bulk(self, kind: str, items: Sequence[Json]) -> list[Json]:
        """Every item is timed from the same instant, and gets its own code."""
        now, lead = self._scheduler.clock(), _SALVO_LEAD if kind == "receiver" and len(items) > 1 else 0

        async def one(item: Json) -> Json:
            try:
                status, _ = await self.patch(kind, item["id"], item["params"], now=now, lead=lead)
            except ApiError as error:
                return {"id": item["id"]} | error.body()
            return {"id": item["id"], "code": status}

        return await asyncio.gather(*map(one, items))

    async def deactivate(self, id: str, still_needed: Callable[[], bool]) -> None:
        """Disable an endpoint on the node's own account, unless an activation has put things right meanwhile."""
        async with self._turn(id) as endpoint:
            if endpoint is not None and endpoint.active.enabled and still_needed():
                settings = replace(endpoint.active, enabled=False)
                await self._activate(endpoint, settings, Activation(IMMEDIATE, None, self._scheduler.clock()))
                if endpoint.pending is None:
                    endpoint.staged = replace(endpoint.staged, enabled=False)
                else:
                    with contextlib.suppress(ApiError):
                        await self._device.expect(id, endpoint.staged, endpoint.pending.at)
                await self._saved(endpoint)

    @contextlib.asynccontextmanager
    async def _turn(self, id: str) -> AsyncIterator[Endpoint | None]:
        """None if the endpoint is gone by the time its turn comes."""
        async with self._turns.get(id) or asyncio.Lock():
            yield self._endpoints.get(id)

    def _find(self, kind: str, id: str) -> Endpoint:
        if (endpoint := self._endpoints.get(id)) is None or endpoint.kind != kind:
            raise ApiError(404, f"this node has no {kind} {id}")
        return endpoint

    async def _activate(self, endpoint: Endpoint, settings: Settings, activation: Activation) -> None:
        try:
            if activation.immediate and activation.at > self._scheduler.clock():
                await self._device.expect(endpoint.id, settings, activation.at)
                await asyncio.sleep(min(activation.at - self._scheduler.clock(), _SALVO_LEAD) / SECOND)
            endpoint.active = await self._device.activate(endpoint.id, settings, activation.at)
        except ApiError:
            self.outcomes[endpoint.kind, False] += 1
            await self._device.expect(endpoint.id, None, 0)
            raise
        self.outcomes[endpoint.kind, True] += 1
        endpoint.last = activation
        self._store.touch(endpoint.kind, endpoint.id, subscription=endpoint.subscription())

    def _schedule(self, endpoint: Endpoint, activation: Activation) -> None:
        async def fire() -> None:
            async with self._turn(endpoint.id) as current:
                if current is not endpoint or endpoint.pending is not activation:
                    return
                try:
                    await self._activate(endpoint, endpoint.staged, activation)
                except ApiError as error:
                    label = self._store.get(endpoint.kind, endpoint.id).get("label", endpoint.id)
                    log.error("the scheduled activation of %s %s failed: %s", endpoint.kind, label, error)
                    self._store.touch(endpoint.kind, endpoint.id)
                finally:
                    endpoint.pending = None
                await self._saved(endpoint)

        endpoint.pending = activation
        self._scheduler.add(endpoint.id, activation.at, fire)

    async def _cancel(self, endpoint: Endpoint) -> None:
        if endpoint.pending is not None:
            endpoint.pending = None
            self._scheduler.cancel(endpoint.id)
            self._store.touch(endpoint.kind, endpoint.id)
            await self._device.expect(endpoint.id, None, 0)

    async def _saved(self, endpoint: Endpoint) -> None:
        if self._save is not None:
            await self._save(endpoint.id, endpoint.record())


def _disables(patch: object) -> bool:
    match patch:
        case {"master_enable": False, "activation": {"mode": mode}}:
            return bool(mode == IMMEDIATE)
    return False
