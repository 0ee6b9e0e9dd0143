"""The routes behind the page's panels of functions."""

from collections.abc import Collection
from typing import Any

from fastapi import APIRouter, Response

from nmos.controller import Controller
from nmos.http import JsonResponse, Router

_ONE = "/nodes/{node_id}/functions/{function_name}"


def router(controller: Controller, host_names: Collection[str]) -> APIRouter:
    routes, view = Router(prefix="/api/v1", tags=["Controller"]), controller.view

    @routes.get(_ONE, summary="A function of one of our own nodes", response_model=dict[str, Any])
    async def one(node_id: str, function_name: str) -> Response:
        return JsonResponse(await controller.functions.get(view.find("node", node_id), function_name))

    return routes


def examples(controller: Controller) -> dict[str, object]:
    """A function that exists, with its node."""
    for node, name in controller.functions.all():
        return {"node_id": node["id"], "function_name": name}
    return {}
