"""The node's end of the fork server."""

import asyncio
import contextlib
import itertools
import os
import socket
import subprocess
import sys
from collections.abc import Sequence

from ._jobs import FlowAddress
from ._messages import FORK, FORKED, KILL, NOTICE, STOP_GRACE, Preview
from ._process import Process, describe_exit

_PREVIEW_TIMEOUT = 10.0
_AT_ONCE = 32  # fork requests in flight, which keeps them well within the socket's buffer


class Pool:
    """Starts workers. They end when this process does, however it ends."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        self._preload = preload
        self._server: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._processes: dict[int, Process] = {}
        self._forking: dict[int, asyncio.Event] = {}
        self._tokens = itertools.count()
        self._room = asyncio.Semaphore(_AT_ONCE)

    def start(self) -> socket.socket:
        """Start the fork server unless it runs. Calling this early takes its loading time off the first worker."""
        if self._socket is None:
            ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                self._server = subprocess.Popen(
                    [sys.executable, "-Pu", "-m", f"{__package__}._forkserver", str(theirs.fileno()), *self._preload],
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is for the node, which then stops the workers in order
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
            ours.setblocking(False)
            asyncio.get_running_loop().add_reader(ours, self._read, ours)
            self._socket = ours
        return self._socket

    async def preview(self, address: FlowAddress, width: int = 640) -> bytes:
        """A JPEG of a video flow's newest picture, made by a short-lived process of low priority."""
        process = await self._spawn("preview", _PREVIEW_TIMEOUT)
        picture = await process.ask(Preview(address, width), _PREVIEW_TIMEOUT)
        assert isinstance(picture, bytes)
        return picture

    async def close(self) -> None:
        await asyncio.gather(*(process.stop() for process in list(self._processes.values())))
        if server := self._disconnect():
            try:
                await asyncio.to_thread(server.wait, STOP_GRACE / 3)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()

    async def _spawn(self, name: str, patience: float) -> Process:
        token = next(self._tokens)
        process = Process(name, lambda: self._send(KILL, token), patience)
        async with self._room:
            ours, theirs = socket.socketpair()
            with theirs:
                await asyncio.get_running_loop().create_unix_connection(lambda: process, sock=ours)
                self.start()
                self._processes[token] = process
                forked = self._forking[token] = asyncio.Event()
                self._send(FORK, token, theirs.fileno())
            await forked.wait()
        return process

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
            self._processes.pop(token).exited(describe_exit(number), reaped=True)

    def _lost(self) -> None:
        if server := self._disconnect():
            server.kill()
            server.wait()
        for process in self._processes.values():
            process.exited("ended with the fork server", reaped=False)
        for forked in self._forking.values():
            forked.set()
        self._processes.clear()
        self._forking.clear()

    def _disconnect(self) -> "subprocess.Popen[bytes] | None":
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
        server, self._server, self._socket = self._server, None, None
        return server
