"""What a worker is told. Each order describes a whole state, so a restart only repeats it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from .._clock import MILLISECOND
from .._definition import FlowDefinition
from .._domain import Domain
from .._formats import Format
from ._code import Code, Declaration

_T = TypeVar("_T", covariant=True)

Accept = Callable[[Format], str | None]
"""Says why a format is refused, or None. It crosses to the worker, so it must pickle and compare by value."""

Route = tuple[str, int] | None
"""The source and channel that a channel takes, or None for silence."""

_BEATS = ("video", "data", "audio")

Value = bool | int | float | str


@dataclass(frozen=True)
class PortJob:
    """One port. The members of a list share a declaration. Only an input that is taken as it is has no format."""

    name: str
    declaration: Declaration
    format: Format | None


@dataclass(frozen=True)
class Job:
    """What a process is started for. Another job takes another process.

    `loop` is a function of a `Stream`, which is given the output (or a sink's input) after each call of `code`.
    `edition` is raised to have the same code loaded again.
    """

    name: str
    code: Code
    ports: tuple[PortJob, ...]
    loop: Code | None = None
    latency_ns: int = 100 * MILLISECOND
    backend: str = "auto"
    library: str | None = None
    edition: int = 0

    @property
    def beat(self) -> Format:
        """The format whose grains, or blocks of 10 ms, a function that runs by the clock is called for."""
        ports = [(each.format, each.declaration.direction) for each in self.ports if each.format]
        return min(ports, key=lambda each: (_BEATS.index(each[0].kind), each[1] == "in"))[0]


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
    """Audio that is computed where it is used."""

    frequencies: tuple[float, ...]
    level: float


@dataclass(frozen=True)
class Mix:
    """An audio input whose channels are each taken from one of several sources."""

    sources: Mapping[str, Feed | Tone]
    routes: tuple[Cue[tuple[Route, ...]], ...]


@dataclass(frozen=True)
class Change:
    """New values for parameters: on the grain nearest to `at` if it is `scheduled`, and otherwise on the next."""

    serial: int
    at: int
    values: Mapping[str, Value]
    ramp_ns: int = 0
    scheduled: bool = False


@dataclass(frozen=True)
class Timeline:
    """Every parameter's value, and the changes to those that are under way or to come, in time order."""

    values: Mapping[str, Value] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Plan:
    """What changes while a job runs. Inputs and outputs are by port.

    A job that is `standing_by` is loaded and not called. It holds the flows that another process is still writing, so
    that they stay when that one stops.
    """

    inputs: Mapping[str, Feed | Mix] = field(default_factory=dict)
    outputs: Mapping[str, tuple[Cue[Output | None], ...]] = field(default_factory=dict)
    parameters: Timeline = field(default_factory=Timeline)
    standing_by: bool = False

    @property
    def flows(self) -> set[Output]:
        """Those that it writes, now or later."""
        return {cue.value for cues in self.outputs.values() for cue in cues if cue.value}
