"""Keeping one sender or receiver running."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace

from .._errors import MxlError
from ._jobs import Job, Plan, Status
from ._messages import Replan, Repoint, Start
from ._pool import Pool
from ._process import Process, WorkerGone

log = logging.getLogger("mxl.worker")

_FIRST_DELAY, _LONGEST_DELAY = 0.1, 5.0
_HEALTHY_AFTER = 5.0  # seconds of running that reset the back-off
_LOADING_TIME = 10.0  # allowed on top of the job's timeout, for the fork server and the function's imports
_ANSWER_TIME = 3.0


class Worker:
    """The process behind one sender or receiver, restarted with back-off whenever it fails.

    `on_change` is called when the state, its detail or the flow being read changes.
    """

    def __init__(self, pool: Pool, on_change: Callable[[], None] = lambda: None) -> None:
        self.job: Job | None = None
        self._pool, self._on_change = pool, on_change
        self._plan = self._sent_plan = Plan()
        self._process: Process | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._past = Status()  # the counts of earlier processes
        self._failure = ""
        self._started = 0.0
        self._announced: object = None

    @property
    def status(self) -> Status:
        past, process = self._past, self._process
        if self.job is None or process is None:
            return past if self.job is None else replace(past, state="failed", detail=self._failure)
        now = process.status
        state, detail = now.state, now.detail
        if self._failure and not now.count and time.monotonic() - self._started < 1:
            state, detail = "failed", self._failure  # restarted, and yet to show that it works
        elif self._failure and not detail:
            detail = f"restarted after: {self._failure}"
        count, lost = past.count + now.count, past.lost + now.lost
        return replace(now, state=state, detail=detail, count=count, lost=lost, restarts=past.restarts)

    async def run(self, job: Job, *, insist: bool = False) -> None:
        """Return once `job` is in effect. If it cannot be, raise `MxlError` and carry on as before.

        With `insist`, take the job whatever happens, and keep trying.
        """
        async with self._turn:
            if await self._repoint(job, insist):
                return
            before = self.job
            same_flow = bool(before and before.output and job.output and before.output.address == job.output.address)
            if same_flow or insist:
                await self._retire()
            try:
                process = await self._start(job, strict=not insist)
            except MxlError as error:
                if insist or same_flow:
                    log.error("%s: %s", job.name, error)
                    self._adopt(job if insist or before is None else before, None, str(error))
                if insist:
                    return
                raise
            await self._retire()
            self._adopt(job, process, "")
            await self._catch_up(process)

    async def replan(self, plan: Plan, *, written_by: int = 0) -> None:
        """Return once the process has the plan, and has written its output up to the MXL time `written_by`."""
        if plan != self._plan or written_by:
            self._plan = plan
            if self._process is not None:
                with contextlib.suppress(WorkerGone):  # its successor starts with the plan
                    await self._process.ask(Replan(plan, written_by), _ANSWER_TIME)

    async def stop(self) -> None:
        """Return once the process has ended and its flow is gone. Never fails."""
        async with self._turn:
            await self._retire()
            self.job = None
            self._announce()

    async def _repoint(self, job: Job, insist: bool) -> bool:
        """A running process is kept if at most its source changes."""
        if self.job is None or self._process is None or not self._process.alive:
            return False
        if job != self.job and replace(job, source=self.job.source) != self.job:
            return False
        try:
            await self._process.ask(Repoint(job.source), _ANSWER_TIME)
        except MxlError as error:
            if insist or isinstance(error, WorkerGone):
                return False
            raise
        self.job, self._failure = job, ""
        return True

    async def _start(self, job: Job, *, strict: bool) -> Process:
        try:
            process = await self._pool._spawn(job.name, job.timeout)
        except OSError as error:
            raise MxlError(f"cannot start a worker: {error}") from error
        self._sent_plan = self._plan
        try:
            await process.ask(Start(job, self._plan, strict), job.timeout + _LOADING_TIME)
        except MxlError:
            await process.stop()
            await _clear(job)
            raise
        return process

    async def _catch_up(self, process: Process) -> None:
        """The plan may have changed while the process was starting."""
        if self._plan is not self._sent_plan:
            with contextlib.suppress(WorkerGone):
                await process.ask(Replan(self._plan, 0), _ANSWER_TIME)

    def _adopt(self, job: Job, process: Process | None, failure: str) -> None:
        self.job, self._failure = job, failure
        self._attach(process)
        self._keeper = asyncio.create_task(self._keep())

    def _attach(self, process: Process | None) -> None:
        if old := self._process:
            past, last = self._past, old.status
            self._past = replace(past, count=past.count + last.count, lost=past.lost + last.lost)
            old.on_status = lambda: None
        self._process, self._started = process, time.monotonic()
        if process is not None:
            process.on_status = self._announce
            self._announce()

    async def _retire(self) -> None:
        if self._keeper is not None:
            self._keeper.cancel()  # safe: it starts processes only in its turn, and this is ours
            self._keeper = None
        if self._process is not None:
            await self._process.stop()
            self._attach(None)
        if self.job is not None:
            await _clear(self.job)

    async def _keep(self) -> None:
        delay = _FIRST_DELAY
        while True:
            if self._process is not None:
                cause = await asyncio.shield(self._process.ended)
                async with self._turn:
                    assert self.job is not None
                    if time.monotonic() - self._started > _HEALTHY_AFTER:
                        delay = _FIRST_DELAY
                    self._failure = cause
                    self._attach(None)
                    log.error("%s: %s; restarting in %g s", self.job.name, cause, delay)
                    await _clear(self.job)
            self._announce()
            await asyncio.sleep(delay)
            delay = min(2 * delay, _LONGEST_DELAY)
            async with self._turn:
                assert self.job is not None
                self._past = replace(self._past, restarts=self._past.restarts + 1)
                try:
                    process = await self._start(self.job, strict=False)
                except MxlError as error:
                    self._failure = str(error)
                else:
                    self._attach(process)
                    await self._catch_up(process)

    def _announce(self) -> None:
        status = self.status
        summary = status.state, status.detail, status.definition, [each.state for each in status.inputs.values()]
        if summary != self._announced:
            self._announced = summary
            self._on_change()


async def _clear(job: Job) -> None:
    """Remove the flow that a killed worker or a command left. One with a writer is somebody else's, and stays."""
    if job.output is not None and job.output.domain.holds(job.output.definition.id):
        try:
            await asyncio.to_thread(job.output.domain.remove, job.output.definition.id)
        except MxlError as error:
            log.warning("%s: %s", job.name, error)
