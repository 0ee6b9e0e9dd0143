"""What a node says of itself: status, previews and metrics."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Path, Response
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

import mxl
from mxl._workers import FlowAddress, Pool
from nmos import ApiError, Json
from nmos.http import JsonResponse, listing
from nmos.node import Registration

from .ends import End, refusals
from .media import Media

PREVIEW_INTERVAL = 0.2  # seconds for which a picture is served again
MOST_PREVIEWS = 16  # of different flows, being made or waiting to be


def end_status(end: End) -> Json:
    status, address = end.status(), end.address
    return {
        "id": end.id,
        "state": status.state,
        "detail": status.detail,
        "count": status.count,
        "lost": status.lost,
        "lag_ms": None if status.lag_ns is None else round(status.lag_ns / 1e6, 1),
        "format": str(status.definition.format) if status.definition else None,
        "domain_id": address and address.domain.id,
        "flow_id": address and address.flow_id,
        "pid": status.pid,
        "restarts": status.restarts,
        "inputs": {name: asdict(each) for name, each in status.inputs.items()},
        **status.measurements,
    }


class _Previews:
    """However many ask, each flow gets one picture an interval, and one is made at a time."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._turn = asyncio.Lock()
        self._pictures: dict[FlowAddress, asyncio.Task[bytes]] = {}

    async def get(self, address: FlowAddress) -> bytes:
        if address not in self._pictures:
            if sum(not each.done() for each in self._pictures.values()) >= MOST_PREVIEWS:
                raise ApiError(
                    429, f"the limit of {MOST_PREVIEWS} previews at a time is reached", headers={"Retry-After": "1"}
                )
            self._pictures[address] = asyncio.create_task(self._make(address))
        return await asyncio.shield(self._pictures[address])

    async def _make(self, address: FlowAddress) -> bytes:
        try:
            async with self._turn:
                with refusals():
                    try:
                        return await self._pool.preview(address)
                    except (mxl.FlowNotFound, mxl.NotReady, mxl.FlowIncompatible, mxl.FlowDamaged) as error:
                        raise ApiError(404, f"there is no picture: {error}") from None
        finally:
            asyncio.get_running_loop().call_later(PREVIEW_INTERVAL, self._pictures.pop, address)


def router(media: Media, status: Callable[[], Json]) -> APIRouter:
    routes, previews = APIRouter(tags=["Status"]), _Previews(media.pool)
    listing(routes, "/api", ["v1"])
    listing(routes, "/api/v1", ["status"])

    @routes.get("/api/v1/status", summary="The state of every sender and receiver, and of the node")
    async def whole() -> Response:
        return JsonResponse(status())

    def add_preview(kind: str) -> None:
        @routes.get(
            f"/api/v1/{kind}s/{{{kind}_name}}/preview.jpg",
            summary=f"The newest picture of a {kind}, by its name or id",
            response_class=Response,
            responses={200: {"content": {"image/jpeg": {}}}},
        )
        async def preview(name: Annotated[str, Path(alias=f"{kind}_name")]) -> Response:
            end = (media.senders if kind == "sender" else media.receivers).get(name) or media.managed.get(name)
            if end is None or end.kind != kind:
                raise ApiError(404, f"this node has no {kind} {name!r:.80}")
            if (address := end.address) is None:
                raise ApiError(404, f"there is no picture: {kind} {end.name} is {end.status().state}")
            return Response(await previews.get(address), media_type="image/jpeg", headers={"Cache-Control": "no-store"})

    add_preview("sender")
    add_preview("receiver")
    return routes


def metrics(media: Media, registration: Registration) -> Sequence[Metric]:
    labels = ["kind", "name"]
    count = CounterMetricFamily("nmos_mxl_grains", "Grains, or samples per channel, written or read", labels=labels)
    lost = CounterMetricFamily("nmos_mxl_lost", "Grains, or samples per channel, skipped or missed", labels=labels)
    restarts = CounterMetricFamily("nmos_mxl_worker_restarts", "Restarts of the worker process", labels=labels)
    lag = GaugeMetricFamily("nmos_mxl_lag_seconds", "How far the flow's head is behind the clock", labels=labels)
    state = GaugeMetricFamily("nmos_mxl_state", "1 for the present state", labels=[*labels, "state"])
    for end in media.managed.values():
        status, who = end.status(), [end.kind, end.name]
        for family, value in ((count, status.count), (lost, status.lost), (restarts, status.restarts)):
            family.add_metric(who, value)
        state.add_metric([*who, status.state], 1)
        if status.lag_ns is not None:
            lag.add_metric(who, status.lag_ns / 1e9)
    activations = CounterMetricFamily("nmos_mxl_activations", "IS-05 and IS-08 activations", labels=["kind", "result"])
    for kind in ("sender", "receiver"):
        for succeeded in (True, False):
            activations.add_metric(
                [kind, "applied" if succeeded else "refused"], media.connections.outcomes[kind, succeeded]
            )
    activations.add_metric(["channel_map", "applied"], media.channel_map.activation_count)
    return [
        *(count, lost, restarts, lag, state, activations),
        GaugeMetricFamily("nmos_mxl_registered", "1 while the node is registered", int(registration.registered)),
        CounterMetricFamily("nmos_mxl_registry_failures", "Times that a registry failed", registration.failures),
    ]
