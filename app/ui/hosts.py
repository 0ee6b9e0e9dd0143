"""The route behind the page's view of what crosses between hosts."""

import asyncio
from typing import Any

from fastapi import APIRouter, Response
from typing_extensions import TypedDict

from nmos import Json
from nmos.controller import Controller
from nmos.http import JsonResponse, Router

from ..overview import bridges

_FRESH = 0.9  # seconds for which one reading serves every open page


class BridgeItem(TypedDict):
    """`replicas` are as the bridge's own status has them. One that does not answer has that among its `problems`."""

    id: str
    label: str
    domains: list[str]
    max_mbps: float | None
    sending_mbps: float
    receiving_mbps: float
    replicas: list[dict[str, Any]]
    problems: list[str]


def router(controller: Controller) -> APIRouter:
    routes = Router(prefix="/api/v1", tags=["Controller"])
    latest: tuple[float, asyncio.Task[list[Json]]] | None = None

    @routes.get(
        "/bridges", summary="Each host's bridge, and the replicas that it keeps", response_model=list[BridgeItem]
    )
    async def every() -> Response:
        nonlocal latest
        now = asyncio.get_running_loop().time()
        if latest is None or (latest[1].done() and now > latest[0] + _FRESH):
            latest = now, asyncio.create_task(bridges(controller))
        return JsonResponse(await asyncio.shield(latest[1]))

    return routes
