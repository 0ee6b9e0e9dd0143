"""The routes behind the page. The browser never calls a node: it may well not be able to reach one."""

import ipaddress
from collections.abc import Collection
from dataclasses import asdict
from typing import Annotated, Any, NotRequired
from urllib.parse import urlsplit

import orjson
from fastapi import APIRouter, Request, Response, params
from pydantic import Field
from typing_extensions import TypedDict

from nmos import ApiError, Json, closed, format_time, parse_time, tai_now
from nmos.controller import Controller, Health, Salvo, Salvos
from nmos.http import JsonResponse, Router, documented

from ..overview import fits, overview
from . import answers

_MOST = Field(min_length=1, max_length=1024)


class _When(TypedDict, total=False):
    at: Annotated[str, Field(pattern=r"^[0-9]{1,20}:[0-9]{1,20}$")]
    delay: Annotated[float, Field(ge=0, le=86_400)]


@closed
class Route(TypedDict):
    sender: str
    receiver: str


@closed
class Connect(_When):
    routes: Annotated[list[Route], _MOST]
    negotiate: NotRequired[bool]
    favoured: NotRequired[str]
    replicated: NotRequired[bool]
    group: NotRequired[bool]


@closed
class Disconnect(_When):
    receivers: Annotated[list[str], _MOST]
    group: NotRequired[bool]


@closed
class Cancel(TypedDict):
    receivers: Annotated[list[str], _MOST]
    group: NotRequired[bool]


@closed
class Recall(_When):
    salvo: Any
    ramp_ms: NotRequired[Annotated[float, Field(ge=0, le=3_600_000)]]
    every_route: NotRequired[bool]
    dry_run: NotRequired[bool]


@closed
class Remap(_When):
    action: dict[str, dict[str, Any]]


