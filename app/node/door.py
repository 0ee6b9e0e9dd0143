"""Keeping changes out while the node's state is being handed over, or after it has been."""

import asyncio

from starlette.types import ASGIApp, Receive, Scope, Send

from nmos import ApiError
from nmos.http import JsonResponse

_READS = ("GET", "HEAD", "OPTIONS")
_OURS = ("/x-nmos/", "/api/v1/functions/")


class Door:
    """Its `middleware` answers 503 to every change while it is shut."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._inside = 0
        self._empty = asyncio.Event()

    async def shut(self, reason: str) -> None:
        """Returns once the changes that had got in have been answered."""
        self.reason = reason
        while self._inside:
            self._empty.clear()
            await self._empty.wait()

    def open(self) -> None:
        self.reason = None

    def check(self) -> None:
        """For a change that does not come as an HTTP request, and is made with no wait. Raises `ApiError`."""
        if self.reason is not None:
            raise ApiError(503, self.reason)

    def middleware(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            if scope.get("method", "GET") in _READS or not any(each in scope["path"] for each in _OURS):
                return await app(scope, receive, send)
            if self.reason is not None:
                refusal = JsonResponse(ApiError(503, self.reason).body(), 503, {"Retry-After": "1"})
                return await refusal(scope, receive, send)
            self._inside += 1
            try:
                return await app(scope, receive, send)
            finally:
                self._inside -= 1
                self._empty.set()

        return guarded
