"""The Registration API's routes."""

from collections import Counter
from collections.abc import Callable, Coroutine
from time import monotonic
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from typing_extensions import TypedDict

from .._errors import ApiError
from .._grants import Grant
from .._resources import Resource
from .._shapes import extensible
from .._store import KINDS
from .._time import SECOND, tai_now
from .._urls import prefix_of
from ..http import Granted, JsonResponse, Router, documented, listing
from ._answers import Heartbeat
from ._catalog import Catalog

_EXAMPLE_ID = "0e1c7a52-5b0d-4c53-9d0a-6f1f4f6e2a10"
_EXAMPLE = {
    "type": "node",
    "data": {
        "id": _EXAMPLE_ID,
        "version": "1:0",
        "label": "Example",
        "description": "Expires unless it gets heartbeats",
        "tags": {},
        "href": "http://127.0.0.1:8080/",
        "api": {"versions": ["v1.3"], "endpoints": [{"host": "127.0.0.1", "port": 8080, "protocol": "http"}]},
        "caps": {},
        "services": [],
        "clocks": [],
        "interfaces": [],
    },
}


@extensible
class Registration(TypedDict):
    type: Literal["node", "device", "source", "flow", "sender", "receiver"]
    data: dict[str, Any]


def router(catalog: Catalog, api: str, counts: Counter[str]) -> APIRouter:
    routes = Router(tags=["IS-04 registration"], include_in_schema=api == "v1.3")
    base = f"/x-nmos/registration/{api}"

    @routes.post(f"{base}/health/nodes/{{node_id}}", summary="Heartbeat", response_model=Heartbeat)
    async def heartbeat(node_id: str, grant: Granted) -> Response:
        catalog.check_owner(catalog.registered("node", node_id, api), _client(grant))
        catalog.heartbeat(node_id, tai_now(), monotonic())
        counts["heartbeats"] += 1
        return await health(node_id)

    async def register(body: Registration, request: Request, grant: Granted) -> Response:
        entry, created = catalog.register(body["type"], body["data"], api, tai_now(), monotonic(), _client(grant))
        counts["registrations"] += 1
        location = f"{prefix_of(request.scope)}{base}/resource/{entry.kind}s/{entry.id}"
        return JsonResponse(entry.json, 201 if created else 200, {"Location": location})

    routes.add_api_route(
        f"{base}/resource",
        register,
        methods=["POST"],
        summary="Register or update a resource",
        response_model=Resource,
        responses={201: {"model": Resource, "description": "New"}},
        openapi_extra=documented(examples={"A node": _EXAMPLE}),
        route_class_override=_counting_refusals(routes.route_class, counts),
    )

    @routes.get(
        f"{base}/resource/{{kinds}}/{{resource_id}}", summary="One registered resource", response_model=Resource
    )
    async def show(kinds: str, resource_id: str) -> Response:
        return JsonResponse(catalog.registered(_kind(kinds), resource_id, api).json)

    @routes.delete(
        f"{base}/resource/{{kinds}}/{{resource_id}}", summary="Remove a resource and its children", status_code=204
    )
    async def delete(kinds: str, resource_id: str, grant: Granted) -> Response:
        catalog.check_owner(entry := catalog.registered(_kind(kinds), resource_id, api), _client(grant))
        catalog.delete(entry)
        return Response(status_code=204)

    @routes.get(
        f"{base}/health/nodes/{{node_id}}", summary="The time of a node's last heartbeat", response_model=Heartbeat
    )
    async def health(node_id: str) -> Response:
        catalog.registered("node", node_id, api)
        return JsonResponse({"health": str(catalog.last_heartbeat(node_id) // SECOND)})

    listing(routes, base, ["resource", "health"])
    return routes


def _counting_refusals(route_class: type[APIRoute], counts: Counter[str]) -> type[APIRoute]:
    """The endpoint cannot count them, since a bad body never reaches it."""

    class Counting(route_class):  # type: ignore[valid-type,misc]
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handler: Callable[[Request], Coroutine[Any, Any, Response]] = super().get_route_handler()

            async def handle(request: Request) -> Response:
                try:
                    return await handler(request)
                except (ApiError, RequestValidationError):
                    counts["refusals"] += 1
                    raise

            return handle

    return Counting


def _client(grant: Grant | None) -> str | None:
    return grant.client if grant else None


def _kind(plural: str) -> str:
    if not plural.endswith("s") or plural[:-1] not in KINDS:
        raise ApiError(404, f"there is no resource type {plural:.80}")
    return plural[:-1]
