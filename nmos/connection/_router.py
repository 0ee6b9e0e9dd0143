"""The Connection API's routes."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from .._errors import ApiError
from ..http import JsonResponse, documented, listing, read_json
from ._bodies import BULKS, MAX_BULK, PATCHES, Bulk
from ._endpoint import TRANSPORT
from ._service import Connections

PATH = "/x-nmos/connection/v1.2"
CONTROL_TYPE = "urn:x-nmos:control:sr-ctrl/v1.2"

_NOW = {"mode": "activate_immediate"}
_ENABLE = {
    "sender": {
        "master_enable": True,
        "transport_params": [{"mxl_domain_id": "auto", "mxl_flow_id": "auto"}],
        "activation": _NOW,
    },
    "receiver": {
        "sender_id": "{example_sender_id}",
        "master_enable": True,
        "transport_params": [{"mxl_domain_id": "{example_domain_id}", "mxl_flow_id": "{example_flow_id}"}],
        "activation": _NOW,
    },
}
_SOON = {"mode": "activate_scheduled_relative", "requested_time": "2:0"}


def router(connections: Connections) -> APIRouter:
    routes = APIRouter(tags=["IS-05 connection"])
    listing(routes, "/x-nmos/connection", ["v1.2"])
    listing(routes, PATH, ["bulk", "single"])
    for group in ("bulk", "single"):
        listing(routes, f"{PATH}/{group}", ["senders", "receivers"])
    for kind in ("sender", "receiver"):
        _add_routes(routes, connections, kind)

    @routes.get(f"{PATH}/single/senders/{{sender_id}}/transportfile", include_in_schema=False)
    async def transport_file(sender_id: str) -> Response:
        connections.active("sender", sender_id)
        raise ApiError(404, "an MXL sender has no transport file")

    return routes


def _add_routes(routes: APIRouter, connections: Connections, kind: str) -> None:
    one = f"{PATH}/single/{kind}s/{{{kind}_id}}"
    named = Path(alias=f"{kind}_id")
    examples = {
        "Enable now": _ENABLE[kind],
        "Disable now": {"master_enable": False, "activation": _NOW},
        "Enable in two seconds": _ENABLE[kind] | {"activation": _SOON},
        "Cancel a scheduled activation": {"activation": {"mode": None}},
    }
    children = ["constraints", "staged", "active", *(["transportfile"] if kind == "sender" else []), "transporttype"]
    listing(routes, one, children, lambda id: connections.active(kind, id))

    @routes.get(f"{PATH}/single/{kind}s", summary=f"List the {kind}s")
    async def ids() -> Response:
        return JsonResponse([f"{id}/" for id in connections.ids(kind)])

    @routes.get(f"{one}/constraints", summary=f"The domains that a {kind} can use")
    async def constraints(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.constraints(kind, id))

    @routes.get(f"{one}/active", summary=f"What a {kind} is doing")
    async def active(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.active(kind, id))

    @routes.get(f"{one}/staged", summary=f"What a {kind} will do when activated")
    async def staged(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.staged(kind, id))

    @routes.patch(f"{one}/staged", summary=f"Change a {kind}", openapi_extra=documented(PATCHES[kind], examples))
    async def stage(id: Annotated[str, named], request: Request) -> Response:
        """An immediate activation answers 200 once it is applied. A scheduled one answers 202."""
        status, body = await connections.patch(kind, id, await read_json(request))
        return JsonResponse(body, status)

    @routes.get(f"{one}/transporttype", summary=f"A {kind}'s transport")
    async def transport_type(id: Annotated[str, named]) -> Response:
        connections.active(kind, id)
        return JsonResponse(TRANSPORT)

    salvo = {"Enable now": [{"id": f"{{{kind}_id}}", "params": _ENABLE[kind]}]}

    @routes.post(
        f"{PATH}/bulk/{kind}s", summary=f"Change several {kind}s", openapi_extra=documented(BULKS[kind], salvo)
    )
    async def bulk(request: Request) -> Response:
        """The answer is 200 even if items are refused: read the code of each."""
        items = await read_json(request, Bulk)
        if len(items) > MAX_BULK:
            raise ApiError(413, f"{len(items)} items is more than the limit of {MAX_BULK}")
        return JsonResponse(await connections.bulk(kind, items))
