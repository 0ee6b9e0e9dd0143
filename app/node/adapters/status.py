"""`/api/v1/status`."""

from collections.abc import Callable, Sequence
from typing import Any

from fastapi import Response
from prometheus_client.metrics_core import Metric
from typing_extensions import TypedDict

import mxl
from mxl.runtime import Errands, NoAnswer
from nmos import Json
from nmos.http import JsonResponse, Router, listing

from ... import clocks
from ..adapter import Adapter
from ..engine import Engine
from ..metrics import port_metrics
from ..status import FunctionReport, PortReport, function_report, port_report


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


class Status(Adapter):
    """`more` gives the parts of the status that are not the engine's."""

    def __init__(self, engine: Engine, more: Callable[[], Json]) -> None:
        self._engine = engine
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

    def metrics(self) -> Sequence[Metric]:
        return port_metrics(self._engine)
