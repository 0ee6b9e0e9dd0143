"""The node's end of the fork server."""

import asyncio
import contextlib
import itertools
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence

from .._errors import MxlError
from .._lifetime import describe_exit, kill_session
from ._errands import Errands, NoAnswer
from ._messages import EXITED, FORK, FORKED, KILL, NOT_FORKED, NOTICE, STOP_GRACE
from ._process import Process

log = logging.getLogger("mxl.worker")

_PATIENCE, _LOADING_PATIENCE = 5, 30  # seconds for the fork server to answer, and to do so for the first time
_FORK_SERVER = f"{__package__}._worker.forkserver"
_AT_ONCE = 32  # fork requests in flight, which keeps them well within the socket's buffer


class Pool:
    """Starts workers. They end when this process does, however it ends."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        self.dropped_lines = 0
        self._preload = preload
        self._server: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._processes: dict[int, Process] = {}
        self._forking: dict[int, asyncio.Event] = {}
        self._closed = self._listening = False
        self._unanswered, self._silent, self._patience = 0, 0, _LOADING_PATIENCE
        self._watchdog: asyncio.TimerHandle | None = None
        self._tokens = itertools.count()
        self._room = asyncio.Semaphore(_AT_ONCE)

    def start(self) -> None:
        """Start the fork server unless it runs. Calling this early takes its loading time off the first worker."""
        if self._socket is None:
            ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                self._server = subprocess.Popen(
                    [sys.executable, "-Pu", "-m", _FORK_SERVER, str(theirs.fileno()), *self._preload],
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is for the node, which then stops the workers in order
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
            ours.setblocking(False)
            self._socket = ours

    async def released(self, timeout: float) -> None:
        """Wait until no worker writes any more, or for `timeout` seconds."""
        if writing := [each.released for each in self._processes.values()]:
            await asyncio.wait(writing, timeout=timeout)

    async def close(self) -> None:
        self._closed = True
        await asyncio.gather(*(process.stop() for process in list(self._processes.values())))
        if server := self._disconnect():
            try:
                await Errands("the fork server", STOP_GRACE / 3).run(server.wait)
            except NoAnswer:
                kill_session(server.pid)

    async def spawn(self, name: str, patience: float) -> Process:
        """`patience` is how many seconds the worker may be silent."""
        token = next(self._tokens)
        process = Process(name, patience, lambda: self._send(KILL, token), self._count_dropped)
        try:
            async with self._room:
                await self._fork(process, token)
        except BaseException as error:
            process.kill("it was no longer needed")
            if token not in self._processes:
                process.exited("was not started")
            if isinstance(error, OSError):
                raise MxlError(f"cannot start a worker: {error}") from error
            raise
        return process

    async def _fork(self, process: Process, token: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            await asyncio.get_running_loop().create_unix_connection(lambda: process, sock=ours)
            if self._closed:
                raise MxlError("the node is stopping")
            self.start()
            self._listen()
            self._processes[token] = process
            forked = self._forking[token] = asyncio.Event()
            self._send(FORK, token, theirs.fileno())
        await forked.wait()

    def _count_dropped(self, lines: int) -> None:
        self.dropped_lines += lines

    def _listen(self) -> None:
        """Apart from `start`, which may be called before there is an event loop."""
        if self._socket is not None and not self._listening:
            asyncio.get_running_loop().add_reader(self._socket, self._read, self._socket)
            self._listening, self._patience = True, _LOADING_PATIENCE

    def _send(self, what: bytes, token: int, *fds: int) -> None:
        if self._socket is None or self._server is None or token not in self._processes:
            return
        os.kill(self._server.pid, signal.SIGCONT)  # if it was only stopped, it need not be replaced
        try:
            socket.send_fds(self._socket, [NOTICE.pack(what, token, 0)], fds)
        except BlockingIOError:
            if what == FORK:
                raise
            asyncio.get_running_loop().call_later(0.05, self._send, what, token)
        except OSError:
            self._lost("ended")
        else:
            self._unanswered += 1
            self._watchdog = self._watchdog or asyncio.get_running_loop().call_later(1, self._watch)

    def _watch(self) -> None:
        """Counts ticks instead of time, so that a pause of the whole machine is not held against the fork server."""
        self._silent += 1
        if self._silent >= self._patience:
            log.error("the fork server did not answer for %d s, and is being replaced with its workers", self._silent)
            self._lost(f"did not answer for {self._silent} s")
        else:
            self._watchdog = asyncio.get_running_loop().call_later(1, self._watch)

    def _heard(self, answers: int) -> None:
        self._silent, self._patience, self._unanswered = 0, _PATIENCE, self._unanswered - answers
        if not self._unanswered and self._watchdog is not None:
            self._watchdog.cancel()
            self._watchdog = None

    def _read(self, channel: socket.socket) -> None:
        message = b""
        with contextlib.suppress(ConnectionError):
            try:
                message = channel.recv(NOTICE.size)
            except BlockingIOError:
                return
        if not message:
            self._lost("ended")
            return
        what, token, number = NOTICE.unpack(message)
        self._heard(what != EXITED)
        if forked := self._forking.pop(token, None):
            forked.set()
        if what == FORKED:
            self._processes[token].pid = number
        elif what == NOT_FORKED:
            self._processes.pop(token).exited(f"could not be started: {os.strerror(number)}")
        elif what == EXITED:
            self._processes.pop(token).exited(describe_exit(number))

    def _lost(self, how: str) -> None:
        if server := self._disconnect():
            kill_session(server.pid)  # it can no longer end what its workers had started
            threading.Thread(target=server.wait, daemon=True).start()
        processes, self._processes = self._processes, {}
        for process in processes.values():
            process.exited(f"was lost with the fork server, which {how}")
        for forked in self._forking.values():
            forked.set()
        self._forking.clear()

    def _disconnect(self) -> "subprocess.Popen[bytes] | None":
        self._heard(self._unanswered)
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._listening = False
        server, self._server, self._socket = self._server, None, None
        return server
