"""The IS-08 inputs and outputs that a configuration describes."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from nmos import ApiError
from nmos.channelmapping import Input, Output, Routes, check_routes

from ._functions import ChannelMapSource, Tone
from ._media import Audio
from ._section import Key, Many, Mistake, Section, Text, suggestion

if TYPE_CHECKING:
    from ._node import NodeConfig


class InputConfig(Section):
    """With `tone` or `sender` this is a new input. With neither, it describes the audio receiver of its name."""

    tone: Tone | None = None
    sender: Text | None = None
    labels: Annotated[list[Text], Many] = Field(default_factory=list)
    block_size: Annotated[int, Field(ge=1)] = 1
    reordering: bool = True


class ChannelMappingSection(Section):
    inputs: dict[Text, InputConfig] = Field(default_factory=dict)


@dataclass
class ChannelLayout:
    """All by IS-08 id. The inputs and outputs lack only their IS-04 ids."""

    inputs: dict[str, Input] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    initial: dict[str, Routes] = field(default_factory=dict)
    origins: dict[str, tuple[str, str] | Tone] = field(default_factory=dict)  # `receiver` or `sender`, and its name
    senders: dict[str, str] = field(default_factory=dict)  # the name of each output's sender
    upstream: dict[str, set[str]] = field(default_factory=dict)  # the outputs that each output can take from

    def depth(self, output_id: str) -> int:
        """The longest chain of re-entrant outputs that can end here, this one included."""
        depth, level = 0, {output_id}
        while level:
            depth, level = depth + 1, {each for id in level for each in self.upstream[id]}
        return depth


def channel_layout(config: "NodeConfig") -> ChannelLayout:
    layout, described = ChannelLayout(), config.channel_mapping.inputs
    names = [*(name for name, each in config.receivers.items() if each.audio), *described]
    ids = _ids(("channel_mapping", "inputs"), dict.fromkeys(names))
    for name, id in ids.items():
        layout.inputs[id], layout.origins[id] = _input(config, name, id, described.get(name) or InputConfig())
    sources = {name: each.source for name, each in config.senders.items() if isinstance(each.source, ChannelMapSource)}
    output_ids = _ids(("senders",), sources)
    layout.senders = {id: name for name, id in output_ids.items()}
    layout.upstream = {id: set() for id in layout.senders}
    feeders = {
        id: output_ids[origin[1]]
        for id, origin in layout.origins.items()
        if isinstance(origin, tuple) and origin[0] == "sender" and origin[1] in output_ids
    }
    # What the configuration asks for by name is granted first. The rest get every input that closes no loop.
    for name, source in sources.items():
        asked = [("routable_inputs", each) for each in source.routable_inputs or ()]
        for key, wanted in asked + [("map", route[0]) for route in source.map if route]:
            if wanted not in ids:
                raise Mistake(
                    ("senders", name, "source", key), f"there is no input {wanted!r}; {suggestion(wanted, ids)}"
                )
            if not _link(layout, output_ids[name], feeders.get(ids[wanted])):
                raise Mistake(
                    ("senders", name, "source", key),
                    f"input {wanted!r} would feed {name!r} back into itself; remove it",
                )
    for name, source in sources.items():
        id, sender = output_ids[name], config.senders[name]
        wanted_ids = layout.inputs if source.routable_inputs is None else [ids[each] for each in source.routable_inputs]
        allowed = [each for each in dict.fromkeys(wanted_ids) if _link(layout, id, feeders.get(each))]
        free = source.routable_inputs is None and len(allowed) == len(layout.inputs) and source.allow_unrouted
        assert sender.audio is not None
        labels = sender.audio.channel_labels(sender.audio.media.channels)
        routable = None if free else (*allowed, *([None] if source.allow_unrouted else []))
        layout.outputs[id] = Output(id, sender.label or name, labels, sender.description, None, routable)
        layout.initial[id] = _start_up(("senders", name, "source", "map"), source, ids, layout.outputs[id], layout)
    return layout


def _ids(key: Key, names: Iterable[str]) -> dict[str, str]:
    """IS-08 allows only ASCII letters, digits, - and _ in an id."""
    ids: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        plain = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
        ids[name] = id = re.sub(
            r"[^A-Za-z0-9_-]", lambda found: "_" if found[0].isascii() else f"{ord(found[0]):x}", plain
        )
        if id in taken or not id:
            raise Mistake((*key, name), f"its IS-08 id would be {id!r}, which is not free; rename it")
        taken.add(id)
    return ids


def _input(config: "NodeConfig", name: str, id: str, given: InputConfig) -> tuple[Input, tuple[str, str] | Tone]:
    key, receiver = ("channel_mapping", "inputs", name), config.receivers.get(name)
    if sum(each is not None for each in (given.tone, given.sender, receiver and receiver.audio)) != 1:
        raise Mistake(key, "an input is exactly one of: the name of an audio receiver, a `tone`, or a `sender`")
    origin: tuple[str, str] | Tone
    if given.tone is not None:
        origin, audio, made = given.tone, Audio(channels=len(given.tone.frequencies)), Input(id, name, ())
    else:
        origin = ("receiver", name) if given.sender is None else ("sender", given.sender)
        end = receiver if given.sender is None else config.senders.get(given.sender)
        if end is None or end.audio is None:
            known = [each for each, sender in config.senders.items() if sender.audio]
            raise Mistake((*key, "sender"), f"there is no audio sender {origin[1]!r}; {suggestion(origin[1], known)}")
        audio, made = end.audio, Input(id, end.label or name, (), end.description)
    count = audio.media.channels
    if given.labels and len(given.labels) != count:
        raise Mistake((*key, "labels"), f"there are {len(given.labels)} labels for {count} channels")
    if count % given.block_size:
        raise Mistake((*key, "block_size"), f"it must divide the input's {count} channels")
    channels = tuple(given.labels) or audio.channel_labels(count)
    return replace(made, channels=channels, block_size=given.block_size, reordering=given.reordering), origin


def _link(layout: ChannelLayout, output: str, feeder: str | None) -> bool:
    """Let `output` take from the output `feeder`, unless that would make a loop possible."""
    level = {feeder} if feeder else set()
    while level:
        if output in level:
            return False
        level = {each for id in level for each in layout.upstream[id]}
    if feeder:
        layout.upstream[output].add(feeder)
    return True


def _start_up(key: Key, source: ChannelMapSource, ids: dict[str, str], output: Output, layout: ChannelLayout) -> Routes:
    if (spare := len(output.channels) - len(source.map)) < 0:
        raise Mistake(key, f"there are {len(source.map)} routes for {len(output.channels)} channels")
    routes = (*(route and (ids[route[0]], route[1]) for route in source.map), *[None] * spare)
    try:
        check_routes(output, routes, layout.inputs)
    except ApiError as error:
        raise Mistake(key, error.message) from None
    return routes
