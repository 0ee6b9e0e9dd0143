"""The Connection API's routes."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Response

from .._errors import ApiError
from .._store import Json
from ..http import JsonResponse, Router, documented, listing
from ._answers import PARAMETERS, BulkResult, LegConstraints
from ._bodies import MAX_BULK, ReceiverItem, ReceiverPatch, SenderItem, SenderPatch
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
    """The routes of IS-05, at `PATH`."""
    routes = Router(tags=["IS-05 connection"])
    _add_changes(routes, connections)  # routes are tried in turn, and these are the ones that someone waits for
    for kind in ("sender", "receiver"):
        _add_reads(routes, connections, kind)

    @routes.get(f"{PATH}/single/senders/{{sender_id}}/transportfile", include_in_schema=False)
    async def transport_file(sender_id: str) -> Response:
        connections.active("sender", sender_id)
        raise ApiError(404, "an MXL sender has no transport file")

    listing(routes, "/x-nmos/connection", ["v1.2"])
    listing(routes, PATH, ["bulk", "single"])
    for group in ("bulk", "single"):
        listing(routes, f"{PATH}/{group}", ["senders", "receivers"])
    return routes


def _add_changes(routes: APIRouter, connections: Connections) -> None:
    def known(kind: str) -> Any:
        """A dependency runs before the body is checked, so an unknown id gets 404 whatever was sent."""

        async def check(id: Annotated[str, Path(alias=f"{kind}_id")]) -> str:
            connections.staged(kind, id)
            return id

        return Depends(check)

    async def stage(kind: str, id: str, patch: Json) -> Response:
        status, body = await connections.patch(kind, id, patch)
        return JsonResponse(body, status)

    async def bulk(kind: str, items: Sequence[SenderItem | ReceiverItem]) -> Response:
        if len(items) > MAX_BULK:
            raise ApiError(413, f"{len(items)} items is more than the limit of {MAX_BULK}")
        return JsonResponse(await connections.bulk(kind, [dict(each) for each in items]))

    @routes.patch(f"{PATH}/single/receivers/{{receiver_id}}/staged", **_about_staging("receiver"))
    async def stage_receiver(id: Annotated[str, known("receiver")], patch: ReceiverPatch) -> Response:
        return await stage("receiver", id, dict(patch))

    @routes.patch(f"{PATH}/single/senders/{{sender_id}}/staged", **_about_staging("sender"))
    async def stage_sender(id: Annotated[str, known("sender")], patch: SenderPatch) -> Response:
        return await stage("sender", id, dict(patch))

    @routes.post(f"{PATH}/bulk/receivers", **_about_bulk("receiver"))
    async def bulk_receivers(items: list[ReceiverItem]) -> Response:
        return await bulk("receiver", items)

    @routes.post(f"{PATH}/bulk/senders", **_about_bulk("sender"))
    async def bulk_senders(items: list[SenderItem]) -> Response:
        return await bulk("sender", items)


def _about_staging(kind: str) -> dict[str, Any]:
    examples = {
        "Enable now": _ENABLE[kind],
        "Disable now": {"master_enable": False, "activation": _NOW},
        "Enable in two seconds": _ENABLE[kind] | {"activation": _SOON},
        "Cancel a scheduled activation": {"activation": {"mode": None}},
    }
    return {
        "summary": f"Change a {kind}",
        "description": "An immediate activation answers 200 once it is applied. A scheduled one answers 202.",
        "response_model": PARAMETERS[kind],
        "responses": {202: {"model": PARAMETERS[kind], "description": "Scheduled"}},
        "openapi_extra": documented(examples=examples),
    }


def _about_bulk(kind: str) -> dict[str, Any]:
    return {
        "summary": f"Change several {kind}s",
        "description": "The answer is 200 even if items are refused: read the code of each.",
        "response_model": list[BulkResult],
        "openapi_extra": documented(examples={"Enable now": [{"id": f"{{{kind}_id}}", "params": _ENABLE[kind]}]}),
    }


def _add_reads(routes: APIRouter, connections: Connections, kind: str) -> None:
    one = f"{PATH}/single/{kind}s/{{{kind}_id}}"
    named = Path(alias=f"{kind}_id")

    @routes.get(f"{one}/active", summary=f"What a {kind} is doing", response_model=PARAMETERS[kind])
    async def active(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.active(kind, id))

    @routes.get(f"{one}/staged", summary=f"What a {kind} will do when activated", response_model=PARAMETERS[kind])
    async def staged(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.staged(kind, id))

    @routes.get(f"{one}/constraints", summary=f"The domains that a {kind} can use", response_model=list[LegConstraints])
    async def constraints(id: Annotated[str, named]) -> Response:
        return JsonResponse(connections.constraints(kind, id))

    @routes.get(f"{one}/transporttype", summary=f"A {kind}'s transport", response_model=str)
    async def transport_type(id: Annotated[str, named]) -> Response:
        connections.active(kind, id)
        return JsonResponse(TRANSPORT)

    @routes.get(f"{PATH}/single/{kind}s", summary=f"List the {kind}s", response_model=list[str])
    async def ids() -> Response:
        return JsonResponse([f"{id}/" for id in connections.ids(kind)])

    children = ["constraints", "staged", "active", *(["transportfile"] if kind == "sender" else []), "transporttype"]
    listing(routes, one, children, lambda id: connections.active(kind, id))
