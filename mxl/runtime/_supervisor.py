"""Keeping one function running."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from .._errors import MxlError
from ._errands import Errands
from ._messages import LOADING_TIME, Await, Load, Replan
from ._orders import Job, Output, Plan
from ._pool import Pool
from ._process import Process, WorkerGone
from ._status import PortStatus, Status

log = logging.getLogger("mxl.worker")

_FIRST_DELAY, _LONGEST_DELAY = 0.1, 5.0
_HEALTHY_AFTER = 5.0  # seconds of running that reset the back-off
_REMEMBERED_FOR = 10.0  # seconds of running for which status gives the cause of a restart
_ANSWER_TIME = 3.0


@dataclass
class _Running:
    process: Process
    job: Job
    plan: Plan
    files: Mapping[Path, bytes]
    started: float = field(default_factory=time.monotonic)
    told: Status | None = None
    total: Status = field(default_factory=Status)  # what it last told, with the counts of earlier processes


class Supervisor:
    """A `Worker`. One task, which lives while there is a job or a process, makes the process match what is wanted."""

    def __init__(self, pool: Pool, domains: Errands, on_change: Callable[[], None]) -> None:
        self._pool, self._domains, self._on_change = pool, domains, on_change
        self._job: Job | None = None
        self._plan = Plan()
        self._running: _Running | None = None
        self._loading: Process | None = None  # one that the keeper is starting
        self._attempting = False
        self._keeper: asyncio.Task[None] | None = None
        self._turn, self._woken = asyncio.Lock(), asyncio.Event()
        self._waiting: list[asyncio.Future[None]] = []
        self._past = Status()  # the counts of earlier processes
        self._failure = ""
        self._delay, self._retry_at = _FIRST_DELAY, 0.0
        self._announced: object = None

    @property
    def status(self) -> Status:
        if (running := self._running) is None:
            if self._job is None:
                return self._past
            return replace(self._past, state="failed" if self._failure else "starting", detail=self._failure)
        if (now := running.process.status) is not running.told:
            running.told, running.total = now, replace(_sum(self._past, now), pid=running.process.pid)
        status = running.total
        if running.process.is_silent:
            return replace(status, state="failed", detail="the worker has stopped answering")
        if running.plan.standing_by:
            return replace(status, state="starting")
        if not self._failure or (age := time.monotonic() - running.started) > _REMEMBERED_FOR:
            return status
        if age < 1 and not any(each.count for each in now.ports.values()):
            return replace(status, state="failed", detail=self._failure)  # restarted, and yet to show that it works
        return replace(status, detail=now.detail or f"restarted after: {self._failure}")

    def want(self, job: Job | None, plan: Plan) -> None:
        if job != self._job:
            self._job, self._failure, self._delay, self._retry_at = job, "", _FIRST_DELAY, 0.0
            if self._loading is not None:
                self._loading.kill("it was no longer needed")
        self._plan = plan
        if self._keeper is None or not self._matches():
            self._wake()

    async def attempt(self, job: Job, plan: Plan, port: str) -> None:
        async with self._turn:
            self._attempting = True
            try:
                running = self._running
                if running is not None and running.job == job and running.process.alive:
                    with contextlib.suppress(WorkerGone):
                        return await self._replan(running, plan, port)
                await self._start(job, plan, port)
                self._failure = ""
            except BaseException:
                self._wake()
                raise
            finally:
                self._attempting = False

    async def settled(self, *, starting: bool = True) -> None:
        busy_starting = self._running is None and (self._job is not None or self._attempting)
        if self._keeper is not None and (starting or not busy_starting) and not self._matches():
            self._waiting.append(done := asyncio.get_running_loop().create_future())
            self._wake()
            await done

    async def written(self, until: int) -> None:
        await self.settled(starting=False)
        if self._running is not None:
            with contextlib.suppress(WorkerGone):
                await self._running.process.ask(Await(until), _ANSWER_TIME)

    @property
    def files(self) -> Mapping[Path, bytes]:
        return self._running.files if self._running else {}

    def _matches(self) -> bool:
        running = self._running
        return running is not None and (running.job, running.plan) == (self._job, self._plan)

    def _wake(self) -> None:
        self._woken.set()
        if self._keeper is None and (self._job is not None or self._running is not None):
            self._keeper = asyncio.create_task(self._keep())

    async def _keep(self) -> None:
        while True:
            async with self._turn:
                self._woken.clear()
                waiting, self._waiting = self._waiting, []
                await self._step()
            self._announce()
            for each in waiting:
                if not each.done():
                    each.set_result(None)
            if self._job is None and self._running is None and not self._waiting:
                self._keeper = None
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if self._running else max(self._retry_at - time.monotonic(), 0)):
                    await self._woken.wait()

    async def _step(self) -> None:
        job, running = self._job, self._running
        try:
            if job is None:
                await self._retire()
            elif running is not None and running.job == job:
                if running.process.ended.done():
                    raise WorkerGone(running.process.ended.result())
                if running.plan != self._plan:
                    await self._replan(running, self._plan, None)
            elif time.monotonic() >= self._retry_at:
                self._past = replace(self._past, restarts=self._past.restarts + bool(self._failure))
                await self._start(job, self._plan, None)
        except Exception as error:
            if job is not None and job == self._job:
                self._fail(job, error)
                await self._retire()

    def _fail(self, job: Job, error: Exception) -> None:
        expected, running = isinstance(error, MxlError), self._running
        cause = str(error) if expected else f"cannot start a worker: {error!r}"
        if running is not None and time.monotonic() - running.started > _HEALTHY_AFTER:
            self._delay = _FIRST_DELAY
        if cause != self._failure or running is not None:
            log.error("%s: %s; restarting in %g s", job.name, cause, self._delay, exc_info=not expected)
        self._failure, self._retry_at = cause, time.monotonic() + self._delay
        self._delay = min(2 * self._delay, _LONGEST_DELAY)

    async def _replan(self, running: _Running, plan: Plan, strict: str | None) -> None:
        before, running.plan = running.plan, plan  # it gets the plan even if we are cancelled
        making_rings = before.standing_by or (plan.outputs != before.outputs and plan.flows - before.flows)
        try:
            await running.process.ask(Replan(plan, strict), _ANSWER_TIME + (LOADING_TIME if making_rings else 0))
        except MxlError:
            running.plan = before
            raise

    async def _start(self, job: Job, plan: Plan, strict: str | None) -> None:
        """The old process stays on air until the new one has loaded, and hands over the flows that both write."""
        process, patience = await self._pool.spawn(job.name, job.code.timeout), job.code.timeout + LOADING_TIME
        self._loading = None if strict else process
        leaving: asyncio.Task[None] | None = None
        try:
            if not strict and job != self._job:
                raise WorkerGone("it was no longer needed")
            files = await process.ask(Load(job), patience)
            if (old := self._running) is not None:
                held = [name for name, each in old.process.status.ports.items() if each.state == "writing"]
                outputs = {name: cues for name, cues in plan.outputs.items() if name in held}
                await process.ask(Replan(Plan(outputs=outputs, standing_by=True)), patience)
                leaving = asyncio.create_task(old.process.stop())
                await asyncio.wait([leaving, old.process.released], return_when=asyncio.FIRST_COMPLETED)
            await process.ask(Replan(plan, strict), patience)
        except BaseException:
            await process.end()
            await self._clear(job.name, plan.flows)
            if leaving is not None:
                await leaving
                await self._retire()
            raise
        finally:
            self._loading = None
        self._attach(_Running(process, job, plan, files))
        if leaving is not None and old is not None:
            await leaving
            await self._clear(job.name, old.plan.flows - plan.flows)

    async def _retire(self) -> None:
        if (running := self._running) is not None:
            await running.process.stop()
            self._attach(None)
            await self._clear(running.job.name, running.plan.flows)

    async def _clear(self, name: str, flows: Iterable[Output]) -> None:
        """Remove the flows that a killed worker or a command left. One with a writer is somebody else's, and stays."""
        for flow in flows:
            try:
                await self._domains.run(partial(flow.domain.remove, flow.definition.id))
            except MxlError as error:
                log.warning("%s: %s", name, error)

    def _attach(self, running: _Running | None) -> None:
        if (old := self._running) is not None:
            total = _sum(self._past, old.process.status)
            counts = {name: _added(PortStatus(), each) for name, each in total.ports.items()}
            self._past = Status(ports=counts, dropped=total.dropped, restarts=total.restarts)
            old.process.on_status = lambda: None
        self._running = running
        if running is not None:
            running.process.on_status = self._announce
            running.process.ended.add_done_callback(lambda _: self._wake())

    def _announce(self) -> None:
        status = self.status
        if (summary := (status.outline, status.findings)) != self._announced:
            self._announced = summary
            self._on_change()


def _sum(past: Status, now: Status) -> Status:
    """`now`, with the counts of `past` added."""
    ports = {name: _added(each, past.ports[name]) if name in past.ports else each for name, each in now.ports.items()}
    return replace(now, ports={**past.ports, **ports}, dropped=past.dropped + now.dropped, restarts=past.restarts)


def _added(port: PortStatus, other: PortStatus) -> PortStatus:
    return replace(port, count=port.count + other.count, lost=port.lost + other.lost, late=port.late + other.late)
