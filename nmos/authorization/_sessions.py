"""Signing a person in, by the authorization code grant with PKCE. The browser holds a cookie, and never a token."""

import asyncio
import html
import logging
import secrets
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from fastapi import APIRouter, Request, Response
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, RedirectResponse

from .._errors import ApiError
from .._grants import forbidden
from ..http import Router
from ._bearer import Token, Tokens
from ._client import Client
from ._issuers import Issuers, Unavailable

log = logging.getLogger("nmos.audit")

_SIGN_IN, _SIGN_OUT = "/auth/sign-in", "/auth/sign-out"
_SESSION, _ATTEMPT = "nmos-session", "nmos-sign-in"
_MOST_SESSIONS, _IDLE_TIME, _ATTEMPT_TIME = 1024, 8 * 3600, 600
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="dark light"><title>Sign in</title>
<body style="font: 1.1rem system-ui; max-width: 30rem; margin: 20vh auto; padding: 1rem">
<main><h1>nmos-mxl</h1><p>{}</p><p><a href="{}">Sign in</a></p></main>
"""


@dataclass
class _Session:
    tokens: Tokens
    used: float


class Sessions:
    """`callback` gives the URL at which browsers reach `CALLBACK`, exactly as the client is registered with it."""

    CALLBACK = "/auth/callback"
    PATHS = (_SIGN_IN, CALLBACK, _SIGN_OUT)
    """The routes that must be open."""

    def __init__(self, issuers: Issuers, client: Client, scope: str, callback: Callable[[], str]) -> None:
        self._issuers, self._client, self._scope, self._callback = issuers, client, scope, callback
        self._by_cookie: OrderedDict[str, _Session] = OrderedDict()  # the one that was used last is last

    def router(self) -> APIRouter:
        """The routes of `PATHS`."""
        routes = Router(include_in_schema=False)
        routes.add_api_route(_SIGN_IN, self._begin)
        routes.add_api_route(self.CALLBACK, self._finish)
        routes.add_api_route(_SIGN_OUT, self._end)
        return routes

    async def find(self, request: HTTPConnection) -> tuple[Token, Tokens] | None:
        """Raises `ApiError` if another site is using the cookie, or the session has run out."""
        now, cookie = asyncio.get_running_loop().time(), request.cookies.get(_SESSION, "")
        if (session := self._by_cookie.get(cookie)) is None or now - session.used > _IDLE_TIME:
            return None
        if request.scope.get("method") != "GET" and request.headers.get("origin") != self._origin():
            raise forbidden(f"a session can be used only by pages of {self._origin()}")
        session.used = now
        self._by_cookie.move_to_end(cookie)
        try:
            return await session.tokens.get(), session.tokens
        except Unavailable as error:
            challenge = {"WWW-Authenticate": "Bearer error=invalid_token"}
            raise ApiError(401, f"the session has run out: {error}", headers=challenge) from None

    def page(self, error: ApiError, request: HTTPConnection) -> Response:
        """A refusal for a browser, with a way to sign in."""
        stranger = error.status == 401 and _SESSION not in request.cookies
        text = "This controller is for those who have signed in." if stranger else f"Refused: {error.message}."
        return self._page(text, error.status, error.headers)

    async def _begin(self, request: Request, moved: bool = False) -> Response:
        if not moved and request.headers.get("host", "").lower() != urlsplit(self._callback()).netloc.lower():
            return RedirectResponse(f"{self._home()}{_SIGN_IN}?moved=1", 303)  # a cookie is for one name
        try:
            id, endpoint = await self._client.id(), (await self._issuers.metadata()).get("authorization_endpoint")
            if not isinstance(endpoint, str):
                raise Unavailable("the authorization server has no authorization_endpoint")
        except Unavailable as error:
            return self._page(f"Nobody can sign in now: {error}.", 503)
        # The cookie holds the verifier and the state follows from it, so a stranger's attempt takes no memory here.
        verifier = secrets.token_urlsafe(48)
        challenge = {"code_challenge": create_s256_code_challenge(verifier), "code_challenge_method": "S256"}
        url = prepare_grant_uri(endpoint, id, "code", self._callback(), self._scope, _state(verifier), **challenge)
        return self._with_cookie(RedirectResponse(url, 303), _ATTEMPT, verifier, _ATTEMPT_TIME)

    async def _finish(self, request: Request, state: str = "", code: str = "", error: str = "") -> Response:
        verifier = request.cookies.get(_ATTEMPT, "")
        if not (verifier and verifier.isascii() and secrets.compare_digest(state.encode(), _state(verifier).encode())):
            return self._page("That sign-in was not begun in this browser, or took too long.", 400)
        try:
            if error or not code:
                raise Unavailable(f"the authorization server said {error or 'nothing':.100}")
            token = await self._client.token(
                "authorization_code", code=code, redirect_uri=self._callback(), code_verifier=verifier
            )
        except Unavailable as failure:
            return self._page(f"You were not signed in: {failure}.", 403)
        log.info("signed in: %s", token.grant)
        self._drop(request.cookies.get(_SESSION, ""))
        cookie = secrets.token_urlsafe(32)
        self._by_cookie[cookie] = _Session(Tokens(self._refresh, token), asyncio.get_running_loop().time())
        if len(self._by_cookie) > _MOST_SESSIONS:
            self._drop(next(iter(self._by_cookie)))
        home = self._with_cookie(RedirectResponse(f"{self._home()}/", 303), _ATTEMPT, "", 0)
        return self._with_cookie(home, _SESSION, cookie, None)

    async def _end(self, request: Request) -> Response:
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return self._page("Another site cannot sign you out.", 403)
        self._drop(request.cookies.get(_SESSION, ""))
        return self._with_cookie(self._page("You have signed out of this controller.", 200), _SESSION, "", 0)

    async def _refresh(self, last: Token | None) -> Token:
        if last is None or last.refresh is None:
            raise Unavailable("the authorization server gave no refresh token")
        token = await self._client.token("refresh_token", refresh_token=last.refresh)
        return token if token.refresh else Token.of(token.text, last.refresh)

    def _drop(self, cookie: str) -> None:
        if session := self._by_cookie.pop(cookie, None):
            session.tokens.close()

    def _page(self, text: str, status: int, headers: dict[str, str] | None = None) -> Response:
        return HTMLResponse(_PAGE.format(html.escape(text), html.escape(self._home() + _SIGN_IN)), status, headers)

    def _with_cookie(self, response: Response, name: str, value: str, seconds: int | None) -> Response:
        secure = self._callback().startswith("https:")
        response.set_cookie(name, value, max_age=seconds, secure=secure, httponly=True, samesite="lax")
        return response

    def _home(self) -> str:
        return self._callback().removesuffix(self.CALLBACK)

    def _origin(self) -> str:
        parts = urlsplit(self._callback().lower())
        return f"{parts.scheme}://{parts.netloc.removesuffix(':443' if parts.scheme == 'https' else ':80')}"


def _state(verifier: str) -> str:
    state: str = create_s256_code_challenge(f"state {verifier}")
    return state
