"""`nmos-mxl node`: starting, reloading and stopping."""

import asyncio
import logging
import signal
from collections.abc import Callable
from urllib.parse import urlsplit

from fastapi import APIRouter

import mxl
from nmos import Json, ResourceStore, channelmapping, compatibility, connection
from nmos import node as node_api
from nmos.discovery import local_address
from nmos.http import Application, listing

from .. import VERSION, clocks, logs
from ..config import ConfigError, NodeConfig
from ..network import make_discovery, make_locator
from ..server import Listener, background, operations_router
from . import resources, status
from .domains import Domains
from .examples import examples
from .media import Media, reclaim
from .state import SavedState

log = logging.getLogger("nmos_mxl")

DEFAULT_PORT = 8080
_RESCAN = 1.0
_START_UP_WAIT = 2.0  # the API opens once the media has started, or after this many seconds
_FIXED = ("http", "tls", "registry", "discovery", "state_dir")  # these change only with a restart


class Node:
    """`load` reads the configuration again, and `origin` names it in messages."""

    def __init__(self, config: NodeConfig, load: Callable[[], NodeConfig], origin: str) -> None:
        self._load, self._origin = load, origin
        self._reloads, self._reload_problem = 0, ""
        self._hung_up = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._hung_up.set)
        domains = Domains.prepare(config, origin)
        self._state = SavedState(config.state_dir, origin)
        self._listener = Listener(config, DEFAULT_PORT)
        self._store = ResourceStore()
        self._media = media = Media(config, domains, self._store, self._state)
        media.pool.start()
        domains.warn()
        reclaim(domains, media.device_id)
        self._publish()
        media.set_up()
        self._starting = asyncio.create_task(media.resume())
        self._discovery = make_discovery(config)
        self._advert = node_api.PeerAdvert(self._store, self._discovery)
        self._client = config.tls.settings.client(config.registry.heartbeat)
        self._registration = node_api.Registration(
            self._store,
            make_locator(config, self._discovery, "register"),
            self._client,
            heartbeat=config.registry.heartbeat,
            chosen=self._face,
            on_change=self._registration_changed,
        )

    async def serve(self, stop: asyncio.Event) -> None:
        application = self._application()
        await asyncio.wait([self._starting], timeout=_START_UP_WAIT)
        async with self._listener.serving(application):
            async with background(self._registration.run, self._advert.run, self._follow_changes):
                await stop.wait()
            log.info("stopping")
            self._starting.cancel()
            await asyncio.gather(self._registration.unregister(), self._media.close(), self._discovery.close())
        await self._client.aclose()

    def _application(self) -> Application:
        media, index = self._media, APIRouter()
        listing(index, "/", ["x-nmos", "api", "docs"])
        listing(index, "/x-nmos", ["channelmapping", "connection", "node", "streamcompatibility"])
        routers = [
            index,
            status.router(media, self._status),
            connection.router(media.connections),
            node_api.router(self._store),
            channelmapping.router(media.channel_map),
            compatibility.router(media.compatibility),
            operations_router(self._not_ready, lambda: status.metrics(media, self._registration)),
        ]
        secure = self._listener.scheme == "https"
        return Application("nmos-mxl node", routers, version=VERSION, examples=lambda: examples(media), secure=secure)

    def _status(self) -> Json:
        media = self._media
        return {
            "senders": {name: status.end_status(each) for name, each in media.senders.items()},
            "receivers": {name: status.end_status(each) for name, each in media.receivers.items()},
            "registration": self._registration.status(),
            "domains": media.domains.status(),
            "domain_problems": list(media.domains.problems.values()),
            "clock": clocks.status(),
            "backend": mxl.load_backend(media.config.mxl.backend, media.config.mxl.library_path).name,
            "configuration": {"reloads": self._reloads, "problem": self._reload_problem or None},
            "saved_state": self._state.status(),
        }

    def _not_ready(self) -> str | None:
        if not self._starting.done():
            return "the senders and receivers are starting"
        if self._media.config.registry.urls and not self._registration.registered:
            return f"not registered: {self._registration.detail or self._registration.state}"
        return None

    def _publish(self) -> None:
        config, identity, listener = self._media.config, self._media.identity, self._listener
        self._store.put("node", resources.node(config, identity, listener.scheme, listener.host, listener.port))
        self._store.put("device", resources.device(config, identity, listener.url))

    async def _face(self, registry_url: str) -> None:
        """Advertise the address that routes to the registry, unless the configuration gives one."""
        http = self._media.config.http
        if http.advertise_host is None:
            self._listener.host = await asyncio.to_thread(local_address, http.host, urlsplit(registry_url).hostname)
            self._publish()

    def _registration_changed(self) -> None:
        config, state = self._media.config, self._registration.state
        if state != "searching":
            self._advert.set_wanted(
                state == "unregistered" and config.discovery.peer_to_peer and not config.registry.urls
            )

    async def _follow_changes(self) -> None:
        """Reloads and rescans take turns here, so they never overlap."""
        await asyncio.shield(self._starting)
        while True:
            try:
                async with asyncio.timeout(_RESCAN):
                    await self._hung_up.wait()
            except TimeoutError:
                await self._rescan()
            else:
                self._hung_up.clear()
                await self._reload()

    async def _rescan(self) -> None:
        media, before = self._media, self._media.domains
        if (domains := await asyncio.to_thread(Domains.scan, media.config)) != before:
            media.domains = domains
            self._announce(before)
            if any(
                before.by_id.get(id) is None or before.by_id[id].path != each.path for id, each in domains.by_id.items()
            ):
                await media.resume()

    def _announce(self, before: Domains) -> None:
        """A new version tells controllers to read `/constraints` again."""
        domains = self._media.domains
        domains.warn(before)
        if (list(domains.by_id), domains.writable) != (list(before.by_id), before.writable):
            for id, end in self._media.managed.items():
                self._store.touch(end.kind, id)

    async def _reload(self) -> None:
        media, before = self._media, self._media.domains
        try:
            config = await asyncio.to_thread(self._load)
            fixed = [key for key in _FIXED if getattr(config, key) != getattr(media.config, key)]
            if resources.Identity.of(config) != media.identity:
                fixed.append("node.seed (which defaults to node.label)")
            domains = await asyncio.to_thread(Domains.prepare, config, self._origin)
        except ConfigError as error:
            self._reload_problem = str(error)
            log.error("nothing was changed: %s", error)
        else:
            self._reload_problem = f"a restart is needed to change {', '.join(fixed)}" if fixed else ""
            logs.configure(config.log.level, config.log.format)
            await media.reload(config.model_copy(update={key: getattr(media.config, key) for key in _FIXED}), domains)
            self._publish()
            self._store.touch("device", media.device_id)  # the IS-08 inputs and outputs may have changed
            self._announce(before)
            log.log(
                logging.WARNING if fixed else logging.INFO,
                "reloaded %s%s",
                self._origin,
                f"; {self._reload_problem}" if fixed else "",
            )
        self._reloads += 1
