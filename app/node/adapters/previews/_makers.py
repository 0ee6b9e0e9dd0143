"""Previews are made once for all who ask, and only while someone does. Nothing here waits for a client."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

import mxl
from mxl.runtime import FlowAddress, Runtime, Sound, Viewer
from nmos import ApiError

STILL_INTERVAL = 0.2  # seconds for which a picture is served again
MOST_STILLS = 16  # of different flows, being made or waiting to be
PICTURE_INTERVAL, SOUND_INTERVAL = 0.06, 0.04  # seconds
SOUND_KEPT = 25  # pieces, which is a second
MOST_FEEDS = 8  # each is a process
LINGER = 2.0  # seconds for which a feed outlasts the last request

_Piece = TypeVar("_Piece")


class Stills:
    """However many ask, each flow gets one picture an interval, and one is made at a time."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._turn = asyncio.Lock()
        self._pictures: dict[FlowAddress, asyncio.Task[bytes]] = {}

    async def get(self, address: FlowAddress) -> bytes:
        if address not in self._pictures:
            if sum(not each.done() for each in self._pictures.values()) >= MOST_STILLS:
                raise _too_many(f"{MOST_STILLS} previews")
            self._pictures[address] = asyncio.create_task(self._make(address))
        return await asyncio.shield(self._pictures[address])

    async def _make(self, address: FlowAddress) -> bytes:
        try:
            async with self._turn, self._runtime.viewer(address) as viewer:
                return await viewer.picture()
        finally:
            asyncio.get_running_loop().call_later(STILL_INTERVAL, self._pictures.pop, address)


class _Feed(Generic[_Piece]):
    """Takes a piece of one flow each interval, and keeps the last few. A piece's position is when it was taken."""

    def __init__(self, take: Callable[[Viewer], Awaitable[_Piece]], interval: float, kept: int) -> None:
        self._take, self._interval = take, interval
        self._pieces: deque[tuple[int, _Piece]] = deque(maxlen=kept)
        self._news = asyncio.Event()
        self._asked = time.monotonic()
        self._failure: mxl.MxlError | None = None

    async def after(self, position: int) -> tuple[int, list[_Piece]]:
        """The newest position, and the pieces up to it. 0, or a position from another machine, stands for now."""
        self._asked = time.monotonic()
        if not 0 < position <= _position():
            position = _position()
        while self._failure is None:
            if pieces := [piece for at, piece in self._pieces if at > position]:
                return self._pieces[-1][0], pieces
            await self._news.wait()
        raise self._failure.with_traceback(None)

    async def run(self, runtime: Runtime, address: FlowAddress) -> None:
        try:
            async with runtime.viewer(address) as viewer:
                while (start := time.monotonic()) < self._asked + LINGER or not self._pieces:
                    piece = await self._take(viewer)
                    self._pieces.append((_position(), piece))
                    self._tell()
                    await asyncio.sleep(start + self._interval - time.monotonic())
        except mxl.MxlError as error:
            self._failure = error
            self._tell()
            await asyncio.sleep(STILL_INTERVAL)  # so that a bad flow does not cost a process for each request
        finally:
            self._failure = self._failure or mxl.NotReady("the preview has just ended; ask again")
            self._tell()

    def _tell(self) -> None:
        self._news.set()
        self._news.clear()


class Feeds:
    """Moving pictures and sound. A client that is slow misses pieces, and holds nothing up."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._pictures: dict[object, _Feed[bytes]] = {}
        self._sounds: dict[object, _Feed[Sound]] = {}
        self._running: set[asyncio.Task[None]] = set()

    async def picture(self, address: FlowAddress, after: int) -> tuple[int, bytes]:
        """The newest picture and its position, once that is past `after`."""
        if address not in self._pictures:
            self._start(self._pictures, address, address, _Feed(Viewer.picture, PICTURE_INTERVAL, 1))
        position, (picture,) = await self._pictures[address].after(after)
        return position, picture

    async def sound(self, address: FlowAddress, channel: int, after: int) -> tuple[int, list[Sound]]:
        """The pieces since `after`, and the position of the last."""
        if (key := (address, channel)) not in self._sounds:
            self._start(self._sounds, key, address, _Feed(lambda each: each.sound(channel), SOUND_INTERVAL, SOUND_KEPT))
        return await self._sounds[key].after(after)

    def _start(
        self, feeds: dict[object, _Feed[_Piece]], key: object, address: FlowAddress, feed: _Feed[_Piece]
    ) -> None:
        if len(self._running) >= MOST_FEEDS:
            raise _too_many(f"{MOST_FEEDS} moving pictures and sounds")
        feeds[key] = feed
        self._running.add(task := asyncio.create_task(feed.run(self._runtime, address)))
        task.add_done_callback(self._running.discard)
        task.add_done_callback(lambda _: feeds.pop(key))


def _position() -> int:
    return time.monotonic_ns() // 1000


def _too_many(what: str) -> ApiError:
    return ApiError(429, f"the limit of {what} at a time is reached", headers={"Retry-After": "1"})
