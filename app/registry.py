"""`nmos-mxl registry`."""

import asyncio
import gc
import uuid
from collections.abc import Sequence

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from nmos import KINDS, format_time, system, tai_now
from nmos.http import Application, Router, listing
from nmos.registry import Registry

from .config import ConfigError, RegistryConfig
from .network import make_discovery
from .security import REGISTRY, make_security
from .server import Listener, background, operations_router
from .version import VERSION

DEFAULT_PORT = 8235
_LABEL = "nmos-mxl registry"


async def serve(config: RegistryConfig) -> None:
    if (interval := config.server.system.heartbeat_interval or 0) >= config.server.expiry:
        raise ConfigError(
            f"server.system.heartbeat_interval: nodes that beat every {interval} s would expire after "
            f"{config.server.expiry:g} s; raise server.expiry to more than twice the interval"
        )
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
    listing(index, "/x-nmos", ["query", "registration", *["system"] * config.server.system.enabled])
    own = [system.router(_global(config, listener.url))] if config.server.system.enabled else []
    routers = [*registry.routers(), *own, index, operations_router(lambda: None, lambda: _metrics(registry))]
    application = Application(_LABEL, routers, version=VERSION, examples=examples, secure=secure)
    security.protect(application)
    async with security.running(), listener.serving(application), background(registry.run):
        try:
            await registry.advertise(discovery, listener.host, listener.port, config.server.priority)
            if config.server.system.enabled:
                records = {"pri": str(config.server.system.priority), "api_auth": "false"}
                await discovery.advertise("system", _LABEL, listener.host, listener.port, ["v1.0"], records)
            await asyncio.Future()
        finally:
            await discovery.close()


def _global(config: RegistryConfig, url: str) -> system.Global:
    given = config.server.system
    usual = min(max(int(config.server.expiry * 5 / 12), 1), 5)  # IS-04 has 5 s go with an expiry of 12 s
    return {
        "id": str(uuid.uuid5(uuid.NAMESPACE_URL, url)),
        "version": format_time(tai_now()),
        "label": _LABEL,
        "description": "",
        "tags": {},
        "is04": {"heartbeat_interval": given.heartbeat_interval or usual},
        "ptp": {"announce_receipt_timeout": given.announce_receipt_timeout, "domain_number": given.ptp_domain},
    }


def _metrics(registry: Registry) -> Sequence[Metric]:
    sizes = GaugeMetricFamily("nmos_mxl_registry_items", "Resources, subscriptions and clients", labels=["type"])
    for kind, count in registry.sizes().items():
        sizes.add_metric([kind], count)
    totals = registry.totals().items()
    return [
        sizes,
        *(CounterMetricFamily(f"nmos_mxl_registry_{name}", name.capitalize(), count) for name, count in totals),
    ]
