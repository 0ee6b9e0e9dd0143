"""The Stream Compatibility Management API's routes."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from .._errors import ApiError
from ..capabilities import FORMAT, META
from ..http import JsonResponse, Router, documented, listing
from ._answers import PROPERTIES, State, SupportedConstraints
from ._bodies import ActiveConstraints
from ._service import Compatibility

PATH = "/x-nmos/streamcompatibility/v1.0"
CONTROL_TYPE = "urn:x-nmos:control:stream-compat/v1.0"

_EXAMPLES = {
    "Keep to the present media type": {
        "constraint_sets": [{META + "label": "example", FORMAT + "media_type": {"enum": ["{example_media_type}"]}}]
    },
}


def router(service: Compatibility) -> APIRouter:
    """The routes of IS-11, at `PATH`."""
    routes = Router(tags=["IS-11 stream compatibility"])
    sender = f"{PATH}/senders/{{sender_id}}"
    listing(routes, "/x-nmos/streamcompatibility", ["v1.0"])
    listing(routes, PATH, ["inputs", "outputs", "senders", "receivers"])
    listing(routes, sender, ["constraints", "inputs", "status"], service.constraints)
    listing(routes, f"{sender}/constraints", ["active", "supported"], service.constraints)
    listing(routes, f"{PATH}/receivers/{{id}}", ["outputs", "status"], partial(service.status, "receiver"))
    listing(routes, f"{PATH}/inputs/{{id}}/edid", ["base", "effective"], partial(service.port, "input"))
    _add_side(routes, service, "sender", "input")
    _add_side(routes, service, "receiver", "output")

    @routes.get(
        f"{sender}/constraints/supported",
        summary="The constraints that a sender understands",
        response_model=SupportedConstraints,
    )
    async def supported(sender_id: str) -> Response:
        return JsonResponse(service.supported(sender_id))

    @routes.get(
        f"{sender}/constraints/active",
        summary="The constraints that a sender keeps to",
        response_model=ActiveConstraints,
    )
    async def active(sender_id: str) -> Response:
        return JsonResponse(service.constraints(sender_id))

    async def known(sender_id: str) -> str:
        """A dependency runs before the body is checked, so an unknown id gets 404 whatever was sent."""
        service.constraints(sender_id)
        return sender_id

    @routes.put(
        f"{sender}/constraints/active",
        summary="Constrain a sender",
        response_model=ActiveConstraints,
        openapi_extra=documented(examples=_EXAMPLES),
    )
    async def constrain(id: Annotated[str, Depends(known)], constraints: ActiveConstraints) -> Response:
        """422 if the sender cannot satisfy the sets. 423 if it is enabled and its format would have to change."""
        return JsonResponse(await service.put_constraints(id, constraints))

    @routes.delete(
        f"{sender}/constraints/active",
        summary="Return a sender to its configured format",
        response_model=ActiveConstraints,
    )
    async def release(sender_id: str) -> Response:
        return JsonResponse(await service.put_constraints(sender_id, {"constraint_sets": []}))

    @routes.api_route(f"{PATH}/inputs/{{id}}/edid/base", methods=["PUT", "DELETE"], include_in_schema=False)
    async def change_edid(id: str) -> Response:
        service.port("input", id)
        raise ApiError(405, "this input has no EDID", headers={"Allow": "GET, HEAD, OPTIONS"})

    return routes


def _add_side(routes: APIRouter, service: Compatibility, kind: str, port: str) -> None:
    named, port_named = Path(alias=f"{kind}_id"), Path(alias=f"is11_{port}_id")
    one, one_port = f"{PATH}/{kind}s/{{{kind}_id}}", f"{PATH}/{port}s/{{is11_{port}_id}}"
    listing(routes, one_port, ["edid", "properties"], partial(service.port, port))

    @routes.get(f"{PATH}/{kind}s", summary=f"List the {kind}s", response_model=list[str])
    async def ids() -> Response:
        return JsonResponse([f"{id}/" for id in service.ids(kind)])

    @routes.get(f"{one}/status", summary=f"A {kind}'s state", response_model=State)
    async def status(id: Annotated[str, named]) -> Response:
        return JsonResponse(service.status(kind, id))

    @routes.get(f"{one}/{port}s", summary=f"A {kind}'s {port}s", response_model=list[str])
    async def ports(id: Annotated[str, named]) -> Response:
        return JsonResponse(service.ports_of(kind, id))

    @routes.get(f"{PATH}/{port}s", summary=f"List the {port}s", response_model=list[str])
    async def port_ids() -> Response:
        return JsonResponse([f"{id}/" for id in service.ids(port)])

    @routes.get(f"{one_port}/properties", summary=f"An {port}'s properties", response_model=PROPERTIES[port])
    async def properties(id: Annotated[str, port_named]) -> Response:
        return JsonResponse(service.port(port, id))

    async def no_edid(id: Annotated[str, port_named]) -> Response:
        service.port(port, id)
        return Response(status_code=204)

    for path in ("edid/base", "edid/effective") if port == "input" else ("edid",):
        routes.add_api_route(f"{one_port}/{path}", no_edid, methods=["GET"], include_in_schema=False)
