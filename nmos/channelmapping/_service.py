"""The active map and the activations that will change it."""

import contextlib
import logging
import uuid
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from .._activation import Activation, activation_json
from .._errors import ApiError
from .._scheduler import Scheduler
from .._shapes import check
from .._store import Json, ResourceStore
from .._time import MILLISECOND, SECOND
from ._bodies import Action, ActivationPost
from ._model import Input, Output, Routes, check_routes

log = logging.getLogger("nmos.channelmapping")

MAX_PENDING = 256
# Every change is timed at least this far ahead, so that the audio engine hears of it before its sample is due.
_LEAD = 40 * MILLISECOND
_HISTORY = 5 * SECOND  # the engine runs a little behind the clock, and may still need a map that was replaced


@dataclass(frozen=True)
class _Change:
    activation: Activation
    action: Json
    routes: dict[str, Routes]  # of each output that it changes, whole

    def to_json(self) -> Json:
        return {"activation": self.activation.to_json(), "action": self.action}


class ChannelMap:
    """`apply` is awaited with the outputs whose `timeline` changed. If it is also given a TAI time, it returns
    only once the audio is written up to then. `save` is awaited with `record()` before a change is acknowledged.
    """

    def __init__(
        self,
        store: ResourceStore,
        scheduler: Scheduler,
        apply: Callable[[Collection[str], int | None], Awaitable[None]],
        save: Callable[[Json], Awaitable[None]] | None = None,
    ) -> None:
        self.inputs: dict[str, Input] = {}
        self.outputs: dict[str, Output] = {}
        self.activation_count = 0
        self._store, self._scheduler, self._apply, self._save = store, scheduler, apply, save
        self._history: dict[str, list[tuple[int, Routes]]] = {}
        self._touched: set[str] = set()  # the outputs that no longer follow their start-up routes
        self._pending: dict[str, _Change] = {}
        self._last: Activation | None = None

    def configure(self, inputs: Iterable[Input], outputs: Iterable[Output], initial: Mapping[str, Routes]) -> None:
        """Set what there is. Routes and pending activations that a client made are kept where they still fit."""
        record, history = self.record(), self._history
        self.inputs = {each.id: each for each in inputs}
        self.outputs = {each.id: each for each in outputs}
        self._history = {id: [(0, initial.get(id, (None,) * len(each.channels)))] for id, each in self.outputs.items()}
        self.restore(record)
        for id in self._history.keys() & history.keys():
            if history[id][-1][1] == self.routes(id):
                self._history[id] = history[id]

    def restore(self, record: Json) -> None:
        """Take up a saved `record`. What no longer fits the inputs and outputs is dropped, with a warning."""
        check(Action, record["map"])
        self._last, self._touched = Activation.from_json(record["activation"]), set()
        for id in record["map"].keys() & self.outputs.keys():
            fitting = {key: each for key, each in record["map"][id].items() if self._exists(id, int(key), each)}
            with _dropping(f"the routes of output {id}"):
                self._history[id] = [(0, self._resulting({id: fitting})[id])]
                self._touched.add(id)
        for id in self._pending:
            self._scheduler.cancel(id)
        self._pending = {}
        for id, saved in record["pending"].items():
            with _dropping(f"activation {id}"):
                if activation := Activation.from_json(saved["activation"]):
                    action = check(Action, saved["action"])
                    self._schedule(id, _Change(activation, action, self._resulting(action)))

    def record(self) -> Json:
        """What to save, for the map to be restored after a restart."""
        changed = {id: _routes_json(self.routes(id)) for id in sorted(self._touched)}
        return {"activation": activation_json(self._last), "map": changed, "pending": self.pending()}

    def routes(self, output_id: str) -> Routes:
        """What each channel of an output takes now."""
        return self._history[self.output(output_id).id][-1][1]

    def timeline(self, output_id: str) -> list[tuple[int, Routes]]:
        """An output's recent, present and scheduled routes, each with the TAI time from which it holds."""
        coming = [
            (each.activation.at, each.routes[output_id]) for each in self._pending.values() if output_id in each.routes
        ]
        return self._history[output_id] + coming

    def input(self, id: str) -> Input:
        """Raises `ApiError` 404 if there is none."""
        if id not in self.inputs:
            raise ApiError(404, f"there is no input {id}")
        return self.inputs[id]

    def output(self, id: str) -> Output:
        """Raises `ApiError` 404 if there is none."""
        if id not in self.outputs:
            raise ApiError(404, f"there is no output {id}")
        return self.outputs[id]

    def active(self, output_id: str | None = None) -> Json:
        """The body of `map/active`, for one output or for all."""
        ids = self.outputs if output_id is None else [output_id]
        return {"activation": activation_json(self._last), "map": {id: _routes_json(self.routes(id)) for id in ids}}

    def pending(self) -> Json:
        """The body of `map/activations`."""
        return {id: change.to_json() for id, change in self._pending.items()}

    def activation(self, id: str) -> Json:
        """One that is pending. Raises `ApiError` 404 if there is none."""
        if id not in self._pending:
            raise ApiError(404, f"there is no pending activation {id}")
        return self._pending[id].to_json()

    async def activate(self, request: Json) -> tuple[int, Json]:
        """The status and body that answer a POST. The request is applied whole or not at all."""
        action = check(ActivationPost, request)["action"]
        activation = Activation.requested(request["activation"], self._scheduler.clock(), _LEAD)
        for id, other in self._pending.items():
            if locked := other.routes.keys() & action.keys():
                raise ApiError(423, f"output {', '.join(sorted(locked))} is locked by the scheduled activation {id}")
        # Each constraint concerns one output, and pending activations have other outputs: they cannot interact.
        id, change = str(uuid.uuid4()), _Change(activation, action, self._resulting(action))
        if activation.immediate:
            self._commit(change)
        elif len(self._pending) >= MAX_PENDING:
            raise ApiError(429, f"the limit of {MAX_PENDING} pending activations is reached")
        else:
            self._schedule(id, change)
        await self._apply(change.routes, activation.at if activation.immediate else None)
        await self._saved()
        return 200 if activation.immediate else 202, {id: change.to_json()}

    async def cancel(self, id: str) -> None:
        """Call off a pending activation."""
        self.activation(id)
        self._scheduler.cancel(id)
        await self._apply(self._pending.pop(id).routes, None)
        await self._saved()

    def _exists(self, output_id: str, channel: int, entry: Json) -> bool:
        if channel >= len(self.outputs[output_id].channels):
            return False
        input = self.inputs.get(entry["input"])
        return entry["input"] is None or (input is not None and (entry["channel_index"] or 0) < len(input.channels))

    def _resulting(self, action: Json) -> dict[str, Routes]:
        result = {}
        for id, entries in action.items():
            if id not in self.outputs:
                raise ApiError(400, f"there is no output {id!r:.80}")
            routes = list(self.routes(id))
            for key, entry in entries.items():
                if int(key) >= len(routes):
                    raise ApiError(400, f"output {id} has channels 0 to {len(routes) - 1}, not {key}")
                if (entry["input"] is None) != (entry["channel_index"] is None):
                    raise ApiError(
                        400, f"output {id} channel {key}: input and channel_index must both be null, or neither"
                    )
                routes[int(key)] = None if entry["input"] is None else (entry["input"], entry["channel_index"])
            result[id] = tuple(routes)
            check_routes(self.outputs[id], result[id], self.inputs)
        return result

    def _schedule(self, id: str, change: _Change) -> None:
        async def fire() -> None:
            if self._pending.get(id) is change:  # the engine was told when it was scheduled
                self._commit(self._pending.pop(id))
                await self._saved()

        self._pending[id] = change
        self._scheduler.add(id, change.activation.at, fire)

    def _commit(self, change: _Change) -> None:
        at, self._last = change.activation.at, change.activation
        self.activation_count += 1
        for id, routes in change.routes.items():
            history = [each for each in self._history[id] if each[0] <= at]  # all of it, unless the clock stepped back
            recent = sum(time > at - _HISTORY for time, _ in history)
            self._history[id] = [*history[-recent - 1 :], (at, routes)]
            self._touched.add(id)
            if source_id := self.outputs[id].source_id:
                self._store.touch("source", source_id)
        for device in list(self._store.all("device")):
            self._store.touch("device", device["id"])

    async def _saved(self) -> None:
        if self._save is not None:
            await self._save(self.record())


@contextlib.contextmanager
def _dropping(what: str) -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        log.warning("dropped %s, which no longer fit: %s", what, error)


def _routes_json(routes: Routes) -> Json:
    return {
        str(channel): {"input": route and route[0], "channel_index": route and route[1]}
        for channel, route in enumerate(routes)
    }
