"""The System API's one resource."""

from typing import Annotated, Any, NotRequired

from fastapi import APIRouter, Response
from pydantic import Field
from typing_extensions import TypedDict

from ..http import JsonResponse, Router, listing

PATH = "/x-nmos/system/v1.0"


class _Is04(TypedDict):
    heartbeat_interval: Annotated[int, Field(ge=1, le=1000)]


class Global(TypedDict):
    """The global configuration. Only what a node acts on is required, so that a fault in the rest costs nothing."""

    id: str
    version: str
    is04: _Is04
    label: NotRequired[Any]
    description: NotRequired[Any]
    tags: NotRequired[Any]
    ptp: NotRequired[Any]
    syslog: NotRequired[Any]
    syslogv2: NotRequired[Any]


def router(configuration: Global) -> APIRouter:
    """Serves `configuration` as it is at each request."""
    routes = Router(tags=["IS-09 system"])

    @routes.get(f"{PATH}/global", summary="The global configuration", response_model=Global)
    async def read() -> Response:
        return JsonResponse(configuration)

    listing(routes, "/x-nmos/system", ["v1.0"])
    listing(routes, PATH, ["global"])
    return routes
