"""Life inside a worker. The main thread runs the media function; a second one talks to the node."""

import contextlib
import logging
import os
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator

from ..._errors import FunctionError, MxlError
from ..._open import load_backend
from .._messages import (
    Await,
    Describe,
    Failure,
    Load,
    Released,
    Replan,
    Reply,
    TryOut,
    View,
    digest,
)
from .._orders import Job
from .._status import Status
from .channel import REPORT_INTERVAL, Channel, Printing
from .clocked import Clocked
from .describing import describe, log_cause
from .direct import DirectReader, DirectWriter
from .following import Following
from .function import Function
from .loading import explain, users_files
from .preview import previews
from .runner import Runner
from .trial import try_out

_QUIET_REPORTS = 4  # an unchanged status is still sent this seldom, as a sign of life
_PREVIEW_NICENESS = 10
_ATTENDING = threading.Lock()  # keeps the one thread from making a flow again while the other is closing it


def serve(connection: socket.socket) -> int:
    node = Channel(connection)
    logging.basicConfig(level=logging.INFO, handlers=[node])
    printing = Printing(node)
    try:
        return _serve(node)
    except BaseException as error:
        node.send(Failure(explain(error)))
        logging.exception("the worker failed")
        return 1
    finally:
        printing.drain()
        node.drain()


def _serve(node: Channel) -> int:
    requests = node.requests()
    try:
        match next((each for each in requests if each is not None), None):
            case View(address):
                os.nice(_PREVIEW_NICENESS)
                for answer in previews(address, requests):
                    node.send(Reply(answer))
            case Describe(codes):
                node.send(Reply([describe(each) for each in codes]))
            case TryOut(job, thorough):
                try_out(job, thorough=thorough)
                node.send(Reply(None))
            case Load(job):
                function = Function(job)
                with contextlib.closing(function):
                    runner = _runner_for(job, function, node)
                    node.send(Reply({each: digest(each) for each in users_files(job.code, job.loop)}))
                    return _run(runner, node, requests)
    except MxlError as error:
        if isinstance(error, FunctionError):
            log_cause(error)
        node.send(Reply(error))
        return 1
    return 0


def _runner_for(job: Job, function: Function, node: Channel) -> Runner:
    backend, ports = load_backend(job.backend, job.library), [each.declaration for each in job.ports]
    if ports[0].direct:
        return (DirectWriter if ports[0].direction == "out" else DirectReader)(job, function, backend, node.send)
    return (Following if any(each.wants.follow for each in ports) else Clocked)(job, function, backend, node.send)


def _run(runner: Runner, node: Channel, requests: Iterator[object]) -> int:
    try:
        for request in requests:  # answered from this thread, since a function may keep the other from running
            if request is None:
                node.send(runner.status())
                continue
            node.send(Reply(answer := _obey(runner, request)))
            if isinstance(request, Replan) and not request.plan.standing_by and isinstance(answer, Status):
                threading.Thread(target=_control, args=(runner, node, requests), daemon=True).start()
                runner.run()
                if not runner.stop.is_set():
                    raise MxlError("the function returned before it was stopped")
                break
    except BaseException as error:
        node.send(Failure(explain(error)))
        if not isinstance(error, MxlError):
            logging.exception("the function failed")
        return 1
    finally:
        runner.stop.set()
        with _ATTENDING:
            node.send(runner.status())
            runner.close()
        node.send(Released())
    return 0


def _control(runner: Runner, node: Channel, requests: Iterator[object]) -> None:
    last: Status | None = None
    quiet, reported, timeout = 0, time.monotonic(), runner.job.code.timeout
    for request in requests:
        with _ATTENDING:
            if runner.stop.is_set():
                break
            if request is not None:
                node.send(Reply(_obey(runner, request)))
            if time.monotonic() - reported >= REPORT_INTERVAL:
                reported = time.monotonic()
                if runner.held_for() > timeout:
                    node.send(Failure(f"the function hung for {timeout:g} s{_main_thread_position()}"))
                    os._exit(1)
                runner.attend()
                status, quiet = runner.status(), quiet + 1
                if status != last or quiet >= _QUIET_REPORTS:
                    node.send(last := status)
                    quiet = 0
    runner.stop.set()


def _obey(runner: Runner, request: object) -> Status | MxlError:
    try:
        match request:
            case Replan(plan) if plan.standing_by:
                runner.join(plan)
            case Replan(plan, strict):
                runner.replan(plan, strict)
            case Await(until):
                runner.await_time(until)
    except MxlError as error:
        return error
    return runner.status()


def _main_thread_position() -> str:
    stack = traceback.extract_stack(sys._current_frames().get(threading.main_thread().ident or 0))
    return f" at {stack[-1].filename}:{stack[-1].lineno}" if stack else ""
