"""`Security` with IS-10 on."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator
from functools import partial

import httpx
from fastapi import FastAPI
from pydantic import SecretStr

from nmos import ApiError, Json
from nmos.authorization import (
    KEYS_PATH,
    Bearer,
    Client,
    Credentials,
    Guard,
    Issuers,
    Sessions,
    Token,
    Tokens,
    Unavailable,
    current_tokens,
)
from nmos.http import is_private

from .. import certificates
from ..config import ClientConfig, ConfigError
from ..network import make_discovery
from ..server import Address, background
from ._lenders import Lenders
from ._roles import Role, Security

log = logging.getLogger("nmos_mxl")

_PROBES = ("/livez", "/readyz")


class Authorized(Security):
    def __init__(self, config: ClientConfig, role: Role, address: Address | None, name: str) -> None:
        super().__init__(config)
        auth = config.auth
        self._role, self._address, self._name = role, address, name
        self._scope = " ".join(auth.scope) or role.scope
        self._http = super().client(5)
        self._issuers = Issuers(auth.issuer, self._http)
        self._certified = certificates.names(config.tls.settings)
        self._lenders = Lenders()
        given = auth.client_key.read_text() if auth.client_key else None
        self._client = Client(
            self._issuers,
            Credentials(auth.client_id, _plain(auth.client_secret), given) if auth.client_id else None,
            describe=self._describe,
            file=auth.client_file or ((folder := getattr(config, "state_dir", None)) and folder / "client.json"),
            initial_token=_plain(auth.initial_token),
        )
        self._own = self._own_tokens()

    def protect(self, application: FastAPI) -> None:
        role, sessions = self._role, None
        open = [*_PROBES, *role.open, *(["/metrics"] if self._config.auth.open_metrics else [])]
        if role.scope:
            application.include_router(self._client.router())
            open.append(KEYS_PATH)
        if role.for_people:
            sessions = Sessions(self._issuers, self._client, self._scope, self._callback)
            application.include_router(sessions.router())
            open += Sessions.PATHS
        Guard(self._issuers, self._names, role.own, open, sessions).protect(application)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        config = self._config
        if self._address is not None and not is_private(self._address.url):
            log.warning("clients will not send tokens to %s, since it is plain HTTP; set tls.cert", self._address.url)
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._http.aclose)
            if self._address is not None or not config.auth.token:
                locator = None
                if not config.auth.issuer:
                    stack.push_async_callback((discovery := make_discovery(config)).close)
                    locator = discovery.browse("auth", "v1.0")
                await stack.enter_async_context(background(partial(self._issuers.run, locator)))
            if self._address is not None and self._own is not None:
                await stack.enter_async_context(background(self._own.run))
            yield

    def client(self, timeout: float) -> httpx.AsyncClient:
        client = super().client(timeout)
        client.auth = Bearer(lambda: self._own or current_tokens.get() or self._lenders.best())
        return client

    async def token(self) -> str:
        assert self._own is not None
        try:
            return (await self._own.get()).text
        except Unavailable as error:
            raise ApiError(502, f"cannot get a token: {error}") from None

    def can_read(self) -> bool:
        return self._lenders.best() is not None

    def borrow(self) -> None:
        if (tokens := current_tokens.get()) is not None:
            self._lenders.add(tokens)

    def status(self) -> Json:
        token = self._own and self._own.latest
        return {
            "audience": self._names(),
            "client_id": token and token.grant.client,
            "problem": self._issuers.problem or (self._own and self._own.problem),
        }

    def _own_tokens(self) -> Tokens | None:
        auth = self._config.auth
        if self._role.for_people or not self._scope:
            return None
        if self._address is None and auth.token is not None:
            try:
                return Tokens(None, Token.of(auth.token.get_secret_value().removeprefix("Bearer ")))
            except Unavailable as error:
                raise ConfigError(f"NMOS_MXL_AUTH__TOKEN: {error}") from None
        if self._address is None and auth.client_id is None:
            raise ConfigError("auth: set NMOS_MXL_AUTH__TOKEN, or NMOS_MXL_AUTH__CLIENT_ID with its secret or key")
        return Tokens(lambda _: self._client.token("client_credentials", scope=self._scope))

    def _names(self) -> list[str]:
        assert self._address is not None
        return self._config.auth.audience or list(dict.fromkeys([*self._address.hosts, *self._certified]))

    def _callback(self) -> str:
        assert self._address is not None
        return self._config.auth.redirect_uri or f"{self._address.url}{Sessions.CALLBACK}"

    def _describe(self) -> Json:
        assert self._address is not None
        url, people = self._address.url, self._role.for_people
        home = self._callback().removesuffix(Sessions.CALLBACK) if people else url
        return {
            "client_name": f"nmos-mxl {self._role.name} {self._name or socket.gethostname()} at {url}",
            "scope": self._scope,
            "grant_types": ["authorization_code", "refresh_token"] if people else ["client_credentials"],
            "response_types": ["code"] if people else [],
            "redirect_uris": [self._callback()] if people else [],
            "jwks_uri": f"{home}{KEYS_PATH}",
        }


def _plain(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()
