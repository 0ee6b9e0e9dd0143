"""A worker's socket to the node. Nothing that is sent on it waits, so a node that is stopped holds up no media."""

import contextlib
import logging
import os
import select
import socket
import threading
import time
import traceback
from collections.abc import Iterator

from .._messages import Log, LogsDropped, frame, unframe
from .._status import Status

REPORT_INTERVAL = 0.2
_BACKLOG = 1 << 20  # bytes, beyond which log lines and reports are dropped
_LINES_A_SECOND = 1000  # the node handles each one on its event loop
_LONGEST_LINE, _LONGEST_RECORD = 4096, 65_536
_GOODBYE = 2.0  # seconds for the node to take the last words


class Channel(logging.Handler):
    """Log records go to the node too, so that they share its format."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__()
        connection.setblocking(False)
        self._socket = connection
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._sending = threading.RLock()
        self._second = self._lines = self._dropped = 0

    def send(self, message: object) -> None:
        with self._sending:
            if len(self._outgoing) < _BACKLOG or not isinstance(message, Status):
                self._outgoing += frame(message)
            self._push()

    def emit(self, record: logging.LogRecord) -> None:
        trace = "".join(traceback.format_exception(*record.exc_info)).rstrip() if record.exc_info else None
        try:
            text = record.getMessage()
        except Exception as error:
            text = f"{record.msg!r} cannot be formatted: {error}"
        self.log(record.levelno, text, trace)

    def log(self, level: int, text: str, trace: str | None = None) -> None:
        with self._sending:
            if (second := int(time.monotonic())) != self._second:
                self._second, self._lines = second, 0
            self._lines += 1
            if len(self._outgoing) >= _BACKLOG or (self._lines > _LINES_A_SECOND and trace is None):
                self._dropped += 1
            else:
                self.send(Log(level, text[:_LONGEST_RECORD], trace and trace[-_LONGEST_RECORD:]))

    def requests(self) -> Iterator[object]:
        """Each request, and None when there was none for a while. Ends with the node."""
        poller = select.poll()
        with contextlib.suppress(ConnectionError):
            while True:
                self._tell_of_drops()
                poller.register(self._socket, select.POLLIN | (select.POLLOUT if self._outgoing else 0))
                events = sum(event for _, event in poller.poll(REPORT_INTERVAL * 1000))
                if events & select.POLLOUT:
                    self._push()
                if not events & ~select.POLLOUT:
                    yield None
                elif data := self._socket.recv(1 << 16):
                    self._incoming += data
                    yield from unframe(self._incoming)
                else:
                    return

    def drain(self) -> None:
        """Before the process ends."""
        self._tell_of_drops()
        with self._sending, contextlib.suppress(OSError):
            self._socket.settimeout(_GOODBYE)
            self._socket.sendall(self._outgoing)

    def _tell_of_drops(self) -> None:
        with self._sending:
            if self._dropped and len(self._outgoing) < _BACKLOG:
                self.send(LogsDropped(self._dropped))
                self._dropped = 0

    def _push(self) -> None:
        with self._sending:
            try:
                del self._outgoing[: self._socket.send(self._outgoing)]
            except BlockingIOError:
                pass
            except OSError:  # the node is gone, which `requests` finds too
                self._outgoing.clear()


class Printing:
    """Makes log records of whatever the process, or a library or program in it, writes to stdout and stderr."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._reading = threading.Lock()
        self._pipes: dict[int, tuple[int, bytearray]] = {}  # the level, and the line so far
        for target, level in ((1, logging.INFO), (2, logging.WARNING)):
            ours, theirs = os.pipe()
            os.set_blocking(ours, False)
            os.dup2(theirs, target)
            os.close(theirs)
            self._pipes[ours] = level, bytearray()
        threading.Thread(target=self._follow, daemon=True).start()

    def drain(self) -> None:
        """Before the process ends."""
        for fd in list(self._pipes):
            self._read(fd, last=True)

    def _follow(self) -> None:
        poller = select.poll()
        for fd in self._pipes:
            poller.register(fd, select.POLLIN)
        while True:
            for fd, event in poller.poll():
                self._read(fd)
                if not event & select.POLLIN:  # the function has closed it
                    poller.unregister(fd)

    def _read(self, fd: int, *, last: bool = False) -> None:
        level, pending = self._pipes[fd]
        with self._reading:
            with contextlib.suppress(OSError):
                pending += os.read(fd, 1 << 16)
            *lines, rest = pending.split(b"\n")
            if last or len(rest) > _LONGEST_LINE:
                lines, rest = [*lines, rest], bytearray()
            pending[:] = rest
            for line in filter(None, (each.rstrip() for each in lines)):
                self._channel.log(level, line.decode(errors="replace"))
