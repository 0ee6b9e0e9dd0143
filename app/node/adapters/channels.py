"""IS-08: the map becomes the routes of the functions' mapped inputs."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from prometheus_client.metrics_core import Metric

import mxl
from mxl.runtime import Cue
from nmos import Json, ResourceStore, Scheduler, channelmapping

from ...clocks import to_mxl_time
from ..adapter import Adapter
from ..engine import Engine, Event, PortChanged
from ..graph import Function, Port, Sender
from ..metrics import activations
from ..state import SavedState


class Channels(Adapter):
    control = channelmapping.CONTROL_TYPE, channelmapping.PATH

    def __init__(self, engine: Engine, store: ResourceStore, scheduler: Scheduler, state: SavedState) -> None:
        self._engine, self._store, self._state = engine, store, state
        self._map = channelmapping.ChannelMap(store, scheduler, self._apply, self._save)
        self.router = channelmapping.router(self._map)
        self._restored = False
        self._wanted: Json | None = None  # the map as clients left it, with routes from channels that are away
        self._counts: dict[str, int] = {}  # the channels of each sender that is an input, by its id

    def configure(self) -> None:
        if not self._restored:
            self._restored, self._wanted = True, self._state.get("channel_map", self._engine.graph.device_id)
        self._show()

    def handle(self, event: Event) -> None:
        if isinstance(event, PortChanged) and self._counts.get(event.port.id) not in (None, self._count(event.port)):
            self._show()

    def examples(self) -> dict[str, object]:
        found: dict[str, object] = {"example_action": {}}
        for id in list(self._map.inputs)[:1]:
            found["input_id"] = id
        for id in list(self._map.outputs)[:1]:
            found |= {"output_id": id, "example_action": self._map.active(id)["map"]}
        return found

    def metrics(self) -> Sequence[Metric]:
        return [activations({("channel_map", "applied"): self._map.activation_count})]

    def _show(self) -> None:
        """The inputs as they are now: IS-11 can give a sender other channels than it is configured with."""
        graph, layout = self._engine.graph, self._engine.graph.channels
        ports = {id: graph.ports[each] for id, each in layout.origins.items() if isinstance(each, str)}
        self._counts = {each.id: count for each in ports.values() if (count := self._count(each))}
        inputs = dict(layout.inputs)
        for id, port in ports.items():
            if count := self._counts.get(port.id):
                labels = (*inputs[id].channels, *port.channel_labels(count)[len(inputs[id].channels) :])[:count]
                inputs[id] = replace(inputs[id], channels=labels, block_size=math.gcd(inputs[id].block_size, count))
        initial = {
            id: tuple(each if each and each[1] < len(inputs[each[0]].channels) else None for each in routes)
            for id, routes in layout.initial.items()
        }
        wanted, self._wanted = self._wanted or self._map.record(), None
        self._map.configure(inputs.values(), layout.outputs.values(), initial)
        with self._state.reading("the channel map"):
            if wanted != self._map.record():
                self._map.restore(wanted)
                self._wanted = wanted
        self._store.touch("device", graph.device_id)  # its inputs and outputs may have changed
        self._route(self._map.outputs)

    def _count(self, port: Port) -> int | None:
        format = self._engine.real_format(port) if isinstance(port, Sender) else None
        return format.channels if isinstance(format, mxl.AudioFormat) else None

    async def _save(self, record: Json) -> None:
        self._route(self._map.outputs)  # a scheduled change that has happened is no longer tentative
        self._wanted = None
        await self._state.put("channel_map", self._engine.graph.device_id, record)

    async def _apply(self, output_ids: Collection[str], written_by: int | None) -> None:
        self._wanted = None
        await self._engine.written(self._route(output_ids), written_by and to_mxl_time(written_by))

    def _route(self, output_ids: Iterable[str]) -> list[Function]:
        coming = {id for each in self._map.pending().values() for id in each["action"]}
        routes = {}
        for id in output_ids:
            timeline = self._map.timeline(id)
            last = len(timeline) - 1 if id in coming else None  # an output has one scheduled change at most
            routes[id] = tuple(Cue(at and to_mxl_time(at), each, n == last) for n, (at, each) in enumerate(timeline))
        return self._engine.route(routes)
