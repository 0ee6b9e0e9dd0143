"""The node's end of one worker process."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import Any, cast

from .._errors import MxlError
from ._messages import STOP_GRACE, Failure, Log, LogsDropped, Released, Reply, frame, unframe
from ._status import Status

log = logging.getLogger("mxl.worker")

_MISSED_REPORTS = 2  # seconds; a worker reports at least once in each


class WorkerGone(MxlError):
    """The process ended, or did not answer and was killed."""


class Process(asyncio.Protocol):
    """`kill` asks the fork server to kill it. `on_drop` is told of log lines that it had to drop."""

    def __init__(self, name: str, patience: float, kill: Callable[[], None], on_drop: Callable[[int], None]) -> None:
        loop = asyncio.get_running_loop()
        self.name = name
        self.pid: int | None = None
        self.status = Status()
        self.on_status: Callable[[], None] = lambda: None
        self.ended: asyncio.Future[str] = loop.create_future()  # with the cause
        self.released: asyncio.Future[None] = loop.create_future()  # when it writes no more
        self._kill, self._patience, self._on_drop = kill, patience, on_drop
        self._transport: asyncio.Transport | None = None
        self._buffer = bytearray()
        self._waiting: deque[asyncio.Future[object]] = deque()
        self._cause: str | None = None
        self._exit: str | None = None
        self._silent, self._stopping = 0, False
        self._watchdog: asyncio.TimerHandle | None = None

    @property
    def alive(self) -> bool:
        return self._transport is not None and self._exit is None and self._cause is None

    @property
    def is_silent(self) -> bool:
        """Whether it has missed its reports, and so may well not be running."""
        return self._silent > _MISSED_REPORTS

    async def ask(self, request: object, timeout: float) -> Any:
        if self._transport is None or self._stopping:
            raise WorkerGone(await asyncio.shield(self.ended))
        loop = asyncio.get_running_loop()
        self._transport.write(frame(request))
        self._waiting.append(answer := loop.create_future())
        timer = loop.call_later(timeout, self.kill, f"the worker did not answer within {timeout:g} s")
        try:
            value = await answer
        finally:
            timer.cancel()
        if isinstance(value, MxlError):
            raise value
        return value

    async def stop(self) -> None:
        if self._transport is not None and not self._stopping:
            self._stopping = True
            self._transport.write_eof()  # which a worker takes as it takes the end of the node
        if not (await asyncio.wait([self.ended], timeout=STOP_GRACE))[0]:
            log.warning("%s: the worker did not stop within %g s, and is being killed", self.name, STOP_GRACE)
            self.kill("it did not stop")
            await asyncio.wait([self.ended], timeout=1)

    async def end(self) -> None:
        """Kill one that has nothing to put away, and wait until it is gone."""
        self.kill("it was no longer needed")
        await asyncio.wait([self.ended], timeout=1)

    def kill(self, cause: str) -> None:
        self._cause = self._cause or cause
        self._kill()

    def exited(self, how: str) -> None:
        self._exit = how
        if self._transport is None:
            self._finish()
        else:  # its last words are still to be read; the end of the socket follows them
            asyncio.get_running_loop().call_later(0.2, self._transport.abort)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        if self._exit is not None:
            self._finish()
        else:
            self._kill()  # it is of no use without its socket, and this has the fork server show that it works

    def data_received(self, data: bytes) -> None:
        self._silent = 0
        self._buffer += data
        for message in unframe(self._buffer):
            match message:
                case Status():
                    self._note(message)
                case Reply(value):
                    if isinstance(value, Status):
                        self._note(value)
                    if self._waiting and not (answer := self._waiting.popleft()).done():
                        answer.set_result(value)
                case Failure(cause):
                    self._cause = self._cause or cause
                case Released() if not self.released.done():
                    self.released.set_result(None)
                case LogsDropped(count):
                    self._on_drop(count)
                case Log():
                    self._log(message)

    def _log(self, message: Log) -> None:
        if log.isEnabledFor(message.level):
            record = log.makeRecord(log.name, message.level, "", 0, "%s: %s", (self.name, message.text), None)
            record.exc_text = message.traceback
            log.handle(record)

    def _note(self, status: Status) -> None:
        self.status = status
        if self._watchdog is None:
            self._watch()
        self.on_status()

    def _watch(self) -> None:
        """Counts ticks instead of time, so that a pause of the whole machine is not held against the worker."""
        self._silent += 1
        if self._silent > self._patience + 2:
            self.kill(f"the worker was silent for {self._silent - 1} s")
        else:
            self._watchdog = asyncio.get_running_loop().call_later(1, self._watch)
        if self.is_silent:
            self.on_status()

    def _finish(self) -> None:
        if self._watchdog is not None:
            self._watchdog.cancel()
        if not self.released.done():
            self.released.set_result(None)
        if not self.ended.done():
            self.ended.set_result(self._cause or f"the worker {self._exit}")
        while self._waiting:
            if not (answer := self._waiting.popleft()).done():
                answer.set_result(WorkerGone(self.ended.result()))
