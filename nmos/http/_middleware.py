"""What NMOS adds to every request and answer, as ASGI middleware."""

import logging

from starlette.routing import Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ._paths import declared_spelling, serves
from ._refusals import REFUSALS

log = logging.getLogger("nmos.http")

CORS = [(b"access-control-allow-origin", b"*"), (b"access-control-expose-headers", b"*")]
HSTS = [(b"strict-transport-security", b"max-age=31536000")]


class Respell:
    """Puts a request as its route expects it: the path as it was declared, and HEAD as a GET whose body is dropped."""

    def __init__(self, app: ASGIApp, router: Router) -> None:
        self.app, self._router = app, router

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            scope = declared_spelling(self._router, scope)
        if scope.get("method") == "HEAD" and not serves(self._router, scope, "HEAD"):
            send = _without_body(send)
            if serves(self._router, scope, "GET"):
                scope = {**scope, "method": "GET"}
        await self.app(scope, receive, send)


class Finish:
    """Adds headers to every answer, a 500 included, and logs the cause of that."""

    def __init__(self, app: ASGIApp, headers: list[tuple[bytes, bytes]]) -> None:
        self.app, self._headers = app, headers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answered = False

        async def send_with_headers(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), *self._headers]}
            elif message["type"] == "http.response.body":
                answered = not message.get("more_body")
            await send(message)

        try:
            await self.app(scope, receive, send_with_headers)
        except Exception as error:
            # FastAPI raises again once it has answered, and the server would then drop a connection that is sound.
            if not answered:
                raise
            if not isinstance(error, REFUSALS):
                log.exception("%s %s failed", scope["method"], scope["path"])


def _without_body(send: Send) -> Send:
    async def send_head(message: Message) -> None:
        await send({**message, "body": b""} if message["type"] == "http.response.body" else message)

    return send_head
