"""The controller's user, where IS-10 is on."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Response
from typing_extensions import TypedDict

from nmos import ApiError, Need
from nmos.controller import View
from nmos.http import Granted, JsonResponse, Router

from ..security import Security
from ..server import background


class User(TypedDict):
    name: str
    may_route: bool


def router() -> APIRouter:
    routes = Router(tags=["Controller"])

    @routes.get("/api/v1/user", summary="Who is asking, or null with authorization off", response_model=User | None)
    async def user(grant: Granted) -> Response:
        return JsonResponse(grant and {"name": grant.user, "may_route": grant.allows(Need("connection", None, True))})

    return routes


class ReadingAsUser:
    """A controller has no rights of its own, so it reads the facility only while it has a user's token."""

    def __init__(self, security: Security, view: View) -> None:
        self._security, self._view, self._arrived = security, view, asyncio.Event()

    async def __call__(self) -> None:
        """A dependency of every route. The first user finds that the registry has been read."""
        could = self._security.can_read()
        self._security.borrow()
        if not could and self._security.can_read():
            with contextlib.suppress(ApiError):  # the view says what is wrong
                await self._view.load()
            self._arrived.set()

    async def run(self, *loops: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Keep those going whenever there is a token, until cancelled."""
        while True:
            if not self._security.can_read():
                await self._arrived.wait()
            self._arrived.clear()
            async with background(*loops):
                while self._security.can_read():
                    await asyncio.sleep(1)
            self._view.live = False
