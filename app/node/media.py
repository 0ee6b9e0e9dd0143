"""The adapter: the `nmos` services above, the `mxl` workers below, and the configuration that shapes both."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import mxl
from mxl._workers import Pool
from nmos import ApiError, Json, ResourceStore, Scheduler
from nmos.channelmapping import ChannelMap
from nmos.compatibility import Compatibility
from nmos.connection import AUTO, Connections, Settings

from .. import config as configuration
from .. import formats
from ..clocks import to_mxl_time
from ..config import ChannelLayout, NodeConfig, channel_layout
from .domains import Domains
from .ends import End
from .receiver import Receiver
from .resources import Identity
from .sender import Sender
from .state import SavedState

log = logging.getLogger("nmos_mxl")


class Media:
    def __init__(self, config: NodeConfig, domains: Domains, store: ResourceStore, state: SavedState) -> None:
        self.config, self.domains, self.store = config, domains, store
        self.identity = Identity.of(config)
        self.device_id = self.identity.id("device")
        self.pool = Pool(preload=[formats.__name__])
        self.senders: dict[str, Sender] = {}
        self.receivers: dict[str, Receiver] = {}
        self.managed: dict[str, End] = {}  # by id
        self.layout = ChannelLayout()
        self.output_ids: dict[str, str] = {}  # by sender name
        self._state, self._scheduler = state, Scheduler()
        self._readers: dict[End, list[End]] = {}
        self._deactivating: dict[End, asyncio.Task[None]] = {}
        self._closing = False
        save = partial(state.put, "connections") if state.in_use else None
        self.connections = Connections(store, self._scheduler, _Device(self), save)
        self.channel_map = ChannelMap(
            store, self._scheduler, self._remap, partial(state.put, "channel_map", self.device_id)
        )
        self.compatibility = Compatibility(store, self._constrain)

    def set_up(self) -> None:
        """Publish everything, as it was saved where it was. `resume` then starts the media."""
        self._configure()
        with self._state.reading("the channel map"):
            if (record := self._state.get("channel_map", self.device_id)) is not None:
                self.channel_map.restore(record)

    async def resume(self) -> None:
        await asyncio.gather(*(self.connections.resume(id, end.resume) for id, end in self.managed.items()))

    async def reload(self, config: NodeConfig, domains: Domains) -> None:
        """Senders and receivers whose job is the same keep their workers."""
        gone: list[End] = [
            end
            for ends, wanted in ((self.senders, config.senders), (self.receivers, config.receivers))
            for name, end in ends.items()
            if name not in wanted or wanted[name].kind != end.config.kind
        ]
        switched = {
            sender.id: config.senders[name].enabled
            for name, sender in self.senders.items()
            if sender not in gone and config.senders[name].enabled != sender.config.enabled
        }
        for end in gone:
            await self.connections.remove(end.id)
        self.config, self.domains = config, domains
        for end in gone:
            self._remove(end)
        self._configure()
        await asyncio.gather(*(end.worker.stop() for end in gone))
        await self.resume()
        try:
            for id, enabled in switched.items():
                await self.connections.patch(
                    "sender", id, {"master_enable": enabled, "activation": {"mode": "activate_immediate"}}
                )
            await self._state.flush()
        except ApiError as error:
            log.error("after the reload: %s", error)

    async def close(self) -> None:
        self._closing = True
        self._scheduler.close()
        await asyncio.gather(*(end.worker.stop() for end in self.managed.values() if end.worker.job))
        await self.pool.close()

    def end(self, kind: str, name: str) -> End:
        return self.senders[name] if kind == "sender" else self.receivers[name]

    def readers_of(self, end: End) -> Sequence[End]:
        """The relays, channel maps and recordings that may be reading an end's flow."""
        return self._readers.get(end, ())

    async def replan_readers_of(self, end: End) -> None:
        if running := [each for each in self.readers_of(end) if each.worker.job]:
            await asyncio.gather(*(each.worker.replan(each.plan()) for each in running))

    def deactivate(self, end: End, still_needed: Callable[[], bool]) -> None:
        """IS-11: a violation makes a sender or receiver inactive."""

        async def run() -> None:
            try:
                with contextlib.suppress(ApiError):  # not saved, which is logged
                    await self.connections.deactivate(end.id, still_needed)
            finally:
                del self._deactivating[end]

        if end not in self._deactivating and not self._closing:
            self._deactivating[end] = asyncio.create_task(run())

    def is_deactivating(self, end: End) -> bool:
        return self._deactivating.get(end) is asyncio.current_task()

    def _configure(self) -> None:
        """Does not wait, so that no request meets a node that is half changed."""
        config = self.config
        self.layout = layout = channel_layout(config)
        self.output_ids = {name: id for id, name in layout.senders.items()}
        self.receivers = {name: self.receivers.get(name) or Receiver(self, name) for name in config.receivers}
        self.senders = {name: self.senders.get(name) or Sender(self, name) for name in config.senders}
        self._find_readers()
        ends: list[Sender | Receiver] = [*self.receivers.values(), *self.senders.values()]
        for end in ends:
            end.reconfigure()
        for end in ends:
            end.publish()
            if end.id not in self.managed:
                self._add(end)
        parents = {
            id: ("receiver", self.receivers[origin[1]].id)
            if origin[0] == "receiver"
            else ("source", self.senders[origin[1]].source_id)
            for id, origin in layout.origins.items()
            if isinstance(origin, tuple)
        }
        self.channel_map.configure(
            [replace(each, parent=parents.get(id)) for id, each in layout.inputs.items()],
            [
                replace(each, source_id=self.senders[layout.senders[id]].source_id)
                for id, each in layout.outputs.items()
            ],
            layout.initial,
        )

    def _find_readers(self) -> None:
        outputs: list[End] = [self.senders[name] for name in self.output_ids]
        self._readers = {
            self.end(*origin): list(outputs) for origin in self.layout.origins.values() if isinstance(origin, tuple)
        }
        for name, sender in self.config.senders.items():
            if isinstance(sender.source, configuration.Relay):
                self._readers.setdefault(self.receivers[sender.source.receiver], []).append(self.senders[name])
        for name, receiver in self.config.receivers.items():
            if isinstance(receiver.sink, configuration.Record) and receiver.sink.audio:
                self._readers.setdefault(self.receivers[receiver.sink.audio], []).append(self.receivers[name])

    def _add(self, end: Sender | Receiver) -> None:
        staged = Settings(end.config.enabled, AUTO, AUTO) if isinstance(end, Sender) else Settings(False, AUTO)
        active = replace(end.resolve_disabled(replace(staged, enabled=False)), enabled=staged.enabled)
        self.connections.add(end.kind, end.id, staged, active)
        self.compatibility.add(end.kind, end.id)
        self.managed[end.id] = end
        with self._state.reading(f"{end.kind} {end.name}"):
            if (record := self._state.get("connections", end.id)) is not None:
                self.connections.add(end.kind, end.id, staged, active, record)
            if isinstance(end, Sender) and (saved := self._state.get("constraints", end.id)) is not None:
                end.constrain(saved["constraint_sets"], enabled=False, insist=True)
        end.publish()

    def _remove(self, end: End) -> None:
        end.removed = True
        self.compatibility.remove(end.id)
        self._state.forget(end.id)
        del self.managed[end.id], (self.senders if end.kind == "sender" else self.receivers)[end.name]
        for kind in ("sender", "flow", "source") if end.kind == "sender" else ("receiver",):
            self.store.remove(kind, self.identity.id(kind, end.name))

    async def _remap(self, output_ids: Collection[str], written_by: int | None) -> None:
        until = 0 if written_by is None else to_mxl_time(written_by)
        senders = [self.senders[self.layout.senders[id]] for id in output_ids]
        await asyncio.gather(*(each.worker.replan(each.plan(), written_by=until) for each in senders))

    async def _constrain(self, id: str, sets: list[Json]) -> None:
        async with self.connections.hold(id) as endpoint:
            sender = self.managed[id]
            assert isinstance(sender, Sender)
            sender.constrain(sets, enabled=endpoint.active.enabled)
            await self._state.put("constraints", id, {"constraint_sets": sets})


class _Device:
    """`Media`, as IS-05 sees it."""

    def __init__(self, media: Media) -> None:
        self._media = media

    def domains(self, kind: str) -> Sequence[str]:
        domains = self._media.domains
        return domains.writable if kind == "sender" else list(domains.by_id)

    async def activate(self, id: str, settings: Settings, at: int) -> Settings:
        if self._media._closing:
            raise ApiError(503, "the node is stopping")
        return await self._media.managed[id].activate(settings, to_mxl_time(at))

    async def expect(self, id: str, settings: Settings | None, at: int) -> None:
        if isinstance(end := self._media.managed[id], Receiver):
            await end.expect(settings, to_mxl_time(at))


def reclaim(domains: Domains, device_id: str) -> None:
    """Remove what an earlier run of this node left behind. Other writers' leftovers are not ours to touch."""
    for id in domains.writable:
        try:
            for path, size in domains.by_id[id].sweep(owner=device_id).items():
                log.info("reclaimed %d bytes in %s", size, path)
        except mxl.MxlError as error:
            log.warning("%s", error)
