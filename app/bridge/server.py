"""Puts a bridge together, and runs it."""

import asyncio
from dataclasses import replace

import mxl
from mxl import fabrics
from nmos import node
from nmos.controller import Controller, View
from nmos.http import Application, Router, listing

from .. import clocks
from ..config import BridgeConfig, ConfigError
from ..network import make_discovery, make_locator
from ..security import NODE, make_security
from ..server import Listener, background, operations_router
from ..version import VERSION
from . import api
from .bodies import Status
from .host import Host
from .metrics import metrics
from .replicas import Replicas
from .rules import mbps
from .sends import Sends

DEFAULT_PORT = 8090
_ROLE = replace(NODE, name="bridge", scope="registration query node connection")


async def serve(config: BridgeConfig, carriers: fabrics.Carriers) -> None:
    listener = await Listener.open(config, DEFAULT_PORT)
    host = await Host.open(config, listener)
    await _try_fabric(carriers, host.interface)
    discovery, tls, heartbeat = make_discovery(config), config.tls.settings, config.registry.heartbeat
    security = make_security(config, _ROLE, listener, host.bridge.label)
    async with security.running(), security.client(heartbeat) as client:
        locator = make_locator(config, discovery, "register")
        registration = node.Registration(host.store, locator, client, heartbeat=heartbeat, chosen=host.face)
        locator = make_locator(config, discovery, "query")
        view = View(locator, client, tls.client_context(), kinds=("node", "device", "receiver"))
        controller = Controller(view, client)
        replicas = Replicas(config, host, controller, carriers)
        sends = Sends(host, controller.bridges, carriers, config.bridge.max_mbps)

        def status() -> Status:
            return {
                "id": host.bridge.id,
                "label": host.bridge.label,
                "provider": host.interface.provider,
                "address": host.interface.address,
                "domains": list(host.domains),
                "max_mbps": config.bridge.max_mbps,
                "sending_mbps": mbps(sends.budget.used),
                "receiving_mbps": mbps(replicas.budget.used),
                "replicas": replicas.status(),
                "sends": sends.status(),
                "problems": [*replicas.problems(), *filter(None, [not_ready()])],
                "registration": registration.status(),
                "authorization": security.status(),
                "clock": clocks.status(),
            }

        def not_ready() -> str | None:
            if not registration.registered:
                return f"not registered: {registration.detail or registration.state}"
            return None if view.live else view.problem or "reading the registry"

        index = Router()
        listing(index, "/", ["x-nmos", "api", "docs"])
        listing(index, "/x-nmos", ["node"])
        routers = [
            api.router(replicas, sends, status),
            node.router(host.store),
            index,
            operations_router(not_ready, lambda: metrics(status())),
        ]
        application = Application(
            "nmos-mxl bridge",
            routers,
            version=VERSION,
            examples=lambda: {"device_id": host.bridge.id},
            secure=listener.scheme == "https",
        )
        security.protect(application)
        loops = registration.run, view.run, host.run, replicas.receivers.run, replicas.run, sends.run
        async with listener.serving(application), background(*loops):
            try:
                await asyncio.Future()
            finally:
                await asyncio.gather(replicas.close(), registration.unregister(), discovery.close())


async def _try_fabric(carriers: fabrics.Carriers, interface: fabrics.Interface) -> None:
    try:
        async with carriers.running(fabrics.Probe(interface)):
            pass
    except mxl.MxlError as error:
        raise ConfigError(f"{error} (see --provider and --address)") from None
