"""What the page is told, for the OpenAPI document."""

from typing import Any

from typing_extensions import TypedDict


class _Item(TypedDict):
    id: str
    label: str


class NodeItem(_Item):
    """`status_href` is null for a node that is not one of ours."""

    href: str
    status_href: str | None


class DeviceItem(_Item):
    node_id: str
    version: str
    is08: bool


class PortItem(_Item):
    state: str


class CompatibilityState(TypedDict):
    state: str
    debug: str
    ports: list[PortItem]


class HealthReport(TypedDict):
    """From a BCP-008 monitor. `transport` is its connection or transmission, and `content` its stream or essence."""

    overall: str | None
    message: str | None
    link: str | None
    transport: str | None
    content: str | None
    synchronization: str | None


class GroupItem(TypedDict):
    id: str
    name: str


class Pending(TypedDict):
    """A receiver's scheduled take. `at` is TAI."""

    at: str
    active: bool
    sender_id: str | None


class _End(_Item):
    name: str
    node_id: str | None
    transport: str
    format: str | None
    summary: str
    active: bool
    group: GroupItem | None
    function: str | None
    pending: Pending | None
    is05: bool
    domains: list[str] | None
    is11: CompatibilityState | None
    health: HealthReport | None
    alert: str | None


class SenderItem(_End):
    """`mbps` is what a copy of its flow takes between hosts. `parents` are the Sources that it is made from."""

    source_id: str | None
    parents: list[str]
    mbps: float | None


class ReceiverItem(_End):
    sender_id: str | None


class Overview(TypedDict):
    """`classes` gives each sender its row of `mismatches`, and each receiver its column.

    A mismatch is null if the two fit. Otherwise it is the reason, and whether another format could fit.
    `faults` names the resources that break their schema, apart from those that have an `alert` for it.
    """

    registry: str | None
    live: bool
    problem: str
    faults: list[str]
    nodes: list[NodeItem]
    devices: list[DeviceItem]
    senders: list[SenderItem]
    receivers: list[ReceiverItem]
    classes: dict[str, int]
    mismatches: list[list[tuple[str, bool] | None]]


class Result(TypedDict):
    id: str
    name: str
    code: int
    error: str | None


class Outcome(TypedDict):
    """There is a result for each receiver. `at` is TAI, if it is scheduled, and `undo` is a salvo."""

    results: list[Result]
    notes: list[str]
    at: str | None
    undo: dict[str, Any]


class Time(TypedDict):
    """In TAI, as `seconds:nanoseconds`."""

    now: str


class ChannelMap(TypedDict):
    """Each part is by id, as the device's IS-08 API gave it."""

    inputs: dict[str, dict[str, Any]]
    outputs: dict[str, dict[str, Any]]
    map: dict[str, dict[str, Any]]
    pending: dict[str, Any]
