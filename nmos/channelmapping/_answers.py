"""What a client is told, for the OpenAPI document."""

from typing import Any, Literal

from typing_extensions import TypedDict

from .._activation import ActivationState
from ._bodies import Action


class Properties(TypedDict):
    name: str
    description: str


class Parent(TypedDict):
    id: str | None
    type: Literal["receiver", "source"] | None


class ChannelLabel(TypedDict):
    label: str


class InputCaps(TypedDict):
    reordering: bool
    block_size: int


class OutputCaps(TypedDict):
    """Null allows every input. A null among the inputs allows unrouted channels."""

    routable_inputs: list[str | None] | None


class MapInput(TypedDict):
    properties: Properties
    parent: Parent
    channels: list[ChannelLabel]
    caps: InputCaps


class MapOutput(TypedDict):
    properties: Properties
    source_id: str | None
    channels: list[ChannelLabel]
    caps: OutputCaps


class Io(TypedDict):
    inputs: dict[str, MapInput]
    outputs: dict[str, MapOutput]


class ActiveMap(TypedDict):
    """`map` is by output, and then by channel."""

    activation: ActivationState
    map: Action


class MapChange(TypedDict):
    activation: ActivationState
    action: Action


PARTS: dict[str, dict[str, Any]] = {
    "input": {"properties": Properties, "parent": Parent, "channels": list[ChannelLabel], "caps": InputCaps},
    "output": {"properties": Properties, "sourceid": str | None, "channels": list[ChannelLabel], "caps": OutputCaps},
}
"""What lies below an input and an output, by path."""
