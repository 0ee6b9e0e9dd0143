"""What a worker tells."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .._definition import FlowDefinition

PortState = Literal["disabled", "writing", "waiting", "receiving", "stalled", "incompatible", "failed"]


@dataclass(frozen=True)
class PortStatus:
    """Counts are of grains, or of samples a channel. `missed` is what an input had to replace, for any reason.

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
