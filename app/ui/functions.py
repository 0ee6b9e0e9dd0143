"""The routes behind the page's panels of functions."""

import asyncio
import time
from collections.abc import Collection
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from nmos import ApiError, Json, parse_time, tai_now, tai_offset
from nmos.controller import Controller
from nmos.http import JsonResponse, Router, documented

from .api import same_origin

_ALL = "/nodes/{node_id}/functions"
_ONE = f"{_ALL}/{{function_name}}"
_MOST = 64  # functions in one request


class FunctionChange(BaseModel):
    """With neither `delay` nor `utc`, the values change on the next grain."""

    model_config = ConfigDict(extra="forbid", strict=True)
    parameters: dict[str, Any]
    delay: float = Field(0, ge=0, le=86_400, description="Seconds from now.")
    utc: int | None = Field(None, ge=0, lt=2**33, description="Seconds since 1970, in place of a delay.")
    ramp_ms: float = Field(0, ge=0, le=86_400_000)

    def at(self) -> int | None:
        """In TAI."""
        if self.utc is None:
            return tai_now() + round(self.delay * 1e9) if self.delay else None
        if self.delay:
            raise ApiError(400, "give a delay or a time, not both")
        if self.utc < time.time():
            raise ApiError(400, "that time has passed")
        return (self.utc + tai_offset(self.utc)) * 10**9


def router(controller: Controller, host_names: Collection[str]) -> APIRouter:
    routes, view, functions = Router(prefix="/api/v1", tags=["Controller"]), controller.view, controller.functions
    own_page_only = [same_origin(host_names)]

    @routes.get(_ALL, summary="The named functions of one of our own nodes", response_model=dict[str, dict[str, Any]])
    async def some(node_id: str, name: Annotated[list[str], Query(max_length=_MOST, default_factory=list)]) -> Response:
        """Each is as its node gave it, and each of its pending changes also has the seconds that are `left`."""
        node = view.find("node", node_id)
        reports = await asyncio.gather(*(functions.get(node, each) for each in name))
        return JsonResponse(dict(zip(name, map(_counted_down, reports), strict=True)))

    @routes.post(
        _ONE,
        summary="Change a function's parameters",
        response_model=dict[str, Any],
        dependencies=own_page_only,
        openapi_extra=documented(examples={"No change": {"parameters": {}}}),
    )
    async def change(node_id: str, function_name: str, body: FunctionChange) -> Response:
        node = view.find("node", node_id)
        report = await functions.set(node, function_name, body.parameters, at=body.at(), ramp_ms=body.ramp_ms)
        return JsonResponse(_counted_down(report))

    @routes.post(
        f"{_ONE}/cancel",
        summary="Call off a function's scheduled changes",
        response_model=dict[str, Any],
        dependencies=own_page_only,
    )
    async def cancel(node_id: str, function_name: str) -> Response:
        return JsonResponse(_counted_down(await functions.cancel(view.find("node", node_id), function_name)))

    return routes


def examples(controller: Controller) -> dict[str, object]:
    """A function that exists, with its node."""
    for node, name in controller.functions.all():
        return {"node_id": node["id"], "function_name": name}
    return {}


def _counted_down(report: Json) -> Json:
    """The browser's clock may be wrong, and knows nothing of TAI."""
    now = tai_now()
    pending = [each | {"left": (parse_time(each["at"]) - now) / 1e9} for each in report.get("pending", ())]
    return report | {"pending": pending}
