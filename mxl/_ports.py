"""What a media function's signature is written with."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from ._domain import Domain
from ._formats import Format
from ._media import Block, Grain

Direction = Literal["in", "out"]
KINDS = ("video", "audio", "data")


@dataclass(frozen=True, kw_only=True)
class Port:
    """What a port asks for beyond its type, as in `Annotated[mxl.VideoIn, mxl.Port(key=True)]`."""

    key: bool = False
    """Its grains have a key (v210a). An input that brings none is opaque, and an absent one is transparent."""
    own_size: bool = False
    """An input keeps the raster and scan of its flow, or its channels and sample rate."""
    follow: bool = False
    """The function is called for each grain or block that this input brings, as it is, and not by the clock."""
    mapped: bool = False
    """An audio input is not a receiver: it is an IS-08 output, whose channels a controller routes."""
    adaptable: bool = False
    """IS-11 may change this output's format. It must be the function's only port."""
    external: bool = False
    """Its media comes from, or goes to, something outside NMOS, which IS-11 shows as an Input or an Output."""
    packets: tuple[tuple[int, int], ...] = ()
    """The DID and SDID of each kind of packet that a data output carries, for its IS-04 Flow."""
    kinds: tuple[str, ...] = KINDS
    """What an `AnyIn` or `AnyOut` can be configured as."""


@dataclass(frozen=True)
class Each:
    """Marks a parameter that has a value for each port of a list, as in `Annotated[list[float], mxl.Each("input")]`.

    Clients see `gain` as `gain1`, `gain2` and so on. Its default is a tuple, which repeats if there are more ports.
    """

    ports: str


@dataclass(frozen=True)
class OneOf:
    """Marks an `int` parameter that chooses a port of a list by its number: from 1 to the list's count."""

    ports: str


@dataclass(frozen=True)
class PortType:
    """Marks an annotation as a port's. A `direct` port is given a flow's place instead of its media."""

    direction: Direction
    kinds: tuple[str, ...] = KINDS
    direct: bool = False


@dataclass(frozen=True, eq=False)
class Flow:
    """A flow that a function reads or writes by its own means. A flow that is made anew is a new object."""

    domain: Domain
    id: str
    definition_path: Path


@dataclass(frozen=True)
class Context:
    """Given to a constructor that has an argument of this type, so that it can prepare before the first grain."""

    name: str
    formats: Mapping[str, Format]
    """By port. An input that takes any format as it is has none."""


VideoIn = Annotated[Grain, PortType("in", ("video",))]
AudioIn = Annotated[Block, PortType("in", ("audio",))]
DataIn = Annotated[Grain, PortType("in", ("data",))]
AnyIn = Annotated[Grain | Block, PortType("in")]
FlowIn = Annotated[Flow | None, PortType("in", direct=True)]
VideoOut = Annotated[Grain, PortType("out", ("video",))]
AudioOut = Annotated[Block, PortType("out", ("audio",))]
DataOut = Annotated[Grain, PortType("out", ("data",))]
AnyOut = Annotated[Grain | Block, PortType("out")]
FlowOut = Annotated[Flow, PortType("out", direct=True)]
