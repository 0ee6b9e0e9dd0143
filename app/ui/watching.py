"""The routes behind the page's cards: what our own nodes say of their ports, and show of their media."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from typing_extensions import TypedDict

from nmos.controller import Controller
from nmos.http import JsonResponse, Router


class NodeStatus(TypedDict):
    """As the node gave it. The node's own OpenAPI page describes the rest."""

    senders: dict[str, dict[str, Any]]
    receivers: dict[str, dict[str, Any]]
    domains: list[dict[str, Any]]


def router(controller: Controller) -> APIRouter:
    routes, view = Router(prefix="/api/v1", tags=["Controller"]), controller.view

    @routes.get("/nodes/{node_id}/status", summary="The status of one of our own nodes", response_model=NodeStatus)
    async def node_status(node_id: str) -> Response:
        return JsonResponse(await controller.node_status(view.find("node", node_id)))

    def add_preview(kind: str) -> None:
        @routes.get(
            f"/{kind}s/{{{kind}_id}}/preview.jpg",
            summary=f"A {kind}'s newest picture",
            response_class=Response,
            responses={200: {"content": {"image/jpeg": {}}}},
        )
        async def preview(id: Annotated[str, Path(alias=f"{kind}_id")]) -> Response:
            headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
            return Response(
                await controller.preview(kind, view.find(kind, id)), media_type="image/jpeg", headers=headers
            )

    add_preview("sender")
    add_preview("receiver")
    return routes
