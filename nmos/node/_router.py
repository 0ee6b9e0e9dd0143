"""The Node API's routes."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from .._errors import ApiError
from .._store import KINDS, ResourceStore
from ..http import JsonResponse, listing

PATH = "/x-nmos/node/v1.3"


def router(store: ResourceStore) -> APIRouter:
    routes = APIRouter(tags=["IS-04 node"])
    listing(routes, "/x-nmos/node", ["v1.3"])
    listing(routes, PATH, ["self", *(f"{kind}s" for kind in KINDS[1:])])

    @routes.get(f"{PATH}/self", summary="This node")
    async def node() -> Response:
        return JsonResponse(next(iter(store.all("node"))))

    for kind in KINDS[1:]:
        _add_routes(routes, store, kind)

    @routes.put(f"{PATH}/receivers/{{receiver_id}}/target", include_in_schema=False)
    async def target(receiver_id: str) -> Response:
        store.get("receiver", receiver_id)
        raise ApiError(501, "/target is deprecated and needs a transport file, which MXL has not; use IS-05")

    return routes


def _add_routes(routes: APIRouter, store: ResourceStore, kind: str) -> None:
    @routes.get(f"{PATH}/{kind}s", summary=f"Every {kind}")
    async def every() -> Response:
        return JsonResponse(store.listing(kind))

    @routes.get(f"{PATH}/{kind}s/{{{kind}_id}}", summary=f"One {kind}")
    async def one(id: Annotated[str, Path(alias=f"{kind}_id")]) -> Response:
        return JsonResponse(store.get(kind, id))
