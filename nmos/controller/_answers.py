"""The parts of other nodes' answers that the controller relies on."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from ..channelmapping import Action

_NOT_EMPTY = Field(min_length=1)


class Leg(TypedDict):
    mxl_domain_id: str | None
    mxl_flow_id: str | None


class Active(TypedDict):
    master_enable: bool
    sender_id: NotRequired[str | None]
    transport_params: Annotated[list[Leg], _NOT_EMPTY]


class _Activation(TypedDict):
    mode: str | None


class Staged(TypedDict):
    sender_id: NotRequired[str | None]
    activation: _Activation


class _Allowed(TypedDict, total=False):
    enum: list[str | None]


class _LegConstraints(TypedDict):
    mxl_domain_id: _Allowed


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


Constraints = Annotated[list[_LegConstraints], _NOT_EMPTY]
