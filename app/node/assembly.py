"""The engine and the adapters, put together."""

from collections.abc import Callable, Collection

from prometheus_client.metrics_core import Metric

from nmos import Json, ResourceStore, Scheduler
from nmos.http import Router, listing
from nmos.model import DeviceModel

from ..server import Address
from .adapter import Adapter
from .adapters.blocks import Blocks
from .adapters.channels import Channels
from .adapters.compatibility import Compatibility
from .adapters.configuration import Configuration
from .adapters.connection import Connection
from .adapters.control import Control
from .adapters.device import Device, SavedObjects
from .adapters.functions import Functions
from .adapters.monitors import Monitors
from .adapters.previews import Previews
from .adapters.resources import Resources
from .adapters.status import Status
from .domains import Domains
from .engine import Engine
from .preparing import Prepared
from .state import SavedState


class Apis:
    """`status` gives the parts of the node's status that are not the engine's.

    `permit` is called before each IS-12 command that changes something, and may raise `ApiError`.
    """

    def __init__(
        self,
        engine: Engine,
        state: SavedState,
        address: Address,
        status: Callable[[], Json],
        permit: Callable[[], None] | None = None,
    ) -> None:
        self.store, self._scheduler = store, scheduler = ResourceStore(), Scheduler()
        model = DeviceModel(SavedObjects(state))
        others: list[Adapter] = [
            Connection(engine, store, scheduler, state),
            Channels(engine, store, scheduler, state),
            Compatibility(engine, store, state),
            Functions(engine, state),
            Previews(engine),
            Status(engine, status),
            Control(model, permit),
            Configuration(model),
            Monitors(engine, model),
            Blocks(engine, model),
            Device(engine, model),
        ]
        controls = [(*each.control, each.is_websocket) for each in others if each.control]
        self.resources = Resources(engine, store, address, controls)
        self._engine, self._adapters = engine, [self.resources, *others]  # the others add to IS-04's resources
        for each in self._adapters:
            engine.listen(each.handle)
        listing(index := Router(), "/", ["x-nmos", "api", "docs"])
        listing(index, "/x-nmos", sorted({"node", *(path.split("/")[2] for _, path, socket in controls if not socket)}))
        self.routers = [*(each.router for each in self._adapters if each.router), index]

    async def apply(self, prepared: Prepared, outdated: Collection[str] = ()) -> None:
        engine = self._engine
        gone, before = engine.graph.lost_in(prepared.graph), engine.domains
        for adapter in self._adapters:
            await adapter.release(gone)
        for adapter in reversed(self._adapters):
            for port in gone:
                adapter.remove(port)
        engine.apply(prepared.graph, prepared.domains, outdated)
        for adapter in self._adapters:
            adapter.configure()
        engine.set_domains(prepared.domains, before)
        for adapter in self._adapters:
            await adapter.resume()

    async def retry(self, domains: Domains) -> None:
        self._engine.set_domains(domains, self._engine.domains)
        for adapter in self._adapters:
            await adapter.retry()

    def close(self) -> None:
        self._scheduler.close()
        for each in self._adapters:
            each.close()

    def problems(self) -> list[str]:
        return [each for adapter in self._adapters for each in adapter.problems()]

    def examples(self) -> dict[str, object]:
        return {key: value for each in self._adapters for key, value in each.examples().items()}

    def amend(self, document: Json) -> None:
        for each in self._adapters:
            each.amend(document)

    def metrics(self) -> list[Metric]:
        return [each for adapter in self._adapters for each in adapter.metrics()]
