"""`/api/v1/status`, and the previews."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from fastapi import Path, Response
from prometheus_client.metrics_core import Metric
from typing_extensions import TypedDict

import mxl
from mxl.runtime import Errands, FlowAddress, NoAnswer, Runtime
from nmos import ApiError, Json
from nmos.http import JsonResponse, Router, listing

from ... import clocks
from ..adapter import Adapter
from ..engine import Engine
from ..metrics import port_metrics
from ..refusals import refusals
from ..status import FunctionReport, PortReport, function_report, port_report

PREVIEW_INTERVAL = 0.2  # seconds for which a picture is served again
MOST_PREVIEWS = 16  # of different flows, being made or waiting to be


class NodeReport(TypedDict):
    senders: dict[str, PortReport]
    receivers: dict[str, PortReport]
    functions: dict[str, FunctionReport]
    domains: list[dict[str, Any]]
    domain_problems: list[str]
    clock: dict[str, Any]
    backend: str
    registration: dict[str, Any]
    system: dict[str, Any] | None
    authorization: dict[str, Any] | None
    configuration: dict[str, Any]
    saved_state: dict[str, Any]
    log: dict[str, Any]
    handed_over_to: str | None


class _Previews:
    """However many ask, each flow gets one picture an interval, and one is made at a time."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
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
                        return await self._runtime.preview(address)
                    except (mxl.FlowNotFound, mxl.NotReady, mxl.FlowIncompatible, mxl.FlowDamaged) as error:
                        raise ApiError(404, f"there is no picture: {error}") from None
        finally:
            asyncio.get_running_loop().call_later(PREVIEW_INTERVAL, self._pictures.pop, address)


class Status(Adapter):
    """`more` gives the parts of the status that are not the engine's."""

    def __init__(self, engine: Engine, more: Callable[[], Json]) -> None:
        self._engine, self._previews = engine, _Previews(engine.runtime)
        self._disk = Errands("a domain", 1.0)
        self.router = routes = Router(tags=["Status"])
        listing(routes, "/api", ["v1"])
        listing(routes, "/api/v1", ["functions", "status"])

        @routes.get("/api/v1/status", summary="The state of everything", response_model=NodeReport)
        async def whole() -> Response:
            problems = list(engine.domains.problems.values())
            try:
                domains = await self._disk.run(engine.domains.status)
            except NoAnswer as error:
                domains, problems = engine.domains.status(looking=False), [*problems, str(error)]
            graph, chosen = engine.graph, engine.graph.config.mxl
            own = {
                "senders": {name: port_report(engine, each) for name, each in graph.senders.items()},
                "receivers": {name: port_report(engine, each) for name, each in graph.receivers.items()},
                "functions": {name: function_report(engine, each) for name, each in graph.listed.items()},
                "domains": domains,
                "domain_problems": problems,
                "clock": clocks.status(),
                "backend": mxl.load_backend(chosen.backend, chosen.library_path).name,
            }
            return JsonResponse(own | more())

        self._add_preview(routes, "sender")
        self._add_preview(routes, "receiver")

    def examples(self) -> dict[str, object]:
        graph = self._engine.graph
        ports = (*graph.showcase(graph.senders)[:1], *graph.showcase(graph.receivers)[:1])
        return {f"{each.role}_name": each.name for each in ports}

    def metrics(self) -> Sequence[Metric]:
        return port_metrics(self._engine)

    def _add_preview(self, routes: Router, role: str) -> None:
        @routes.get(
            f"/api/v1/{role}s/{{{role}_name}}/preview.jpg",
            summary=f"The newest picture of a {role}, by its name or id",
            response_class=Response,
            responses={200: {"content": {"image/jpeg": {"schema": {"type": "string", "format": "binary"}}}}},
        )
        async def preview(name: Annotated[str, Path(alias=f"{role}_name")]) -> Response:
            engine, graph = self._engine, self._engine.graph
            port = (graph.senders if role == "sender" else graph.receivers).get(name) or graph.ports.get(name)
            if port is None or port.role != role:
                raise ApiError(404, f"this node has no {role} {name!r:.80}")
            if (address := engine.address(port)) is None:
                raise ApiError(404, f"there is no picture: {role} {port.name} is {engine.status(port).state}")
            picture = await self._previews.get(address)
            return Response(picture, media_type="image/jpeg", headers={"Cache-Control": "no-store"})
