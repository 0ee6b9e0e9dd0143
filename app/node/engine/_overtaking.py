"""A request to disable a port does not wait long for one that is enabling it."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Iterator

import mxl

from ..graph import Port

_GRACE = 1.0  # seconds, in which an ordinary start is over


class Overtaking:
    def __init__(self) -> None:
        self._waiting: Counter[str] = Counter()
        self._starts: dict[str, asyncio.Timeout] = {}

    @contextlib.contextmanager
    def disabling(self, port_id: str) -> Iterator[None]:
        if (start := self._starts.get(port_id)) is not None and start.when() is None:
            start.reschedule(asyncio.get_running_loop().time() + _GRACE)
        self._waiting[port_id] += 1
        try:
            yield
        finally:
            self._waiting -= Counter([port_id])

    @contextlib.asynccontextmanager
    async def starting(self, port: Port) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(_GRACE if self._waiting[port.id] else None) as self._starts[port.id]:
                yield
        except TimeoutError:
            raise mxl.MxlError(f"{port.role} {port.name} was still starting when it was disabled") from None
        finally:
            del self._starts[port.id]
