"""Being found: registration, the System API that paces it, and the peer-to-peer advert while there is no registry."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from nmos import ResourceStore
from nmos.discovery import FixedUrls, address_of, local_addresses
from nmos.node import PeerAdvert, Registration
from nmos.system import Follower, Global

from ..config import NodeConfig
from ..network import make_discovery, make_locator
from ..security import Security
from ..server import Address

_RESCAN = 2.0  # seconds between looks at this machine's addresses


class Presence:
    """`moved` is called when `address` has changed, with the machine's interfaces or the route to the registry.

    `succeeding` says that a live instance with the same ids is handing over to this one, and so is no twin.
    """

    def __init__(
        self,
        config: NodeConfig,
        store: ResourceStore,
        address: Address,
        security: Security,
        moved: Callable[[], None],
        succeeding: bool = False,
    ) -> None:
        self._config, self._address, self._moved = config, address, moved
        self._discovery = make_discovery(config)
        self._client = security.client(config.registry.heartbeat)
        self.advert = PeerAdvert(store, self._discovery)
        self.registration = Registration(
            store,
            make_locator(config, self._discovery, "register"),
            self._client,
            heartbeat=config.registry.heartbeat,
            chosen=self._face,
            on_change=self._registration_changed,
            succeeding=succeeding,
        )
        self.system = self._follow_system() if config.system.enabled else None
        self._towards: str | None = None  # the registry's address
        everywhere = config.http.advertise_host is None and config.http.host in ("0.0.0.0", "::")
        self._following = asyncio.create_task(self._follow_interfaces()) if everywhere else None

    def loops(self) -> list[Callable[[], Coroutine[Any, Any, None]]]:
        """To be kept running."""
        return [each.run for each in (self.registration, self.advert, self.system) if each]

    def not_ready(self) -> str | None:
        registration = self.registration
        if registration.state == "displaced" or (self._config.registry.urls and not registration.registered):
            return f"not registered: {registration.detail or registration.state}"
        return None

    def metrics(self) -> list[Metric]:
        return [
            GaugeMetricFamily(
                "nmos_mxl_registered", "1 while the node is registered", int(self.registration.registered)
            ),
            CounterMetricFamily(
                "nmos_mxl_registry_failures", "Times that a registry failed", self.registration.failures
            ),
        ]

    async def close(self, unregister: bool = True) -> None:
        """Ends `registration.run`. Without `unregister` the record stays for a successor, whatever is called later."""
        if self._following is not None:
            self._following.cancel()
        leave = self.registration.unregister if unregister else self.registration.stop
        await asyncio.gather(leave(), self._discovery.close())
        await self._client.aclose()

    def _follow_system(self) -> Follower:
        """A node that is given its registry asks that, since it has been told not to go by DNS-SD."""
        urls = self._config.system.urls or self._config.registry.urls
        locator = FixedUrls(urls) if urls else self._discovery.browse("system", "v1.0")
        return Follower(locator, self._client, self._system_changed)

    def _system_changed(self, found: Global) -> None:
        if "heartbeat" not in self._config.registry.model_fields_set:
            self.registration.set_heartbeat(found["is04"]["heartbeat_interval"])

    async def _face(self, registry_url: str) -> None:
        if self._following is not None:
            with contextlib.suppress(OSError, UnicodeError):
                self._towards = await address_of(registry_url, bound=self._config.http.host)
            self._settle_address()

    async def _follow_interfaces(self) -> None:
        while True:
            self._settle_address()
            await asyncio.sleep(_RESCAN)

    def _settle_address(self) -> None:
        with contextlib.suppress(OSError):  # out of descriptors, for one
            if (hosts := local_addresses(self._config.http.host, self._towards)) != self._address.hosts:
                self._address.hosts = hosts
                self._moved()

    def _registration_changed(self) -> None:
        config, state = self._config, self.registration.state
        if state != "searching":
            self.advert.set_wanted(
                state == "unregistered" and config.discovery.peer_to_peer and not config.registry.urls
            )
