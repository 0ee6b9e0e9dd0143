"""The parts of other nodes' answers that the controller relies on."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from ..channelmapping import Action

_NOT_EMPTY = Field(min_length=1)


Legs = Annotated[list[dict[str, Any]], _NOT_EMPTY]
"""Transport parameters, or their constraints."""


class Settings(TypedDict):
    """`/staged` or `/active`."""

    master_enable: bool
    sender_id: NotRequired[str | None]
    activation: NotRequired[dict[str, Any]]
    transport_params: Legs


class BulkResult(TypedDict):
    id: str
    code: int


class ActiveConstraints(TypedDict):
    constraint_sets: list[Any]


class Supported(TypedDict):
    parameter_constraints: list[str]


class State(TypedDict):
    state: str


class Port(TypedDict):
    label: str
    status: State


class _Channel(TypedDict):
    label: str


class _Channels(TypedDict):
    channels: list[_Channel]


class Io(TypedDict):
    inputs: dict[str, _Channels]
    outputs: dict[str, _Channels]


class ActiveMap(TypedDict):
    map: Action


class _Domain(TypedDict):
    flows: list[str]


class _Identified(TypedDict):
    id: str


class NodeStatus(TypedDict):
    senders: dict[str, _Identified]
    receivers: dict[str, _Identified]
    domains: list[_Domain]


class _Schema(TypedDict):
    properties: dict[str, dict[str, Any]]


class Function(TypedDict):
    state: str
    parameters: dict[str, Any]
    schema: _Schema


class Copy(TypedDict):
    """A replica, as its bridge reports it."""

    flow_id: str
    label: str
    origin: str
    state: str
    detail: str
    mbps: float
    receiver_ids: list[str]


class BridgeStatus(TypedDict):
    max_mbps: float | None
    sending_mbps: float
    receiving_mbps: float
    replicas: list[Copy]
    problems: list[str]
