"""The media processes, one for each end of a copy, and the fork server that is their parent.

A process carries one connection, and ends at the first fault without tidying anything. The kernel then lets go of the
replica's locks, so it stops looking live however the process ends.
"""

import contextlib
import gc
import os
import pickle
import select
import signal
import socket
import sys
import traceback
from time import monotonic
from typing import NoReturn

import numpy as np

from .._clock import now, time_of
from .._embedded import Embedded
from .._errors import FlowNotFound, MxlError
from .._lifetime import allow_most_files, die_with
from .._open import open_reader
from .._reader import GrainReader
from .._ring import OpenFlow
from .._writer import GrainWriter
from ._binding import library
from ._initiator import GrainInitiator, SampleInitiator
from ._link import Inbound, Outbound
from ._orders import FORK, LENGTH, REQUEST, Order, Probe, Progress, Receive, Send, frame
from ._replicas import find_original, open_replica, read_definition_text
from ._target import GrainTarget, SampleTarget

_REPORT_INTERVAL = 0.25
_SETTLING = 0.05  # seconds from the first media to the first report of it, by when a copy has caught up
_End = GrainInitiator | SampleInitiator | GrainTarget | SampleTarget


def _receive(order: Receive, bridge: socket.socket) -> NoReturn:
    writer = open_replica(order.domain, order.text)
    interface = order.interface
    target = GrainTarget(writer, interface) if isinstance(writer, GrainWriter) else SampleTarget(writer, interface)
    bridge.sendall(frame(Progress(writer.head, target=target.link.info)))
    _carry(target, writer, order, bridge)


def _send(order: Send, bridge: socket.socket) -> NoReturn:
    flow_id = read_definition_text(order.text).id
    reader = open_reader(order.domain, flow_id, backend=Embedded())
    if (found := find_original(order.domain, flow_id)) is None or found.text != order.text or reader.is_stale():
        raise FlowNotFound(f"flow {flow_id} has changed")
    bridge.sendall(frame(Progress(reader.head)))
    rest = Outbound(order.interface, order.target), order.target, order.after
    initiator = GrainInitiator(reader, *rest) if isinstance(reader, GrainReader) else SampleInitiator(reader, *rest)
    _carry(initiator, reader, order, bridge)


def _carry(end: _End, flow: OpenFlow, order: Receive | Send, bridge: socket.socket) -> NoReturn:
    definition, due, lag = flow.definition, 0.0, None
    while True:
        moved, time = end.step(), monotonic()
        if moved and (lag is None or time >= due):
            due = time + _SETTLING if lag is None else due
            lag = now() - time_of(flow.head, definition.format.index_rate)
        if not moved or time >= due:
            if flow.is_stale():
                raise FlowNotFound(f"flow {definition.id} was removed")
            if not moved and not order.domain.is_live(definition.id):
                raise FlowNotFound(f"flow {definition.id} has lost its writer")
        if time >= due:
            due = time + _REPORT_INTERVAL
            if select.select([], [bridge], [], 0)[1]:  # media never waits for the bridge
                bridge.sendall(frame(Progress(flow.head, end.count, end.lost, lag)))


def _serve(bridge: socket.socket) -> None:
    with bridge.makefile("rb") as file:
        order: Order = pickle.loads(file.read(LENGTH.unpack(file.read(LENGTH.size))[0]))
    try:
        match order:
            case Probe():
                Inbound(order.interface, [np.zeros(1, np.uint8)])
                bridge.sendall(frame(Progress()))
            case Receive():
                _receive(order, bridge)
            case Send():
                _send(order, bridge)
    except (MxlError, ValueError) as error:
        bridge.sendall(frame(str(error)))


def _fork(fd: int, bridge: socket.socket) -> int:
    parent = os.getpid()
    if pid := os.fork():
        return pid
    try:
        die_with(parent)
        bridge.close()
        with contextlib.suppress(ConnectionError):
            _serve(socket.socket(fileno=fd))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _serve_forks(bridge: socket.socket) -> None:
    """A child is not reaped until it has been killed, so its pid can never be another's by then."""
    children: dict[int, int] = {}
    killed: list[int] = []
    while True:
        killed = [each for each in killed if not os.waitpid(each, os.WNOHANG)[0]]
        if killed and not select.select([bridge], [], [], _REPORT_INTERVAL)[0]:
            continue
        message, fds, _, _ = socket.recv_fds(bridge, REQUEST.size, 1)
        if not message:
            return
        what, token = REQUEST.unpack(message)
        if what == FORK:
            with contextlib.suppress(OSError):  # the bridge sees its socket close, and tries again
                children[token] = _fork(fds[0], bridge)
            os.close(fds[0])
        elif pid := children.pop(token, 0):
            os.kill(pid, signal.SIGKILL)
            killed.append(pid)


if __name__ == "__main__":
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    allow_most_files()
    with contextlib.suppress(MxlError):  # each child then says why it cannot be loaded
        library()
    gc.freeze()  # so that collections in a child do not copy the pages it shares
    _serve_forks(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
