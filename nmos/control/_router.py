"""The WebSocket."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from .._errors import ApiError
from .._grants import Need
from .._tasks import until_one_ends
from ..http import Granted, JsonResponse, Router
from ._session import Session, Sessions

log, audit = logging.getLogger("nmos.control"), logging.getLogger("nmos.audit")

PATH = "/x-nmos/ncp/v1.0"
CONTROL_TYPE = "urn:x-nmos:control:ncp/v1.0"
SEND_TIME = 10.0
_GONE = (WebSocketDisconnect, RuntimeError)  # the second is for sending to a client that has just gone
_POLICY_VIOLATION = 1008
_WATCHING, _CHANGING = Need("ncp", ""), Need("ncp", "", write=True)  # the socket has no paths, so the pattern is `*`


def router(sessions: Sessions, permit: Callable[[], None] | None = None) -> APIRouter:
    """`permit` is called before each command that changes something.

    It may raise `ApiError` to refuse that command: with 401 or 403 as Unauthorized, and with 503 as NotReady.
    """
    routes = Router()

    @routes.websocket(PATH)
    async def control(socket: WebSocket, grant: Granted) -> None:
        def check(change: str) -> None:
            if permit is not None:
                permit()
            if grant is not None:
                verdict = "" if grant.allows(_CHANGING) else "refused "
                audit.info("%sIS-12 %.200s, by %s", verdict, change, grant)
                grant.require(_CHANGING)

        try:
            if grant is not None:
                grant.require(_WATCHING)
            session = sessions.open(check)
        except ApiError as error:
            await socket.send_denial_response(JsonResponse(error.body(), error.status, error.headers))
            return
        try:
            await socket.accept()
            with contextlib.suppress(*_GONE):
                await until_one_ends(_send(session, socket), _listen(session, socket), asyncio.shield(session.ended))
        finally:
            sessions.leave(session)
        if session.ended.done():
            log.info("closed an IS-12 WebSocket: %s", reason := session.ended.result())
            with contextlib.suppress(TimeoutError, *_GONE):
                async with asyncio.timeout(1):
                    await socket.close(_POLICY_VIOLATION, reason[:100])

    return routes


async def _send(session: Session, socket: WebSocket) -> None:
    try:
        while True:
            message = await session.next_message()
            async with asyncio.timeout(SEND_TIME):
                await socket.send_text(message)
    except TimeoutError:
        session.end(f"nothing was read for {SEND_TIME:g} s")


async def _listen(session: Session, socket: WebSocket) -> None:
    while (event := await socket.receive())["type"] != "websocket.disconnect":
        await session.receive(event.get("text") or event.get("bytes") or "")