def router(controller: Controller, health: Health, host_names: Collection[str]) -> APIRouter:
    routes, view = Router(prefix="/api/v1", tags=["Controller"]), controller.view
    started, latest = tai_now(), ("", b"")
    own_page_only, groups, salvos = [same_origin(host_names)], controller.groups, Salvos(controller)

    def receivers_of(body: Disconnect | Cancel) -> list[Json]:
        found = [view.find("receiver", each) for each in body["receivers"]]
        return groups.with_companions("receiver", found) if body.get("group") else found

    @routes.get("/time", summary="The controller's clock", response_model=answers.Time)
    async def time() -> Response:
        return JsonResponse({"now": format_time(tai_now())}, headers={"Cache-Control": "no-store"})

    @routes.get(
        "/overview",
        summary="Every node, sender and receiver, and which fit which",
        response_model=answers.Overview,
        responses={304: {"description": "Unchanged since the ETag in If-None-Match"}},
    )
    async def everything(request: Request) -> Response:
        nonlocal latest
        tag = f'"{started}-{view.revision}-{health.revision}"'
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers={"ETag": tag})
        if latest[0] != tag:
            state = {"live": view.live, "problem": view.problem}
            latest = tag, orjson.dumps(overview(controller, health) | fits(controller) | state)
        return JsonResponse(latest[1], headers={"ETag": tag, "Cache-Control": "no-cache"})

    @routes.post(
        "/connect",
        summary="Connect senders to receivers, as one salvo",
        response_model=answers.Outcome,
        dependencies=own_page_only,
        openapi_extra=documented(
            examples={"Now": {"routes": [{"sender": "{sender_id}", "receiver": "{receiver_id}"}]}}
        ),
    )
    async def connect(body: Connect) -> Response:
        """Senders and receivers go by id or label. `at` is a TAI time, and `delay` is seconds from now.

        With `group`, the rest of each pair's groups are connected too, all on the same grain.
        """
        asked = [
            (view.find("sender", each["sender"]), view.find("receiver", each["receiver"])) for each in body["routes"]
        ]
        pairs = [each for pair in asked for each in groups.routes(*pair)] if body.get("group") else asked
        outcome = await controller.connect(
            pairs,
            together=body.get("group", False) and len(pairs) > 1,
            at=_time(body),
            negotiate=body.get("negotiate", False),
            favoured=view.find("receiver", body["favoured"]) if "favoured" in body else None,
            replicated=body.get("replicated", False),
        )
        return JsonResponse(asdict(outcome))

    @routes.post(
        "/disconnect",
        summary="Disable receivers",
        response_model=answers.Outcome,
        dependencies=own_page_only,
        openapi_extra=documented(examples={"Now": {"receivers": ["{receiver_id}"]}}),
    )
    async def disconnect(body: Disconnect) -> Response:
        return JsonResponse(asdict(await controller.disconnect(receivers_of(body), at=_time(body))))

    @routes.post(
        "/cancel",
        summary="Call off what is scheduled on receivers",
        response_model=answers.Outcome,
        dependencies=own_page_only,
        openapi_extra=documented(examples={"One": {"receivers": ["{receiver_id}"]}}),
    )
    async def cancel(body: Cancel) -> Response:
        return JsonResponse(asdict(await controller.cancel(receivers_of(body))))

    @routes.get("/salvo", summary="Every route and parameter, as a salvo", response_model=Salvo)
    async def salvo() -> Response:
        return JsonResponse(await salvos.save(health.connections()), headers={"Cache-Control": "no-store"})

    @routes.post(
        "/recall",
        summary="Put a salvo into effect, all at one time",
        response_model=answers.Outcome,
        dependencies=own_page_only,
        openapi_extra=documented(examples={"One route": {"salvo": {"routes": {"{receiver_id}": "{sender_id}"}}}}),
    )
    async def recall(body: Recall) -> Response:
        """`salvo` is what `/salvo` gave, or an answer's `undo`. `every_route` also makes those that seem to be so."""
        outcome = await salvos.recall(
            body["salvo"],
            at=_time(body),
            ramp_ms=body.get("ramp_ms", 0),
            every_route=body.get("every_route", False),
            dry_run=body.get("dry_run", False),
        )
        return JsonResponse(asdict(outcome))

    @routes.get(
        "/devices/{device_id}/map",
        summary="A device's IS-08 inputs, outputs and routes",
        response_model=answers.ChannelMap,
    )
    async def channel_map(device_id: str) -> Response:
        return JsonResponse(await controller.channel_map(view.find("device", device_id)))

    @routes.post(
        "/devices/{device_id}/map",
        summary="Change a device's IS-08 routes",
        response_model=dict[str, dict[str, Any]],
        dependencies=own_page_only,
        openapi_extra=documented(examples={"No change": {"action": {}}}),
    )
    async def remap(device_id: str, body: Remap) -> Response:
        return JsonResponse(
            await controller.map_channels(view.find("device", device_id), body["action"], at=_time(body))
        )

    return routes


def examples(controller: Controller) -> dict[str, object]:
    """A video route that is in place, if there is one, so that trying the example changes nothing."""
    view = controller.view
    found: dict[str, object] = {f"{kind}_id": id for kind in view.resources for id in list(view.resources[kind])[:1]}
    for receiver in view.resources["receiver"].values():
        if receiver["format"].endswith(":video") and view.get("sender", receiver["subscription"]["sender_id"]):
            return found | {"receiver_id": receiver["id"], "sender_id": receiver["subscription"]["sender_id"]}
    return found


def _time(body: _When) -> int | None:
    if "at" in body:
        return parse_time(body["at"])
    return tai_now() + round(body["delay"] * 1e9) if body.get("delay") else None


def same_origin(host_names: Collection[str]) -> params.Depends:
    """The dependency of every route that changes something."""

    async def check(request: Request) -> None:
        _check_origin(request, host_names)

    return params.Depends(check)


def _check_origin(request: Request, host_names: Collection[str]) -> None:
    """A browser always says where a POST comes from. Other clients say nothing, and no other site can drive them."""
    origin, host = request.headers.get("origin"), request.headers.get("host", "")
    if request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none") or (
        origin is not None and origin.partition("://")[2].lower() != host.lower()
    ):
        raise ApiError(403, "changes are accepted only from the controller's own page")
    if origin is not None and not _is_ours(host, host_names):
        # Anyone can point a name of their own at this address, and would then be of the same origin.
        raise ApiError(
            403, f"{host!r:.80} is not a known name of this controller; add it to NMOS_MXL_CONTROLLER__ALLOWED_HOSTS"
        )


def _is_ours(host: str, names: Collection[str]) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in names or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
