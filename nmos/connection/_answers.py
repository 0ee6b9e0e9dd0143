"""What a client is told, for the OpenAPI document."""

from typing import NotRequired

from typing_extensions import TypedDict

from .._activation import ActivationState


class Leg(TypedDict):
    mxl_domain_id: str | None
    mxl_flow_id: str | None


class _Parameters(TypedDict):
    master_enable: bool
    activation: ActivationState
    transport_params: list[Leg]


class SenderParameters(_Parameters):
    receiver_id: str | None


class NoTransportFile(TypedDict):
    data: None
    type: None


class ReceiverParameters(_Parameters):
    sender_id: str | None
    transport_file: NoTransportFile


class Choices(TypedDict, total=False):
    """Any value will do if there is no `enum`."""

    enum: list[str | None]


class LegConstraints(TypedDict):
    mxl_domain_id: Choices
    mxl_flow_id: Choices


class BulkResult(TypedDict):
    """`code` is the status that the item would have got on its own."""

    id: str
    code: int
    error: NotRequired[str]
    debug: NotRequired[str | None]


PARAMETERS = {"sender": SenderParameters, "receiver": ReceiverParameters}
