"""`nmos-mxl registry`."""

import asyncio
import gc
from collections.abc import Sequence

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from nmos import KINDS
from nmos.http import Application, Router, listing
from nmos.registry import Registry

from .config import RegistryConfig
from .network import make_discovery
from .security import REGISTRY, make_security
from .server import Listener, background, operations_router
from .version import VERSION

DEFAULT_PORT = 8235


async def serve(config: RegistryConfig) -> None:
    # Resources are plain JSON, which has no cycles. A full collection would walk them all and hold up heartbeats.
    gc.set_threshold(20_000, 10, 1000)
    listener = await Listener.open(config, DEFAULT_PORT)
    secure = listener.scheme == "https"
    registry = Registry(expiry=config.server.expiry, secure=secure, authorization=listener.authorization)
    discovery, security = make_discovery(config), make_security(config, REGISTRY, listener)

    def examples() -> dict[str, object]:
        newest = {f"{kind}_id": id for kind in KINDS if (id := registry.newest(kind))}
        return newest | {"kinds": "nodes"} | ({"resource_id": newest["node_id"]} if newest else {})

    index = Router()
    listing(index, "/", ["x-nmos", "docs"])
    listing(index, "/x-nmos", ["query", "registration"])
    routers = [*registry.routers(), index, operations_router(lambda: None, lambda: _metrics(registry))]
    application = Application("nmos-mxl registry", routers, version=VERSION, examples=examples, secure=secure)
    security.protect(application)
    async with security.running(), listener.serving(application), background(registry.run):
        try:
            await registry.advertise(discovery, listener.host, listener.port, config.server.priority)
            await asyncio.Future()
        finally:
            await discovery.close()


def _metrics(registry: Registry) -> Sequence[Metric]:
    sizes = GaugeMetricFamily("nmos_mxl_registry_items", "Resources, subscriptions and clients", labels=["type"])
    for kind, count in registry.sizes().items():
        sizes.add_metric([kind], count)
    totals = registry.totals().items()
    return [
        sizes,
        *(CounterMetricFamily(f"nmos_mxl_registry_{name}", name.capitalize(), count) for name, count in totals),
    ]
