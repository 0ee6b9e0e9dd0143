"""Checking every request that a server gets."""

import asyncio
import contextlib
import logging
import posixpath
import re
import time
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from functools import partial
from importlib import resources

from fastapi import FastAPI
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, Response
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .._errors import ApiError
from .._grants import EXPIRED, Grant, Need, current_grant, forbidden
from .._store import Json
from ..http import JsonResponse
from ._bearer import Token, Tokens
from ._issuers import Issuers
from ._sessions import Sessions

log = logging.getLogger("nmos.audit")

current_tokens: ContextVar[Tokens | None] = ContextVar("tokens", default=None)
"""Those of the request being served, for a controller to act with."""

_READS = ("GET", "HEAD", "OPTIONS")
_NMOS = re.compile(r"/+x-nmos/+([^/]+)(?:/+[^/]+/+([^/].*?)/*|/+[^/]+/*|/*)", re.DOTALL)
_HEARTBEAT = re.compile(r"/x-nmos/registration/[^/]+/health/")
_SCHEME = "IS-10"


class Guard:
    """Lets in only requests whose token is genuine, is for one of the host `names`, and allows what they ask.

    `own` gives the need of a path that is no NMOS API. The `open` paths may be read by anyone. With `sessions`, a
    browser's cookie stands for a token.
    """

    def __init__(
        self,
        issuers: Issuers,
        names: Callable[[], Collection[str]],
        own: Callable[[str, bool], Need],
        open: Collection[str] = ("/", "/x-nmos"),
        sessions: Sessions | None = None,
    ) -> None:
        self._issuers, self._names, self._own, self._open, self._sessions = issuers, names, own, open, sessions

    def protect(self, application: FastAPI) -> None:
        """It is middleware, since a dependency runs only after the body is read, and never in a mounted application."""
        described = application.openapi
        application.openapi = lambda: self._describe(described())  # type: ignore[method-assign]
        application.add_middleware(lambda app: partial(self._serve, application, app))

    async def _serve(self, application: FastAPI, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or self._is_open(application, request := HTTPConnection(scope)):
            with _serving(None, None):
                return await app(scope, receive, send)
        method, path, grant = scope.get("method", "WebSocket"), _path_of(scope), None
        try:
            text, tokens = await self._token_of(request)
            grant = await self._issuers.verify(text, time.time())
            self._admit(grant, method, path)
        except ApiError as error:
            log.info("refused %s %.200s, by %s: %s", method, path, grant or _address(request), error.message)
            return await self._refusal(error, request, path == application.docs_url)(scope, receive, send)
        with _serving(grant, tokens or Tokens(None, Token(text, grant, time.time()))):
            if scope["type"] == "websocket":
                log.info("WebSocket %.200s, by %s", path, grant)
                return await _until_expiry(app, scope, receive, send, grant)
            return await app(scope, receive, _logging(send, method, path, grant))

    def _is_open(self, application: FastAPI, request: HTTPConnection) -> bool:
        """A browser's preflight has no token. It gets in only where no route, but the application itself, answers."""
        scope = request.scope
        if scope.get("method") == "OPTIONS" and "access-control-request-method" in request.headers:
            return not any(route.matches(scope)[0] is Match.FULL for route in application.routes)
        return scope.get("method") in _READS and (_path_of(scope).rstrip("/") or "/") in self._open

    async def _token_of(self, request: HTTPConnection) -> tuple[str, Tokens | None]:
        scheme, _, text = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and text.strip():
            return text.strip(), None
        if request.scope["type"] == "websocket" and (text := request.query_params.get("access_token", "")):
            return text, None
        if self._sessions is not None and (session := await self._sessions.find(request)):
            return session[0].text, session[1]
        raise ApiError(
            401,
            "this needs an access token, sent as Authorization: Bearer TOKEN",
            headers={"WWW-Authenticate": 'Bearer realm="NMOS"'},
        )

    def _admit(self, grant: Grant, method: str, path: str) -> None:
        if not any(map(grant.is_for, names := self._names())):
            raise forbidden(f"the token's audience does not include this server, which is {' or '.join(names)}")
        # A route may take `..` as it comes, or resolve it, so both must be allowed.
        for each in {path, posixpath.normpath(path)} if "/." in path else (path,):
            grant.require(self._need(method, each))

    def _need(self, method: str, path: str) -> Need:
        write = method not in _READS and method != "WebSocket"
        if (found := _NMOS.fullmatch(path)) is None:
            return self._own(path.strip("/"), write)
        # BCP-003-02: a WebSocket is judged by what it gives and not by its address, so its route asks for the rest.
        return Need(found[1], None if method == "WebSocket" else found[2] or ("" if write else None), write)

    def _refusal(self, error: ApiError, request: HTTPConnection, is_docs: bool) -> Response:
        """A person who opens a page is shown how to get in."""
        if request.scope.get("method") == "GET" and "text/html" in request.headers.get("accept", ""):
            if self._sessions is not None:
                return self._sessions.page(error, request)
            if is_docs:
                page = (resources.files(__package__) / "static" / "docs.html").read_text()
                return HTMLResponse(page, error.status, error.headers)
        return JsonResponse(error.body(), error.status, error.headers)

    def _describe(self, document: Json) -> Json:
        scheme = {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}
        document.setdefault("components", {}).setdefault("securitySchemes", {})[_SCHEME] = scheme
        for path in document["paths"].keys() & self._open:
            document["paths"][path].get("get", {})["security"] = []
        return document | {"security": [{_SCHEME: []}]}


def _path_of(scope: Scope) -> str:
    """As the application's router sees it."""
    path: str = scope["path"]
    root = scope.get("root_path", "")
    return path[len(root) :] if path.startswith(f"{root}/") else path


def _address(request: HTTPConnection) -> str:
    return request.client.host if request.client else "an unknown client"


@contextlib.contextmanager
def _serving(grant: Grant | None, tokens: Tokens | None) -> Iterator[None]:
    marks = current_grant.set(grant), current_tokens.set(tokens)
    try:
        yield
    finally:
        current_grant.reset(marks[0])
        current_tokens.reset(marks[1])


def _logging(send: Send, method: str, path: str, grant: Grant) -> Send:
    level = logging.DEBUG if method in _READS or _HEARTBEAT.match(path) else logging.INFO

    async def logged(message: Message) -> None:
        if message["type"] == "http.response.start":
            log.log(level, "%s %.200s, by %s: %d", method, path, grant, message["status"])
        await send(message)

    return logged if log.isEnabledFor(level) else send


async def _until_expiry(app: ASGIApp, scope: Scope, receive: Receive, send: Send, grant: Grant) -> None:
    try:
        async with asyncio.timeout(grant.expires - time.time()) as life:
            await app(scope, receive, send)
    except TimeoutError:
        if not life.expired():
            raise
        with contextlib.suppress(RuntimeError, OSError):  # it may have just been closed
            await send({"type": "websocket.close", "code": 1008, "reason": EXPIRED})
