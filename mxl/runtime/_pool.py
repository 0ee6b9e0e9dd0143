"""The node's end of the fork server."""

import asyncio
import contextlib
import itertools
import os
import socket
import subprocess
import sys
from collections.abc import Sequence

from .._errors import MxlError
from .._lifetime import describe_exit, kill_session
from ._messages import FORK, FORKED, KILL, NOTICE, STOP_GRACE
from ._process import Process

_FORK_SERVER = f"{__package__}._worker.forkserver"
_AT_ONCE = 32  # fork requests in flight, which keeps them well within the socket's buffer


class Pool:
    """Starts workers. They end when this process does, however it ends."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        self._preload = preload
        self._server: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._processes: dict[int, Process] = {}
        self._forking: dict[int, asyncio.Event] = {}
        self._closed = self._listening = False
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

    async def close(self) -> None:
        self._closed = True
        await asyncio.gather(*(process.stop() for process in list(self._processes.values())))
        if server := self._disconnect():
            try:
                await asyncio.to_thread(server.wait, STOP_GRACE / 3)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()

    async def spawn(self, name: str, patience: float) -> Process:
        """`patience` is how many seconds the worker may be silent."""
        try:
            return await self._spawn(name, patience)
        except OSError as error:
            raise MxlError(f"cannot start a worker: {error}") from error

    async def _spawn(self, name: str, patience: float) -> Process:
        token = next(self._tokens)
        process = Process(name, lambda: self._send(KILL, token), patience)
        async with self._room:
            ours, theirs = socket.socketpair()
            with theirs:
                await asyncio.get_running_loop().create_unix_connection(lambda: process, sock=ours)
                if self._closed:
                    process.abandon()
                    raise MxlError("the node is stopping")
                self.start()
                self._listen()
                self._processes[token] = process
                forked = self._forking[token] = asyncio.Event()
                self._send(FORK, token, theirs.fileno())
            await forked.wait()
        return process

    def _listen(self) -> None:
        """Apart from `start`, which may be called before there is an event loop."""
        if self._socket is not None and not self._listening:
            asyncio.get_running_loop().add_reader(self._socket, self._read, self._socket)
            self._listening = True

    def _send(self, what: bytes, token: int, *fds: int) -> None:
        if self._socket is not None:
            try:
                socket.send_fds(self._socket, [NOTICE.pack(what, token, 0)], fds)
            except OSError:
                self._lost()

    def _read(self, channel: socket.socket) -> None:
        message = b""
        with contextlib.suppress(ConnectionError):
            try:
                message = channel.recv(NOTICE.size)
            except BlockingIOError:
                return
        if not message:
            self._lost()
            return
        what, token, number = NOTICE.unpack(message)
        if forked := self._forking.pop(token, None):
            forked.set()
        if what == FORKED:
            self._processes[token].pid = number
        else:
            self._processes.pop(token).exited(describe_exit(number))

    def _lost(self) -> None:
        if server := self._disconnect():
            kill_session(server.pid)  # it can no longer end what its workers had started
            server.wait()
        for process in self._processes.values():
            process.exited("ended with the fork server")
        for forked in self._forking.values():
            forked.set()
        self._processes.clear()
        self._forking.clear()

    def _disconnect(self) -> "subprocess.Popen[bytes] | None":
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._listening = False
        server, self._server, self._socket = self._server, None, None
        return server
