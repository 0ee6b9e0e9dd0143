"""What each kind of program asks of IS-10, and what it gets while that is off."""

import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

import httpx
from fastapi import FastAPI

from nmos import ApiError, Json, Need

from ..config import ClientConfig


@dataclass(frozen=True)
class Role:
    """`own` gives what a route outside `/x-nmos/` needs, from its path and whether it writes.

    `scope` is what it asks for as a client: for those who sign in if it is `for_people`, and otherwise for itself.
    Anyone may read the `open` paths.
    """

    name: str
    own: Callable[[str, bool], Need]
    scope: str = ""
    for_people: bool = False
    open: tuple[str, ...] = ("/", "/x-nmos")


def _as_a_node(path: str, write: bool) -> Need:
    return Need("connection" if write else "node", path, write)


def _as_a_registry(path: str, write: bool) -> Need:
    return Need("registration" if write else "query", path, write)


def _as_a_controller(path: str, write: bool) -> Need:
    """Which changes a user may make is for each node to say."""
    return Need("connection", None, write) if write else Need("query", path)


_SYSTEM = ("/x-nmos/system", "/x-nmos/system/v1.0", "/x-nmos/system/v1.0/global")  # a node has no token for IS-09
_CONTROLLING = "query node connection channelmapping streamcompatibility ncp configuration"
NODE = Role("node", _as_a_node, "registration")
REGISTRY = Role("registry", _as_a_registry, open=(*NODE.open, *_SYSTEM))
CONTROLLER = Role("controller", _as_a_controller, _CONTROLLING, for_people=True, open=())
COMMAND = Role("command", _as_a_controller, _CONTROLLING)


class Security:
    """This one lets everyone in, and sends no token."""

    def __init__(self, config: ClientConfig) -> None:
        self._config = config

    def protect(self, application: FastAPI) -> None:
        """Guard every route that the application has or will have."""

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keys and tokens are kept fresh within it."""
        yield

    def client(self, timeout: float) -> httpx.AsyncClient:
        """A client for NMOS APIs, which sends the token of whomever it acts for."""
        return self._config.tls.settings.client(timeout)

    async def token(self) -> str:
        """Our own. Raises `ApiError` if there is none to be had."""
        raise ApiError(400, "authorization is off; set NMOS_MXL_AUTH__ISSUER, and a client's id and secret")

    def can_read(self) -> bool:
        """False while a controller has nobody's token to read the registry with."""
        return True

    def borrow(self) -> None:
        """Let a controller go on reading with the token of the request that it is serving."""

    def status(self) -> Json | None:
        return None
