"""Looking up host names, so that a resolver that hangs holds up nothing else.

A look-up cannot be interrupted. An event loop's own runs in a small pool, which other work shares and which is waited
for at exit. Here each name gets a thread that nothing waits for.
"""

import asyncio
import contextlib
import socket
import threading
from concurrent.futures import Future
from typing import Any
from urllib.parse import urlsplit

LOOK_UP_TIME = 10.0

_pending: dict[tuple[Any, ...], Future[list[Any]]] = {}


async def look_up(
    host: bytes | str | None,
    port: bytes | str | int | None,
    *,
    family: int = 0,
    type: int = 0,
    proto: int = 0,
    flags: int = 0,
) -> list[Any]:
    """As `loop.getaddrinfo`, with a deadline. Those who ask the same question meanwhile share one answer."""
    with contextlib.suppress(socket.gaierror):
        return socket.getaddrinfo(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)
    question = host, port, family, type, proto, flags
    if (answer := _pending.get(question)) is None:
        answer = _pending[question] = Future()
        answer.set_running_or_notify_cancel()  # so that one who gives up does not cancel it for the rest
        threading.Thread(target=_ask, args=(question, answer), name="look-up", daemon=True).start()
    try:
        async with asyncio.timeout(LOOK_UP_TIME):
            return await asyncio.wrap_future(answer)
    except TimeoutError:
        raise socket.gaierror(socket.EAI_AGAIN, f"the name was not resolved within {LOOK_UP_TIME:g} s") from None


async def is_known(host: str) -> bool:
    """Whether the resolver gives an address for it promptly."""
    try:
        return bool(await asyncio.wait_for(look_up(host, None), 1))
    except (OSError, UnicodeError):
        return False


def _ask(question: tuple[Any, ...], answer: Future[list[Any]]) -> None:
    try:
        answer.set_result(socket.getaddrinfo(*question))
    except Exception as error:
        answer.set_exception(error)
    finally:
        del _pending[question]


async def address_of(url: str, *, bound: str) -> str:
    """An address of the URL's host, in a family that a server bound to `bound` can use. Raises as `look_up` does."""
    family = socket.AF_UNSPEC if ":" in bound else socket.AF_INET
    return str((await look_up(urlsplit(url).hostname, None, family=family))[0][4][0])
