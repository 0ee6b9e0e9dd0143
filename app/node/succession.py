"""How a new instance of a node takes over from one that is running on the same host.

They meet at a Unix socket: in the state folder, or with none, under a name in the network namespace. Each message
is a line of JSON, and later releases must go on understanding these four:

    new: {"device": ID, "ports": [ID, ...], "url": URL}
    old: {"state": STATE, "running": [FUNCTION ID, ...]}, and refuses changes from then on; or {"refused": WHY}
    new: {"go": true}, once its functions are loaded. If it hangs up instead, the old one goes on as before.
    old: {"released": true}, once it has stopped writing and registering
"""

import asyncio
import contextlib
import hashlib
import logging
import os
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager

import orjson

from nmos import Json

from .graph import Graph

log = logging.getLogger("nmos_mxl")

_ANSWER_TIME, _LOADING_TIME = 20, 120
_LONGEST_LINE = 64 << 20
_NAME = "successor.sock"
_BROKEN = (OSError, ValueError, KeyError, TypeError)  # timeouts and bad JSON among them


class _Line:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    def is_same_user(self) -> bool:
        credentials = self._writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        return bool(struct.unpack("iIi", credentials)[1] == os.geteuid())

    def send(self, message: Json) -> None:
        self._writer.write(orjson.dumps(message) + b"\n")

    async def receive(self, timeout: float) -> Json:
        async with asyncio.timeout(timeout):
            if not (line := await self._reader.readline()):
                raise ConnectionError("it hung up")
        return dict(orjson.loads(line))

    def close(self) -> None:
        self._writer.close()


class Predecessor:
    """A running instance that has agreed to hand over. `running` are the ids of its functions that work."""

    def __init__(self, line: _Line, offer: Json) -> None:
        self._line = line
        self.state: Json = offer["state"]
        self.running = set(offer["running"])

    async def relieve(self) -> None:
        """Returns once it has stopped, or has died, or has not answered in time."""
        with contextlib.suppress(*_BROKEN):
            self._line.send({"go": True})
            await self._line.receive(_ANSWER_TIME)


@contextlib.asynccontextmanager
async def predecessor(graph: Graph, url: str) -> AsyncIterator[Predecessor | None]:
    """The instance that this one is to take over from, if there is one."""
    with contextlib.ExitStack() as stack:
        found = None
        try:
            with _address(graph) as address:
                (connection := stack.enter_context(socket.socket(socket.AF_UNIX))).setblocking(False)
                connection.connect(address)  # at once or not at all; uvloop cannot connect to a name that is no path
            line = _Line(*await asyncio.open_unix_connection(sock=connection, limit=_LONGEST_LINE))
            stack.callback(line.close)
            if line.is_same_user():
                line.send({"device": graph.device_id, "ports": sorted(graph.ports), "url": url})
                if "refused" in (offer := await line.receive(_ANSWER_TIME)):
                    log.warning("not taking over from the node that is running here: %s", offer["refused"])
                else:
                    found = Predecessor(line, offer)
        except (FileNotFoundError, ConnectionRefusedError):
            pass
        except _BROKEN as error:
            log.warning("cannot take over from the node that is running here: %r", error)
        yield found


class Successors:
    """Waits for a new instance.

    `offer` gives what it needs, and keeps that true while it is entered. `retire` is given the successor's URL.
    """

    def __init__(
        self,
        graph: Callable[[], Graph],
        offer: Callable[[], AbstractAsyncContextManager[Json]],
        retire: Callable[[str], Awaitable[None]],
    ) -> None:
        self._graph, self._offer, self._retire = graph, offer, retire
        self._server: asyncio.Server | None = None
        self._visits: set[asyncio.Task[object]] = set()
        self._complained = False

    async def listen(self) -> None:
        """Does nothing if it is listening, or if a twin has the name."""
        if self._server is not None:
            return
        try:
            with _address(graph := self._graph()) as address, contextlib.ExitStack() as stack:
                if graph.config.state_dir is not None:  # the folder is ours, so any socket in it is a leftover
                    with contextlib.suppress(FileNotFoundError):
                        os.unlink(address)
                (listener := stack.enter_context(socket.socket(socket.AF_UNIX))).bind(address)
                self._server = await asyncio.start_unix_server(self._visit, sock=listener, limit=_LONGEST_LINE)
                stack.pop_all()
        except OSError as error:
            if not self._complained:
                log.warning("a new instance will not be able to take over from this one: %s", error.strerror)
            self._complained = True

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
        for each in self._visits - {asyncio.current_task()}:
            each.cancel()

    async def _visit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        line, task = _Line(reader, writer), asyncio.current_task()
        assert task is not None
        self._visits.add(task)
        try:
            if line.is_same_user():
                await self._hand_over(line, await line.receive(_ANSWER_TIME))
        except _BROKEN as error:
            log.warning("a new instance did not take over (%s), so this one goes on", str(error) or "it fell silent")
        except asyncio.CancelledError:
            pass  # asyncio's streams would log it
        finally:
            self._visits.discard(task)
            line.close()

    async def _hand_over(self, line: _Line, hello: Json) -> None:
        graph = self._graph()
        if hello["device"] != graph.device_id:
            line.send({"refused": "it has another `node.seed` or `node.label`"})
        elif graph.config.state_dir is None and hello["ports"] != sorted(graph.ports):
            line.send({"refused": "it has other senders or receivers, and the two share no `state_dir`"})
        else:
            async with self._offer() as offer:
                line.send(offer)
                if (await line.receive(_LOADING_TIME))["go"]:
                    self.close()
                    await self._retire(str(hello["url"]))
                    line.send({"released": True})


@contextlib.contextmanager
def _address(graph: Graph) -> Iterator[str]:
    if (folder := graph.config.state_dir) is None:
        place = repr((graph.device_id, os.geteuid(), sorted(map(str, graph.config.mxl.paths))))
        yield f"\0nmos-mxl-{hashlib.sha256(place.encode()).hexdigest()}"
        return
    fd = os.open(folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{fd}/{_NAME}"  # a socket's path may not be longer than 107 bytes
    finally:
        os.close(fd)
