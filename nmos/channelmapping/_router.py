"""The Channel Mapping API's routes."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Path, Response

from ..http import JsonResponse, Router, documented, listing
from ._answers import PARTS, ActiveMap, Io, MapChange
from ._bodies import ActivationPost
from ._model import Input, Output
from ._service import ChannelMap

PATH = "/x-nmos/channelmapping/v1.0"
CONTROL_TYPE = "urn:x-nmos:control:cm-ctrl/v1.0"

_EXAMPLES = {
    "Route now": {"activation": {"mode": "activate_immediate"}, "action": "{example_action}"},
    "Route in two seconds": {
        "activation": {"mode": "activate_scheduled_relative", "requested_time": "2:0"},
        "action": "{example_action}",
    },
}


def router(channels: ChannelMap) -> APIRouter:
    """The routes of IS-08, at `PATH`."""
    routes = Router(tags=["IS-08 channel mapping"])
    listing(routes, "/x-nmos/channelmapping", ["v1.0"])
    listing(routes, PATH, ["inputs", "outputs", "map", "io"])
    listing(routes, f"{PATH}/map", ["activations", "active"])
    for kind, find in (("input", channels.input), ("output", channels.output)):
        listing(routes, f"{PATH}/{kind}s/{{{kind}_id}}", list(PARTS[kind]), find)
        for part in PARTS[kind]:
            _add_part(routes, kind, part, find)

    @routes.get(f"{PATH}/inputs", summary="List the inputs", response_model=list[str])
    async def inputs() -> Response:
        return JsonResponse([f"{id}/" for id in channels.inputs])

    @routes.get(f"{PATH}/outputs", summary="List the outputs", response_model=list[str])
    async def outputs() -> Response:
        return JsonResponse([f"{id}/" for id in channels.outputs])

    @routes.get(f"{PATH}/io", summary="Every input and output, whole", response_model=Io)
    async def io() -> Response:
        return JsonResponse(
            {
                "inputs": {id: each.to_json() for id, each in channels.inputs.items()},
                "outputs": {id: each.to_json() for id, each in channels.outputs.items()},
            }
        )

    @routes.get(f"{PATH}/map/active", summary="The routes of every output", response_model=ActiveMap)
    async def active() -> Response:
        return JsonResponse(channels.active())

    @routes.get(f"{PATH}/map/active/{{output_id}}", summary="The routes of one output", response_model=ActiveMap)
    async def active_output(output_id: str) -> Response:
        return JsonResponse(channels.active(output_id))

    @routes.get(f"{PATH}/map/activations", summary="The scheduled activations", response_model=dict[str, MapChange])
    async def pending() -> Response:
        return JsonResponse(channels.pending())

    @routes.post(
        f"{PATH}/map/activations",
        summary="Change routes",
        response_model=dict[str, MapChange],
        responses={202: {"model": dict[str, MapChange], "description": "Scheduled"}},
        openapi_extra=documented(examples=_EXAMPLES),
    )
    async def activate(change: ActivationPost) -> Response:
        """Channels that the action leaves out keep their routes."""
        status, body = await channels.activate(dict(change))
        return JsonResponse(body, status)

    @routes.get(
        f"{PATH}/map/activations/{{activation_id}}", summary="One scheduled activation", response_model=MapChange
    )
    async def activation(activation_id: str) -> Response:
        return JsonResponse(channels.activation(activation_id))

    @routes.delete(f"{PATH}/map/activations/{{activation_id}}", summary="Cancel an activation", status_code=204)
    async def cancel(activation_id: str) -> Response:
        await channels.cancel(activation_id)
        return Response(status_code=204)

    return routes


def _add_part(routes: APIRouter, kind: str, part: str, find: Callable[[str], Input | Output]) -> None:
    @routes.get(f"{PATH}/{kind}s/{{{kind}_id}}/{part}", summary=f"An {kind}'s {part}", response_model=PARTS[kind][part])
    async def get_part(id: Annotated[str, Path(alias=f"{kind}_id")]) -> Response:
        return JsonResponse(find(id).to_json()["source_id" if part == "sourceid" else part])
