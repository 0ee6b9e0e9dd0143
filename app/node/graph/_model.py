"""The graph's parts."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

import mxl
from mxl.runtime import Declaration, Job, Tone
from nmos.capabilities import ConstraintSet
from nmos.channelmapping import Input, Output, Routes

from ...config import Key, NodeConfig
from ...formats import Acceptor
from ._specs import Spec

_NAMESPACE = uuid.UUID("7b1f6c0e-3c5d-4f0a-9a47-6e6d786c6e64")  # fixed for good: every id comes from it


@dataclass(frozen=True)
class Identity:
    seed: str

    @classmethod
    def of(cls, config: NodeConfig) -> "Identity":
        return cls(config.node.seed or config.node.label)

    def id(self, kind: str, name: str = "") -> str:
        return str(uuid.uuid5(self._root, f"{kind}/{name}"))

    @cached_property
    def _root(self) -> uuid.UUID:
        return uuid.uuid5(_NAMESPACE, self.seed)


@dataclass(frozen=True, kw_only=True)
class Port:
    """A sender or a receiver. `slot` is its name within its function, and `key` is where it is configured."""

    role: ClassVar[Literal["sender", "receiver"]]
    id: str
    name: str
    function_id: str
    slot: str
    key: Key
    declaration: Declaration
    kind: str
    label: str
    description: str
    tags: Mapping[str, list[str]]
    group_hint: str
    channels: tuple[str, ...]  # the labels that are configured for an audio port

    def channel_labels(self, count: int) -> tuple[str, ...]:
        """IS-11 may give a sender more channels than are configured."""
        return (*self.channels, *(f"Channel {n + 1}" for n in range(len(self.channels), count)))[:count]


@dataclass(frozen=True, kw_only=True)
class Sender(Port):
    role = "sender"
    flow_id: str
    source_id: str
    format: mxl.Format
    enabled: bool
    domain: str | None


@dataclass(frozen=True, kw_only=True)
class Receiver(Port):
    """`connect` is the name of one of the node's senders, or a flow id."""

    role = "receiver"
    sets: tuple[ConstraintSet, ...]
    connect: str | None
    audio: mxl.AudioFormat | None = None  # as it is declared

    @cached_property
    def accepts(self) -> Acceptor:
        return Acceptor(self.sets)


_Port = TypeVar("_Port", bound=Port)


@dataclass(frozen=True)
class Function:
    """`listed` is false for the function of one sender or receiver, which has that port's id and name.

    Besides its own ports, it may read `borrowed` receivers, and have inputs that are `mapped` IS-08 outputs. Both
    are by slot: the id of the receiver, and of the output.
    """

    id: str
    name: str
    spec: Spec = field(compare=False)
    listed: bool
    label: str
    description: str
    job: Job
    schema: Mapping[str, Any]
    parameters: Mapping[str, Any]
    files: tuple[Path, ...]
    senders: tuple[Sender, ...]
    receivers: tuple[Receiver, ...]
    borrowed: Mapping[str, str] = field(default_factory=dict)
    mapped: Mapping[str, str] = field(default_factory=dict)
    readings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # the JSON Schema of each

    @property
    def ports(self) -> tuple[Port, ...]:
        return *self.receivers, *self.senders

    @property
    def inputs(self) -> dict[str, str]:
        """The id of each receiver that it reads whole, by slot."""
        return {each.slot: each.id for each in self.receivers} | dict(self.borrowed)


@dataclass
class ChannelLayout:
    """All by IS-08 id. An input's origin is a tone, or the id of a sender or receiver."""

    inputs: dict[str, Input] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    initial: dict[str, Routes] = field(default_factory=dict)
    origins: dict[str, str | Tone] = field(default_factory=dict)


@dataclass(frozen=True)
class Graph:
    """`functions` are by id, and `senders` and `receivers` by name."""

    config: NodeConfig
    identity: Identity
    functions: Mapping[str, Function] = field(default_factory=dict)
    channels: ChannelLayout = field(default_factory=ChannelLayout)

    @cached_property
    def senders(self) -> dict[str, Sender]:
        return {port.name: port for each in self.functions.values() for port in each.senders}

    @cached_property
    def receivers(self) -> dict[str, Receiver]:
        return {port.name: port for each in self.functions.values() for port in each.receivers}

    @cached_property
    def ports(self) -> dict[str, Port]:
        """By id."""
        return {each.id: each for each in (*self.receivers.values(), *self.senders.values())}

    @cached_property
    def listed(self) -> dict[str, Function]:
        """Those under `functions:`, by name."""
        return {each.name: each for each in self.functions.values() if each.listed}

    @cached_property
    def device_id(self) -> str:
        return self.identity.id("device")

    @staticmethod
    def showcase(ports: Mapping[str, _Port]) -> list[_Port]:
        """In the order in which they make good examples: pictures first, and among senders those that are enabled."""
        return sorted(ports.values(), key=lambda each: (each.kind != "video", not getattr(each, "enabled", True)))

    def readers_of(self, port: Port) -> list[Function]:
        """The functions, other than its own, that may be reading a port's flow."""
        return self._readers.get(port.id, [])

    def lost_in(self, other: "Graph") -> list[Port]:
        """The ports that another graph lacks, or has with another kind of media."""
        return [each for id, each in self.ports.items() if id not in other.ports or other.ports[id].kind != each.kind]

    @cached_property
    def _readers(self) -> dict[str, list[Function]]:
        readers: dict[str, list[Function]] = {}
        origins = [each for each in self.channels.origins.values() if isinstance(each, str)]
        for function in self.functions.values():
            for id in {*function.borrowed.values(), *(origins if function.mapped else ())}:
                if self.ports[id].function_id != function.id:
                    readers.setdefault(id, []).append(function)
        return readers
