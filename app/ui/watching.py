"""The routes behind the page's cards: what our own nodes say of their ports, and show of their media."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from typing_extensions import TypedDict

from nmos.controller import Controller
from nmos.http import JsonResponse, Router

_AS_THE_NODE = Query(ge=0, description="As in the node's own route.")


class NodeStatus(TypedDict):
    """As the node gave it. The node's own OpenAPI page describes the rest."""

    senders: dict[str, dict[str, Any]]
    receivers: dict[str, dict[str, Any]]
    domains: list[dict[str, Any]]


def router(controller: Controller) -> APIRouter:
    routes, view = Router(prefix="/api/v1", tags=["Controller"]), controller.view

    @routes.get("/nodes/{node_id}/status", summary="The status of one of our own nodes", response_model=NodeStatus)
    async def node_status(node_id: str) -> Response:
        status = await controller.node_status(view.find("node", node_id))
        for port in (*status["senders"].values(), *status["receivers"].values()):
            port["detail"] = view.with_names(str(port.get("detail", "")))
        return JsonResponse(status)

    @routes.get("/sources/{source_id}/channels", summary="The labels of a source's channels", response_model=list[str])
    async def channels(source_id: str) -> Response:
        return JsonResponse([each.get("label", "") for each in view.find("source", source_id).get("channels", ())])

    def add_previews(kind: str) -> None:
        @routes.get(
            f"/{kind}s/{{{kind}_id}}/preview.jpg",
            summary=f"A {kind}'s newest picture",
            response_class=Response,
            responses={200: {"content": {"image/jpeg": {}}}},
        )
        async def preview(
            id: Annotated[str, Path(alias=f"{kind}_id")], after: Annotated[int | None, _AS_THE_NODE] = None
        ) -> Response:
            if after is None:
                return _file("image/jpeg", await controller.preview(kind, view.find(kind, id)))
            return _file("image/jpeg", *await controller.previews.picture(kind, view.find(kind, id), after))

        @routes.get(
            f"/{kind}s/{{audio_{kind}_id}}/preview.wav",
            summary=f"A {kind}'s newest sound",
            response_class=Response,
            responses={200: {"content": {"audio/wav": {}}}},
        )
        async def sound(
            id: Annotated[str, Path(alias=f"audio_{kind}_id")],
            after: Annotated[int, _AS_THE_NODE] = 0,
            channel: Annotated[int, _AS_THE_NODE] = 0,
        ) -> Response:
            return _file("audio/wav", *await controller.previews.sound(kind, view.find(kind, id), after, channel))

    add_previews("sender")
    add_previews("receiver")
    return routes


def _file(media_type: str, content: bytes, position: int | None = None) -> Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    if position is not None:
        headers["Preview-Position"] = str(position)
    return Response(content, media_type=media_type, headers=headers)
