"""The event loop that servers run on."""

import asyncio
import socket
from collections.abc import Coroutine
from typing import Any, TypeVar

import uvloop

from nmos.discovery import look_up

T = TypeVar("T")


class _Loop(uvloop.Loop):
    """uvloop looks names up two at a time, with no deadline, and the process cannot exit until it has finished."""

    getaddrinfo = staticmethod(look_up)

    async def create_connection(self, factory: Any, host: Any = None, port: Any = None, **options: Any) -> Any:  # type: ignore[override]
        if host is None:
            return await super().create_connection(factory, **options)
        if options.get("ssl") and options.get("server_hostname") is None:
            options["server_hostname"] = host
        *others, last = await look_up(host, port, family=options.get("family", 0), type=socket.SOCK_STREAM)
        for each in others:
            try:
                return await super().create_connection(factory, each[4][0], port, **options)
            except OSError:
                continue
        return await super().create_connection(factory, last[4][0], port, **options)


def run(main: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=_Loop) as runner:
        return runner.run(main)
