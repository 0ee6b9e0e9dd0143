"""IS-08: the map becomes the routes of the functions' mapped inputs."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial

from prometheus_client.metrics_core import Metric

from mxl.runtime import Cue
from nmos import ResourceStore, Scheduler, channelmapping

from ...clocks import to_mxl_time
from ..adapter import Adapter
from ..engine import Engine
from ..graph import Function
from ..metrics import activations
from ..state import SavedState


class Channels(Adapter):
    control = channelmapping.CONTROL_TYPE, channelmapping.PATH

    def __init__(self, engine: Engine, store: ResourceStore, scheduler: Scheduler, state: SavedState) -> None:
        self._engine, self._store, self._state = engine, store, state
        save = partial(state.put, "channel_map", engine.graph.device_id)
        self._map = channelmapping.ChannelMap(store, scheduler, self._apply, save)
        self.router = channelmapping.router(self._map)
        self._restored = False

    def configure(self) -> None:
        graph = self._engine.graph
        self._map.configure(graph.channels.inputs.values(), graph.channels.outputs.values(), graph.channels.initial)
        if not self._restored:
            self._restored = True
            with self._state.reading("the channel map"):
                if (record := self._state.get("channel_map", graph.device_id)) is not None:
                    self._map.restore(record)
        self._store.touch("device", graph.device_id)  # its inputs and outputs may have changed
        self._route(self._map.outputs)

    async def retry(self) -> None:
        self._route(self._map.outputs)  # a scheduled change that has happened is no longer tentative

    def examples(self) -> dict[str, object]:
        found: dict[str, object] = {"example_action": {}}
        for id in list(self._map.inputs)[:1]:
            found["input_id"] = id
        for id in list(self._map.outputs)[:1]:
            found |= {"output_id": id, "example_action": self._map.active(id)["map"]}
        return found

    def metrics(self) -> Sequence[Metric]:
        return [activations({("channel_map", "applied"): self._map.activation_count})]

    async def _apply(self, output_ids: Collection[str], written_by: int | None) -> None:
        await self._engine.written(self._route(output_ids), written_by and to_mxl_time(written_by))

    def _route(self, output_ids: Iterable[str]) -> list[Function]:
        coming = {id for each in self._map.pending().values() for id in each["action"]}
        routes = {}
        for id in output_ids:
            timeline = self._map.timeline(id)
            last = len(timeline) - 1 if id in coming else None  # an output has one scheduled change at most
            routes[id] = tuple(Cue(at and to_mxl_time(at), each, n == last) for n, (at, each) in enumerate(timeline))
        return self._engine.route(routes)
