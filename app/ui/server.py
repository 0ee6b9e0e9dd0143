"""`nmos-mxl controller`."""

import asyncio
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fastapi import APIRouter, Depends, Response
from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from nmos import ApiError
from nmos.controller import Controller, Health, View
from nmos.http import Application, Router

from ..config import ControllerConfig
from ..network import make_discovery, make_locator
from ..security import CONTROLLER, make_security
from ..server import Listener, background, operations_router
from ..version import VERSION
from . import api, functions, hosts, user, watching

DEFAULT_PORT = 8000
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


async def serve(config: ControllerConfig) -> None:
    listener = await Listener.open(config, DEFAULT_PORT)
    discovery, tls = make_discovery(config), config.tls.settings
    security = make_security(config, CONTROLLER, listener)
    async with security.running(), security.client(5) as client:
        view = View(make_locator(config, discovery, "query"), client, tls.client_context())
        controller = Controller(view, client)
        health, reading = Health(controller), user.ReadingAsUser(security, view)

        def metrics() -> Sequence[Metric]:
            return [GaugeMetricFamily("nmos_mxl_controller_live", "1 while it follows a registry", int(view.live))]

        def not_ready() -> str | None:
            """One that waits for its first user is ready for them."""
            return None if view.live or not security.can_read() else view.problem or "looking for a registry"

        names = {
            each.lower() for each in ("localhost", config.http.host, listener.host, *config.controller.allowed_hosts)
        }
        routers = [
            _pages(),
            user.router(),
            api.router(controller, health, names),
            functions.router(controller, names),
            watching.router(controller),
            hosts.router(controller),
            operations_router(not_ready, metrics),
        ]
        application = Application(
            "nmos-mxl controller",
            routers,
            version=VERSION,
            examples=lambda: api.examples(controller) | functions.examples(controller),
            cors=False,
            secure=listener.scheme == "https",
            dependencies=[Depends(reading)],
        )
        security.protect(application)
        async with listener.serving(application), background(partial(reading.run, view.run, health.run)):
            try:
                await asyncio.Future()
            finally:
                await discovery.close()


def _pages() -> APIRouter:
    routes = Router(include_in_schema=False)
    files = {each.name: (each.read_bytes(), _TYPES[each.suffix]) for each in _STATIC.iterdir() if each.suffix in _TYPES}

    @routes.get("/static/{name}")
    async def file(name: str) -> Response:
        if name not in files:
            raise ApiError(404, "there is no such file")
        return Response(files[name][0], media_type=files[name][1], headers=_HEADERS)

    @routes.get("/")
    async def index() -> Response:
        return await file("index.html")

    return routes
