"""A node's life: starting, reloading, handing over and stopping."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from prometheus_client.metrics_core import CounterMetricFamily, Metric

from mxl.runtime import Errands, NoAnswer, Runtime
from nmos import Json
from nmos.http import Application

from .. import clocks, logs
from ..config import ConfigError, NodeConfig, Reading
from ..security import NODE, make_security
from ..server import Address, background, operations_router
from ..version import VERSION
from .assembly import Apis
from .domains import Domains
from .door import Door
from .engine import Engine
from .graph import Graph, Identity
from .metrics import merged
from .preparing import Prepared, prepare
from .presence import Presence
from .reloading import code_files, tried
from .state import SavedState
from .succession import Predecessor, Successors, predecessor

log = logging.getLogger("nmos_mxl")

DEFAULT_PORT = 8080
_RESCAN = 1.0
_START_UP_WAIT = 2.0  # `running` is entered once the media has started, or after this many seconds
_RELEASE_WAIT = 0.12  # a successor does not wait longer for a slow function, so that the others lose no grain
_DRAIN_WAIT, _LAST_SAVE = 5.0, 1.0


class Node:
    """`read` reads the configuration again. Nothing runs until `running` is entered."""

    def __init__(
        self, reading: Reading[NodeConfig], read: Callable[[], Reading[NodeConfig]], address: Address, runtime: Runtime
    ) -> None:
        self._reading, self._read, self._address = reading, read, address
        self._state = SavedState(reading.config.state_dir, reading.source)
        self._engine = engine = Engine(runtime, Graph(reading.config, Identity.of(reading.config)))
        self._security = make_security(reading.config, NODE, address, reading.config.node.label)
        self._door, self._disk = Door(), Errands("the configuration's file")
        self._apis = Apis(engine, self._state, address, self._status, self._door.check)
        self._successors = Successors(lambda: engine.graph, self._offer, self._retire)
        self._presence: Presence | None = None
        self._registering = contextlib.AsyncExitStack()
        self._starting: asyncio.Task[None] | None = None  # once there is a graph
        self._stopping: asyncio.Task[None] | None = None
        self._successor: str | None = None
        self._turn = asyncio.Lock()  # reloads, rescans and a hand-over never overlap
        self._reload_asked = asyncio.Event()
        self._reloads, self._problem = 0, ""
        self._tried: set[Path] = set()  # the code that the last reload met, even if it was refused

    def application(self, **options: Any) -> Application:
        """`options` are FastAPI's."""
        application = Application(
            options.pop("title", "nmos-mxl node"),
            [*self._apis.routers, operations_router(self._not_ready, self._metrics)],
            version=options.pop("version", VERSION),
            examples=self._apis.examples,
            amend=self._apis.amend,
            secure=self._address.scheme == "https",
            **options,
        )
        application.add_middleware(self._door.middleware)
        self._security.protect(application)
        return application

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises `ConfigError` if a function or a domain is wrong. Leaving it unregisters and removes the flows."""
        async with self._security.running():
            try:
                self._engine.runtime.start()
                self._apis.resources.publish_node()
                if problem := clocks.problem():
                    log.warning("%s", problem)
                await self._try_to_start()
                if self._starting is not None:
                    await asyncio.wait([self._starting], timeout=_START_UP_WAIT)
                async with background(self._follow_changes):
                    yield
            finally:
                log.info("stopping")
                await asyncio.gather(self._stop_media(), self._leave_registry(unregister=True), self._save_once_more())

    def reload(self) -> None:
        """Read the configuration and the functions' code again, soon."""
        self._reload_asked.set()

    def files(self) -> set[Path]:
        """Those whose change calls for a reload, as far as they are known."""
        described = (file for each in self._engine.graph.functions.values() for file in code_files(each))
        return {
            each.absolute() for each in (self._reading.file, *self._tried, *self._engine.files(), *described) if each
        }

    # Starting

    async def _try_to_start(self) -> None:
        """A fault that is not the configuration's may pass, so the node stays up, unready, and tries again."""
        try:
            prepared = await prepare(self._reading, self._engine.runtime)
        except Exception as error:
            if (problem := f"the node could not start: {error!r}") != self._problem:
                log.exception("the node could not start, and will try again")
            self._problem = problem
            return
        self._reading.refuse(prepared.mistakes)
        self._problem = ""
        async with predecessor(prepared.graph, self._address.url) as old:
            if old is None:
                await self._state.claim()
                await self._look_at(prepared.domains, reclaiming=True)
                await self._apis.apply(prepared)
            else:
                await self._take_over(prepared, old)
        self._starting = asyncio.create_task(self._engine.settled())
        await self._successors.listen()
        self._presence = presence = Presence(
            prepared.graph.config,
            self._apis.store,
            self._address,
            self._security,
            self._apis.resources.publish_node,
            old is not None,
        )
        await self._registering.enter_async_context(background(*presence.loops()))

    async def _take_over(self, prepared: Prepared, old: Predecessor) -> None:
        engine, goes_on = self._engine, "the running instance goes on"
        try:
            self._state.adopt(old.state)
        except ValueError as error:
            raise ConfigError(
                f"{self._reading.source}: cannot read the state that was handed over: {error}; {goes_on}"
            ) from None
        await self._look_at(prepared.domains)
        engine.stand_by(True)
        await self._apis.apply(prepared)
        await engine.settled()
        statuses = [
            (each, engine.function_status(each)) for id, each in engine.graph.functions.items() if id in old.running
        ]
        self._reading.refuse(
            each.spec.mistake((), f"{status.detail}; {goes_on}")
            for each, status in statuses
            if status.state == "failed"
        )
        await old.relieve()
        engine.stand_by(False)
        log.info("took over from the instance that was running")
        await self._state.claim(reading=False)

    # Running

    async def _follow_changes(self) -> None:
        while self._successor is None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_RESCAN):
                    await self._reload_asked.wait()
            async with self._turn:
                if self._successor is not None:
                    return
                asked = self._reload_asked.is_set()
                self._reload_asked.clear()
                try:
                    await (self._reload() if asked or self._starting is None else self._rescan())
                finally:
                    self._reloads += asked

    async def _rescan(self) -> None:
        """A domain that does not answer is left as it was, and shows in status."""
        domains = self._engine.domains
        with contextlib.suppress(NoAnswer):
            domains, _ = await self._engine.disk.run(partial(Domains.prepare, self._engine.graph.config))
            await self._look_at(domains)
        await self._apis.retry(domains)
        await self._state.retry()
        await self._successors.listen()

    async def _look_at(self, domains: Domains, *, reclaiming: bool = False) -> None:
        engine = self._engine
        with contextlib.suppress(NoAnswer):
            if domains != engine.domains:
                await engine.disk.run(partial(domains.warn, engine.domains))
            if reclaiming:
                await engine.disk.run(partial(domains.reclaim, engine.graph.device_id))

    async def _reload(self) -> None:
        old = self._engine.graph.config
        try:
            if self._starting is None:
                await self._try_to_start()
                return
            reload = await tried(await self._disk.run(self._read), self._engine, self._tried)
        except Exception as error:
            problem = str(error) if isinstance(error, ConfigError | NoAnswer) else repr(error)
            if self._starting is not None or problem != self._problem:
                for line in problem.split("\n"):
                    log.error("nothing was changed: %s", line)
            self._problem = problem
            return
        self._problem = f"a restart is needed to change {', '.join(reload.ignored)}" if reload.ignored else ""
        if (new := reload.prepared.graph.config).log != old.log:
            logs.configure(new.log.level, new.log.format)
        await self._look_at(reload.prepared.domains)
        await self._apis.apply(reload.prepared, reload.outdated)
        await self._engine.settled()
        await self._state.retry()
        log.log(
            logging.WARNING if self._problem else logging.INFO,
            "reloaded %s",
            "; ".join(filter(None, (self._reading.source, self._problem))),
        )

    # Handing over, and stopping

    @contextlib.asynccontextmanager
    async def _offer(self) -> AsyncIterator[Json]:
        engine = self._engine
        async with self._turn:
            try:
                async with asyncio.timeout(_DRAIN_WAIT):
                    await self._door.shut("a new instance of this node is taking over; try again in a moment")
                running = [
                    id for id, each in engine.graph.functions.items() if engine.function_status(each).state == "running"
                ]
                yield {"state": self._state.snapshot(), "running": running}
            finally:
                if self._successor is None:
                    self._door.open()

    async def _retire(self, successor: str) -> None:
        """The process stays, since an orchestrator would start it again, and it would then take over in its turn."""
        self._successor = successor
        await self._door.shut(f"this instance has handed over to the one at {successor}")
        log.info("%s, and can be stopped", self._door.reason)
        await self._leave_registry(unregister=False)
        self._state.close()
        self._stop_media()
        await self._engine.runtime.released(_RELEASE_WAIT)

    def _stop_media(self) -> "asyncio.Task[None]":
        self._successors.close()
        self._apis.close()
        self._stopping = self._stopping or asyncio.create_task(self._engine.close())
        return self._stopping

    async def _leave_registry(self, *, unregister: bool) -> None:
        await self._registering.aclose()
        presence, self._presence = self._presence, None
        if presence is not None:
            await presence.close(unregister)

    async def _save_once_more(self) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._state.retry(), _LAST_SAVE)
        self._state.close()

    # What it says of itself

    def _status(self) -> Json:
        problems = filter(None, [self._problem, *self._apis.problems()])
        return {
            "registration": self._presence.registration.status() if self._presence else {"state": "unregistered"},
            "system": self._presence.system.status() if self._presence and self._presence.system else None,
            "authorization": self._security.status(),
            "configuration": {"reloads": self._reloads, "problem": "\n".join(problems) or None},
            "saved_state": self._state.status(),
            "log": {"dropped": self._dropped_lines()},
            "handed_over_to": self._successor,
        }

    def _not_ready(self) -> str | None:
        if self._successor is not None:
            return self._door.reason
        if self._presence is None or self._starting is None:
            return self._problem or "the node has not started"
        if not self._starting.done():
            return "the senders and receivers are starting"
        return self._presence.not_ready()

    def _dropped_lines(self) -> int:
        return logs.dropped() + self._engine.runtime.dropped_lines

    def _metrics(self) -> Sequence[Metric]:
        dropped = CounterMetricFamily("nmos_mxl_log_dropped", "Log lines that were dropped", self._dropped_lines())
        return merged([*self._apis.metrics(), dropped, *(self._presence.metrics() if self._presence else ())])
