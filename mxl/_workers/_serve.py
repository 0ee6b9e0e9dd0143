"""Life inside a worker. The main thread runs the media function; a second one talks to the node."""

import contextlib
import logging
import os
import select
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator

from .._errors import MxlError
from .._open import load_backend
from ._command import CommandReceiver, CommandSender
from ._jobs import Command, Status
from ._messages import Failure, Log, Preview, Replan, Reply, Repoint, Start, Stop, frame, unframe
from ._preview import preview
from ._receiving import Receiver
from ._sending import Sender
from ._task import Task, explain

_REPORT_INTERVAL = 0.2
_QUIET_REPORTS = 4  # an unchanged status is still sent this seldom, as a sign of life
_PREVIEW_NICENESS = 10


class _Node(logging.Handler):
    """The socket to the node. Log records go there too, so that they share its format."""

    def __init__(self, channel: socket.socket) -> None:
        super().__init__()
        self._channel = channel
        self._buffer = bytearray()
        self._sending = threading.Lock()
        self._poller = select.poll()
        self._poller.register(channel, select.POLLIN)

    def send(self, message: object) -> None:
        with self._sending, contextlib.suppress(ConnectionError):
            self._channel.sendall(frame(message))

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Log(record.levelno, self.format(record)))

    def requests(self) -> Iterator[object]:
        """Each request, and None when there was none for a while. Ends with the node."""
        with contextlib.suppress(ConnectionError):
            while True:
                if not self._poller.poll(_REPORT_INTERVAL * 1000):
                    yield None
                elif data := self._channel.recv(1 << 16):
                    self._buffer += data
                    yield from unframe(self._buffer)
                else:
                    return


def serve(channel: socket.socket) -> int:
    node = _Node(channel)
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[node])
    requests = node.requests()
    first = next((request for request in requests if request is not None), None)
    try:
        if isinstance(first, Preview):
            os.nice(_PREVIEW_NICENESS)
            node.send(Reply(preview(first.address, first.width)))
        if not isinstance(first, Start):
            return 0
        task = _task_for(first, node)
    except MxlError as error:
        node.send(Reply(error))
        return 1
    try:
        node.send(Reply(task.status()))
        threading.Thread(target=_control, args=(task, node, requests), daemon=True).start()
        task.run()
        if not task.stop.is_set():
            raise MxlError("the function returned before it was stopped")
    except BaseException as error:
        node.send(task.status())
        node.send(Failure(explain(error)))
        if not isinstance(error, MxlError):
            logging.exception("the function failed")
        return 1
    else:
        node.send(task.status())
        return 0
    finally:
        task.close()


def _task_for(start: Start, node: _Node) -> Task:
    job = start.job
    backend = load_backend(job.backend, job.library)
    if isinstance(job.function, Command):
        kind = CommandSender if job.output else CommandReceiver
        return kind(start, backend, node.send)
    return Sender(start, backend, node.send) if job.output else Receiver(start, backend, node.send)


def _control(task: Task, node: _Node, requests: Iterator[object]) -> None:
    last: Status | None = None
    quiet, reported = 0, time.monotonic()
    for request in requests:
        if isinstance(request, Stop):
            break
        if request is not None:
            node.send(Reply(_obey(task, request)))
        if time.monotonic() - reported >= _REPORT_INTERVAL:
            reported = time.monotonic()
            if task.held_for() > task.job.timeout:
                node.send(Failure(f"the function hung for {task.job.timeout:g} s{_main_thread_position()}"))
                os._exit(1)
            task.sample()
            status, quiet = task.status(), quiet + 1
            if status != last or quiet >= _QUIET_REPORTS:
                node.send(last := status)
                quiet = 0
    task.stop.set()


def _obey(task: Task, request: object) -> Status | MxlError:
    try:
        if isinstance(request, Repoint):
            task.repoint(request.source)
        elif isinstance(request, Replan):
            task.replan(request.plan, request.written_by)
    except MxlError as error:
        return error
    return task.status()


def _main_thread_position() -> str:
    stack = traceback.extract_stack(sys._current_frames().get(threading.main_thread().ident or 0))
    return f" at {stack[-1].filename}:{stack[-1].lineno}" if stack else ""
