"""The IS-08 inputs and outputs that a configuration describes."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from mxl.runtime import Tone
from mxl.text import suggestion
from nmos import ApiError
from nmos.channelmapping import Input, Output, Routes, check_routes

from ...config import InputConfig, Key, Mistake, NodeConfig, Routing
from ._model import ChannelLayout, Function, Receiver, Sender
from ._slots import Slot

_INPUTS = ("channel_mapping", "inputs")


@dataclass(frozen=True)
class MappedSlot:
    """A function's input that is an IS-08 output."""

    function: Function
    slot: Slot

    @property
    def name(self) -> str:
        return f"{self.function.name}-{self.slot.name}" if self.function.listed else self.function.name

    @property
    def routing(self) -> Routing:
        assert self.slot.routing is not None
        return self.slot.routing


def channel_layout(
    config: NodeConfig,
    senders: Mapping[str, Sender],
    receivers: Mapping[str, Receiver],
    mapped: Sequence[MappedSlot],
    is_left_out: Callable[[str], bool],
) -> tuple[ChannelLayout, dict[str, dict[str, str]], list[Mistake]]:
    """Also gives each function's outputs, by function id and slot."""
    builder = _Builder(senders, receivers, is_left_out)
    described = config.channel_mapping.inputs
    for name in dict.fromkeys([*(name for name, each in receivers.items() if each.kind == "audio"), *described]):
        builder.add_input(name, described.get(name) or InputConfig())
    # What the configuration asks for by name is granted first. The rest get every input that closes no loop.
    granted = [each for each in mapped if builder.grant(each)]
    outputs: dict[str, dict[str, str]] = {}
    for each in granted:
        outputs.setdefault(each.function.id, {})[each.slot.name] = builder.add_output(each)
    return builder.layout, outputs, builder.mistakes


