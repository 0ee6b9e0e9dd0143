"""The Node API's routes."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from .._errors import ApiError
from .._resources import SHAPES, Node
from .._shapes import list_of
from .._store import KINDS, ResourceStore
from ..http import JsonResponse, Router, listing

PATH = "/x-nmos/node/v1.3"


def router(store: ResourceStore) -> APIRouter:
    """The routes of the IS-04 Node API, at `PATH`."""
    routes = Router(tags=["IS-04 node"])
    for kind in ("sender", "receiver", "flow", "source", "device"):  # routes are tried in turn: the busiest first
        _add_routes(routes, store, kind)

    @routes.get(f"{PATH}/self", summary="This node", response_model=Node)
    async def node() -> Response:
        return JsonResponse(next(iter(store.all("node"))))

    @routes.put(f"{PATH}/receivers/{{receiver_id}}/target", include_in_schema=False)
    async def target(receiver_id: str) -> Response:
        store.get("receiver", receiver_id)
        raise ApiError(501, "/target is deprecated and needs a transport file, which MXL has not; use IS-05")

    listing(routes, "/x-nmos/node", ["v1.3"])
    listing(routes, PATH, ["self", *(f"{kind}s" for kind in KINDS[1:])])
    return routes


def _add_routes(routes: APIRouter, store: ResourceStore, kind: str) -> None:
    @routes.get(f"{PATH}/{kind}s", summary=f"Every {kind}", response_model=list_of(SHAPES[kind]))
    async def every() -> Response:
        return JsonResponse(store.listing(kind))

    @routes.get(f"{PATH}/{kind}s/{{{kind}_id}}", summary=f"One {kind}", response_model=SHAPES[kind])
    async def one(id: Annotated[str, Path(alias=f"{kind}_id")]) -> Response:
        return JsonResponse(store.get(kind, id))
