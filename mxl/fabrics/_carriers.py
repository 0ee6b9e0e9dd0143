"""The bridge's end of its media processes. Nothing here waits on media, or loads libfabric."""

import asyncio
import contextlib
import itertools
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable
from typing import Any

from .._errors import MxlError
from ._orders import FORK, KILL, LENGTH, REQUEST, Order, Progress, frame

_START_TIME, _LOADING_TIME, _EXIT_TIME = 5.0, 30.0, 1.0


class Carrier:
    """One media process. `first` is its first report, and `ended` gets the reason when it is gone."""

    def __init__(self, reader: asyncio.StreamReader, on_progress: Callable[[Progress], None]) -> None:
        self.first: asyncio.Future[Progress] = asyncio.get_running_loop().create_future()
        self.ended = asyncio.create_task(self._listen(reader, on_progress))

    async def _listen(self, reader: asyncio.StreamReader, on_progress: Callable[[Progress], None]) -> str:
        reason = "the media process was killed"
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
                if isinstance(message := pickle.loads(await reader.readexactly(size)), str):
                    reason = message
                elif self.first.done():
                    on_progress(message)
                else:
                    self.first.set_result(message)
        return reason


class Carriers:
    """Starts media processes from a fork server. They end when this process does, however it ends."""

    def __init__(self) -> None:
        self._server: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._patience = _LOADING_TIME
        self._tokens = itertools.count()

    def start(self) -> socket.socket:
        """Start the fork server unless it runs. Calling this early takes its loading time off the first copy."""
        if self._socket is None or self._server is None or self._server.poll() is not None:
            self.close()
            self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            self._socket.setblocking(False)
            with theirs:
                self._server = subprocess.Popen(
                    [sys.executable, "-P", "-m", f"{__package__}._worker", str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is for the bridge
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
            self._patience = _LOADING_TIME
        return self._socket

    def close(self) -> None:
        """End the fork server, and with it every media process."""
        if self._socket is not None:
            self._socket.close()
        if self._server is not None:
            self._server.kill()
            threading.Thread(target=self._server.wait, daemon=True).start()
        self._socket = self._server = None

    @contextlib.asynccontextmanager
    async def running(
        self, order: Order, on_progress: Callable[[Progress], None] = lambda _: None
    ) -> AsyncIterator[Carrier]:
        """A process that has made its `first` report, and is killed on leaving. Raises `MxlError` if none starts."""
        token, (ours, theirs) = next(self._tokens), socket.socketpair()
        try:
            with theirs:
                socket.send_fds(server := self.start(), [REQUEST.pack(FORK, token)], [theirs.fileno()])
        except OSError as error:
            ours.close()
            raise MxlError(f"cannot start a media process: {error}") from None
        carrier = None
        try:
            reader, writer = await asyncio.open_unix_connection(sock=ours)
            writer.write(frame(order))
            carrier = Carrier(reader, on_progress)
            either: list[asyncio.Future[Any]] = [carrier.first, carrier.ended]
            await asyncio.wait(either, timeout=self._patience, return_when=asyncio.FIRST_COMPLETED)
            if not carrier.first.done():
                late = f"a media process did not start within {self._patience:g} s"
                raise MxlError(carrier.ended.result() if carrier.ended.done() else late)
            self._patience = _START_TIME
            yield carrier
        finally:
            with contextlib.suppress(OSError):  # then the fork server has gone, and its children with it
                server.send(REQUEST.pack(KILL, token))
            if carrier is not None:
                try:
                    await asyncio.wait([carrier.ended], timeout=_EXIT_TIME)
                finally:
                    writer.transport.abort()
