"""What a worker tells."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .._clock import SECOND
from .._definition import FlowDefinition

PortState = Literal["disabled", "writing", "waiting", "receiving", "stalled", "incompatible", "failed"]
OTHER_CLOCK = SECOND  # further off than this is not mere lateness


@dataclass(frozen=True)
class PortStatus:
    """Counts are of grains, or of samples a channel. `missed` is what an input had to replace, for any reason.

    `late` is the part of `lost` that was not written in time. `off_ns` is how far the flow keeps behind the clock, or
    if negative ahead of it, once that is more than its writer is allowed; otherwise it is 0.
    `sources` has the status of each flow that a mapped input takes channels from.
    """

    state: PortState = "disabled"
    detail: str = ""
    count: int = 0
    lost: int = 0
    lag_ns: int | None = None
    flow_id: str | None = None
    definition: FlowDefinition | None = None
    index_offset: int = 0
    missed: int = 0
    levels: tuple[float, ...] | None = None
    sources: Mapping[str, "PortStatus"] = field(default_factory=dict)
    late: int = 0
    off_ns: int = 0


@dataclass(frozen=True)
class Status:
    """`load` is the share of each period that a call takes. `dropped` counts the calls that there was no time for."""

    state: Literal["disabled", "starting", "running", "failed"] = "disabled"
    detail: str = ""
    ports: Mapping[str, PortStatus] = field(default_factory=dict)
    readings: Mapping[str, Any] = field(default_factory=dict)
    load: float = 0.0
    dropped: int = 0
    restarts: int = 0
    pid: int | None = None
    too_slow: bool = False

    @property
    def outline(self) -> object:
        """What changes when a state, its detail or a flow that is open does."""
        return self.state, self.detail, [(each.state, each.detail, each.definition) for each in self.ports.values()]

    @property
    def findings(self) -> object:
        """What changes with a loss, a delay or a reading, and not with media that is simply flowing."""
        ports = [
            (each.lost, each.off_ns, [(source.state, source.detail) for source in each.sources.values()])
            for each in self.ports.values()
        ]
        return ports, self.dropped, self.readings
