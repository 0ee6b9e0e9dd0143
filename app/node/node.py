"""The node, put together: starting, reloading and stopping."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from prometheus_client.metrics_core import Metric

from mxl.runtime import Runtime
from nmos import Json, ResourceStore, Scheduler
from nmos.http import Application, Router, listing

from .. import logs
from ..config import ConfigError, NodeConfig, Reading
from ..server import Address, background, operations_router
from ..version import VERSION
from .adapter import Adapter
from .adapters.channels import Channels
from .adapters.compatibility import Compatibility
from .adapters.connection import Connection
from .adapters.functions import Functions
from .adapters.resources import Resources
from .adapters.status import Status
from .domains import Domains
from .engine import Engine
from .graph import Graph, Identity
from .metrics import merged
from .preparing import Prepared, prepare, try_out
from .presence import Presence
from .state import SavedState

log = logging.getLogger("nmos_mxl")

DEFAULT_PORT = 8080
_RESCAN = 1.0
_START_UP_WAIT = 2.0  # `start` returns once the media has started, or after this many seconds
_FIXED = ("http", "tls", "registry", "discovery", "state_dir")  # these change only with a restart


class Node:
    """`read` reads the configuration again. Nothing runs until `running` is entered."""

    def __init__(
        self, reading: Reading[NodeConfig], read: Callable[[], Reading[NodeConfig]], address: Address, runtime: Runtime
    ) -> None:
        config = reading.config
        self._reading, self._read, self._address = reading, read, address
        self._store, self._scheduler = store, scheduler = ResourceStore(), Scheduler()
        self._state = state = SavedState(config.state_dir, reading.source)
        self._engine = engine = Engine(runtime, Graph(config, Identity.of(config)))
        apis: list[Adapter] = [
            Connection(engine, store, scheduler, state),
            Channels(engine, store, scheduler, state),
            Compatibility(engine, store, state),
            Functions(engine, state),
            Status(engine, self._status),
        ]
        self._resources = Resources(engine, store, address, [each.control for each in apis if each.control])
        self._adapters = [self._resources, *apis]  # IS-04 first, since the others add to its resources
        for each in self._adapters:
            engine.listen(each.handle)
        self._presence: Presence | None = None
        self._started = False
        self._reloads, self._reload_problem = 0, ""
        self._reload_asked = asyncio.Event()
        self._tried: set[Path] = set()  # the files of code that a refused reload would have used

    def application(self, **options: Any) -> Application:
        """`options` are FastAPI's."""
        index = Router()
        listing(index, "/", ["x-nmos", "api", "docs"])
        names = {"node", *(each.control[1].split("/")[2] for each in self._adapters if each.control)}
        listing(index, "/x-nmos", sorted(names))

        def amend(document: Json) -> None:
            for each in self._adapters:
                each.amend(document)

        return Application(
            options.pop("title", "nmos-mxl node"),
            [*(each.router for each in self._adapters), index, operations_router(self._not_ready, self._metrics)],
            examples=lambda: {key: value for each in self._adapters for key, value in each.examples().items()},
            amend=amend,
            secure=self._address.scheme == "https",
            version=options.pop("version", VERSION),
            **options,
        )

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises `ConfigError` if a function or a domain is wrong. Leaving it unregisters and removes the flows."""
        engine = self._engine
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._state.close)
            stack.push_async_callback(self._stop)
            engine.runtime.start()
            prepared = await prepare(self._reading, engine.runtime)
            self._reading.refuse(prepared.mistakes)
            prepared.domains.reclaim(prepared.graph.device_id)
            await self._apply(prepared)
            starting = asyncio.create_task(self._finish_starting())
            stack.callback(starting.cancel)
            self._presence = presence = Presence(
                prepared.graph.config, self._store, self._address, self._resources.publish_node
            )
            await asyncio.wait([starting], timeout=_START_UP_WAIT)
            async with background(presence.registration.run, presence.advert.run, self._follow_changes):
                yield
            log.info("stopping")

    def reload(self) -> None:
        """Read the configuration and the functions' code again, soon."""
        self._reload_asked.set()

    def files(self) -> set[Path]:
        """Those whose change calls for a reload, as far as they are known."""
        graph, tls = self._engine.graph, self._engine.graph.config.tls
        files = {self._reading.file, tls.cert, tls.key, tls.ca, *self._tried, *self._engine.files()}
        for function in graph.functions.values():
            files |= set(function.files)
            for code in (function.job.code, function.job.loop):
                if code and code.call and code.search_path:  # it may never have loaded
                    files.add(code.search_path / f"{code.call.partition(':')[0].replace('.', '/')}.py")
        return {each.absolute() for each in files if each}

    async def _stop(self) -> None:
        self._scheduler.close()
        await asyncio.gather(self._engine.close(), *([self._presence.close()] if self._presence else []))

    async def _finish_starting(self) -> None:
        await self._engine.settled()
        self._started = True

    async def _apply(self, prepared: Prepared, outdated: Collection[str] = ()) -> None:
        engine = self._engine
        gone = engine.graph.lost_in(prepared.graph)
        for adapter in self._adapters:
            await adapter.release(gone)
        for adapter in reversed(self._adapters):
            for port in gone:
                adapter.remove(port)
        prepared.domains.warn(before := engine.domains)
        engine.apply(prepared.graph, prepared.domains, outdated)
        for adapter in self._adapters:
            adapter.configure()
        engine.set_domains(prepared.domains, before)
        for adapter in self._adapters:
            await adapter.resume()

    async def _follow_changes(self) -> None:
        """Reloads and rescans take turns here, so they never overlap."""
        while True:
            try:
                async with asyncio.timeout(_RESCAN):
                    await self._reload_asked.wait()
            except TimeoutError:
                await self._rescan()
            else:
                self._reload_asked.clear()
                try:
                    await self._reload()
                finally:
                    self._reloads += 1

    async def _rescan(self) -> None:
        engine, before = self._engine, self._engine.domains
        domains, _ = await asyncio.to_thread(Domains.prepare, engine.graph.config)
        if domains != before:
            domains.warn(before)
            engine.set_domains(domains, before)
        for adapter in self._adapters:
            await adapter.retry()
        await self._state.retry()

    async def _reload(self) -> None:
        engine, old = self._engine, self._engine.graph
        try:
            reading = await asyncio.to_thread(self._read)
            config = reading.config
            fixed = [key for key in _FIXED if getattr(config, key) != getattr(old.config, key)]
            if Identity.of(config) != old.identity:
                fixed.append("node.seed (which defaults to node.label)")
            kept = {key: getattr(old.config, key) for key in _FIXED}
            kept["node"] = config.node.model_copy(update={"seed": old.identity.seed})
            prepared = await prepare(replace(reading, config=config.model_copy(update=kept)), engine.runtime)
            self._tried = {file for each in prepared.graph.functions.values() for file in each.files}
            reading.refuse(prepared.mistakes)
            outdated = await engine.outdated()
            changed = [
                (each, id in old.functions and engine.function_status(old.functions[id]).state == "running")
                for id, each in prepared.graph.functions.items()
                if id in outdated or id not in old.functions or each.job != old.functions[id].job
            ]
            reading.refuse(await try_out(engine.runtime, changed))
        except ConfigError as error:
            self._reload_problem = str(error)
            for line in str(error).split("\n"):
                log.error("nothing was changed: %s", line)
            return
        self._reload_problem = f"a restart is needed to change {', '.join(fixed)}" if fixed else ""
        if config.log != old.config.log:
            logs.configure(config.log.level, config.log.format)
        await self._apply(prepared, outdated)
        await engine.settled()
        await self._state.retry()
        if fixed:
            log.warning("reloaded %s; %s", reading.source, self._reload_problem)
        else:
            log.info("reloaded %s", reading.source)

    def _status(self) -> Json:
        problems = filter(None, [self._reload_problem, *(each for one in self._adapters for each in one.problems())])
        return {
            "registration": self._presence.registration.status() if self._presence else {},
            "configuration": {"reloads": self._reloads, "problem": "\n".join(problems) or None},
            "saved_state": self._state.status(),
        }

    def _not_ready(self) -> str | None:
        if self._presence is None or not self._started:
            return "the senders and receivers are starting"
        return self._presence.not_ready()

    def _metrics(self) -> Sequence[Metric]:
        own = self._presence.metrics() if self._presence else []
        return merged([*(each for adapter in self._adapters for each in adapter.metrics()), *own])
