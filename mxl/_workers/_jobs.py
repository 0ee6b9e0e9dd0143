"""What a worker is told, and what it tells. Each describes a whole state, so a restart only repeats it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

from .._clock import MILLISECOND
from .._definition import FlowDefinition
from .._domain import Domain
from .._formats import Format

_T = TypeVar("_T")

Accept = Callable[[Format], str | None]
"""Says why a format is refused, or None. It crosses to the worker, so it must pickle and compare by value."""

Route = tuple[str, int] | None
"""The input and channel that an output channel takes, or None for silence."""


@dataclass(frozen=True)
class FlowAddress:
    domain: Domain
    flow_id: str


@dataclass(frozen=True)
class Output:
    domain: Domain
    definition: FlowDefinition

    @property
    def address(self) -> FlowAddress:
        return FlowAddress(self.domain, self.definition.id)


@dataclass(frozen=True)
class Call:
    """A Python function, `module:name`, called with the stream and the options as keywords."""

    target: str
    options: Mapping[str, Any] = field(default_factory=dict)
    search_path: Path | None = None

    @classmethod
    def builtin(cls, name: str, **options: Any) -> "Call":
        """One of bars, tone, timecode, play, forward, monitor and record."""
        return cls(f"mxl._functions:{name}", options)


@dataclass(frozen=True)
class Command:
    """A program that does its own reading or writing."""

    argv: tuple[str, ...]
    folder: Path | None = None


@dataclass(frozen=True)
class Cue(Generic[_T]):
    """A value that holds from the grain or sample nearest to `at`, in MXL time.

    A tentative cue is an activation that has not happened yet. It is passed over if it would be refused.
    """

    at: int
    value: _T
    tentative: bool = False


@dataclass(frozen=True)
class Feed:
    """The flows that an input is connected to, in time order."""

    cues: tuple[Cue[FlowAddress | None], ...] = ()
    accept: Accept | None = None


@dataclass(frozen=True)
class Tone:
    """An input that is computed where it is used."""

    frequencies: tuple[float, ...]
    level: float


@dataclass(frozen=True)
class Plan:
    """The part of a worker's orders that changes while it runs."""

    inputs: Mapping[str, Feed | Tone] = field(default_factory=dict)
    routes: tuple[Cue[tuple[Route, ...]], ...] = ()


@dataclass(frozen=True)
class Job:
    """A sender if it has an `output`, else a receiver of `source`.

    A sender's grains start out blank, as a copy of the plan's one input, or as the plan's routes say.
    """

    name: str
    function: Call | Command
    output: Output | None = None
    fill: Literal["blank", "relay", "routes"] = "blank"
    source: FlowAddress | None = None
    accept: Accept | None = None
    latency_ns: int = 40 * MILLISECOND
    timeout: float = 5.0
    backend: str = "auto"
    library: str | None = None


@dataclass(frozen=True)
class InputStatus:
    state: str
    detail: str = ""
    flow_id: str | None = None
    index_offset: int = 0
    missed: int = 0


@dataclass(frozen=True)
class Status:
    state: str = "disabled"
    detail: str = ""
    count: int = 0
    lost: int = 0
    lag_ns: int | None = None
    definition: FlowDefinition | None = None
    measurements: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, InputStatus] = field(default_factory=dict)
    restarts: int = 0
    pid: int | None = None