class _Builder:
    def __init__(
        self, senders: Mapping[str, Sender], receivers: Mapping[str, Receiver], is_left_out: Callable[[str], bool]
    ) -> None:
        self.layout = ChannelLayout()
        self.mistakes: list[Mistake] = []
        self._senders, self._receivers, self._is_left_out = senders, receivers, is_left_out
        self._ids: dict[str, str] = {}  # of the inputs, by name
        self._spoiled: set[str] = set()  # the names of inputs that have a mistake
        self._feeders: dict[str, str] = {}  # the function behind each input that is a sender
        self._upstream: dict[str, set[str]] = {}  # the functions that each function can take from

    def add_input(self, name: str, given: InputConfig) -> None:
        if self._is_left_out(given.sender or name):
            self._spoiled.add(name)
            return
        id = self._free_id((*_INPUTS, name), name, self.layout.inputs)
        try:
            self.layout.inputs[id], self.layout.origins[id] = self._input(name, id, given)
            self._ids[name] = id
        except Mistake as mistake:
            self._spoiled.add(name)
            self.mistakes.append(mistake)

    def grant(self, mapped: MappedSlot) -> bool:
        """False if an input that it names cannot be had."""
        routing, whole = mapped.routing, True
        asked = [("routable_inputs", each) for each in routing.routable_inputs or ()]
        for key, name in asked + [("map", route[0]) for route in routing.map if route]:
            if name not in self._ids:
                problem = f"there is no input {name!r}; {suggestion(name, self._ids)}"
            elif not self._link(mapped.function.id, self._ids[name]):
                problem = f"input {name!r} would feed {mapped.name!r} back into itself; remove it"
            else:
                continue
            whole = False
            if name not in self._spoiled and not self._is_left_out(name):
                self.mistakes.append(Mistake((*mapped.slot.key, key), problem))
        return whole

    def add_output(self, mapped: MappedSlot) -> str:
        layout, routing, function = self.layout, mapped.routing, mapped.function
        id = self._free_id(mapped.slot.key, mapped.name, layout.outputs)
        wanted = (
            layout.inputs if routing.routable_inputs is None else map(self._ids.__getitem__, routing.routable_inputs)
        )
        allowed = [each for each in dict.fromkeys(wanted) if self._link(function.id, each)]
        free = routing.routable_inputs is None and len(allowed) == len(layout.inputs) and routing.allow_unrouted
        routable = None if free else (*allowed, *([None] if routing.allow_unrouted else []))
        # The Source that carries it, unless the function could be sending it anywhere.
        sound = [each for each in function.senders if each.kind == "audio"]
        alone = len(sound) == 1 and sum(each.declaration.wants.mapped for each in function.job.ports) == 1
        source_id, description = (sound[0].source_id, sound[0].description) if alone else (None, "")
        layout.outputs[id] = output = Output(
            id, mapped.slot.label, mapped.slot.channels, description, source_id, routable
        )
        try:
            layout.initial[id] = self._start_up(routing, output)
        except ApiError as error:
            self.mistakes.append(Mistake((*mapped.slot.key, "map"), error.message))
        return id

    def _free_id(self, key: Key, name: str, taken: Mapping[str, object]) -> str:
        """IS-08 allows only ASCII letters, digits, - and _ in an id."""
        plain = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
        id = re.sub(r"[^A-Za-z0-9_-]", lambda found: "_" if found[0].isascii() else f"{ord(found[0]):x}", plain)
        if id in taken or not id:
            self.mistakes.append(Mistake(key, f"its IS-08 id would be {id!r}, which is not free; rename it"))
        return id

    def _input(self, name: str, id: str, given: InputConfig) -> tuple[Input, str | Tone]:
        key, receiver = (*_INPUTS, name), self._receivers.get(name)
        if sum(each is not None for each in (given.tone, given.sender, receiver and receiver.audio)) != 1:
            raise Mistake(key, "an input is exactly one of: the name of an audio receiver, a `tone`, or a `sender`")
        origin: str | Tone
        if given.tone is not None:
            origin = Tone(tuple(given.tone.frequencies), given.tone.level)
            made = Input(id, name, tuple(f"Channel {n + 1}" for n in range(len(origin.frequencies))))
        else:
            port = receiver if given.sender is None else self._senders.get(given.sender)
            if port is None or port.kind != "audio":
                known, wanted = (
                    [each.name for each in self._senders.values() if each.kind == "audio"],
                    str(given.sender),
                )
                raise Mistake((*key, "sender"), f"there is no audio sender {wanted!r}; {suggestion(wanted, known)}")
            parent = "receiver", port.id
            if isinstance(port, Sender):
                parent, self._feeders[id] = ("source", port.source_id), port.function_id
            origin, made = (
                port.id,
                Input(id, name if port.label == port.name else port.label, port.channels, port.description, parent),
            )
        count = len(made.channels)
        if given.labels and len(given.labels) != count:
            raise Mistake((*key, "labels"), f"there are {len(given.labels)} labels for {count} channels")
        if count % given.block_size:
            raise Mistake((*key, "block_size"), f"it must divide the input's {count} channels")
        channels = tuple(given.labels) or made.channels
        return replace(made, channels=channels, block_size=given.block_size, reordering=given.reordering), origin

    def _link(self, function_id: str, input_id: str) -> bool:
        """Let a function take an input, unless that would make a loop possible."""
        if (feeder := self._feeders.get(input_id)) is None:
            return True
        if function_id in self._chain(feeder):
            return False
        self._upstream.setdefault(function_id, set()).add(feeder)
        return True

    def _chain(self, function_id: str) -> Iterator[str]:
        level = {function_id}
        while level:
            yield from level
            level = {each for id in level for each in self._upstream.get(id, ())}

    def _start_up(self, routing: Routing, output: Output) -> Routes:
        if (spare := len(output.channels) - len(routing.map)) < 0:
            raise ApiError(400, f"there are {len(routing.map)} routes for {len(output.channels)} channels")
        routes = (*(route and (self._ids[route[0]], route[1]) for route in routing.map), *[None] * spare)
        check_routes(output, routes, self.layout.inputs)
        return routes
