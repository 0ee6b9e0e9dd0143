"""What a client may send."""

from typing import Annotated, Any, NotRequired

from pydantic import BeforeValidator, Field
from typing_extensions import TypedDict

from .._activation import Mode, Timestamp
from .._shapes import Uuid, closed

MAX_BULK = 1024
_MXL_ID = r"[0-9a-f]{8}-[0-9a-f]{4}-[1-9a-f][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}"
_Id = Annotated[str, Field(pattern=f"^{_MXL_ID}$")]
_IdOrAuto = Annotated[str, Field(pattern=f"^(auto|{_MXL_ID})$")]


@closed
class ActivationRequest(TypedDict):
    mode: Mode | None
    requested_time: NotRequired[Timestamp | None]


@closed
class SenderLeg(TypedDict, total=False):
    mxl_domain_id: _IdOrAuto | None
    mxl_flow_id: _IdOrAuto | None


@closed
class ReceiverLeg(TypedDict, total=False):
    mxl_domain_id: _IdOrAuto | None
    mxl_flow_id: _Id | None


@closed
class TransportFile(TypedDict):
    data: str | None
    type: str | None


@closed
class SenderPatch(TypedDict, total=False):
    receiver_id: Uuid | None
    master_enable: bool
    activation: ActivationRequest
    transport_params: Annotated[list[SenderLeg], Field(min_length=1, max_length=1)]


@closed
class ReceiverPatch(TypedDict, total=False):
    sender_id: Uuid | None
    master_enable: bool
    activation: ActivationRequest
    transport_file: TransportFile
    transport_params: Annotated[list[ReceiverLeg], Field(min_length=1, max_length=1)]


def _checked_later(shape: Any) -> BeforeValidator:
    """Documents a shape without checking it. A bulk request is checked item by item, so that each gets its own code."""
    return BeforeValidator(lambda value: value, json_schema_input_type=shape)


@closed
class SenderItem(TypedDict):
    id: Uuid
    params: Annotated[dict[str, Any], _checked_later(SenderPatch)]


@closed
class ReceiverItem(TypedDict):
    id: Uuid
    params: Annotated[dict[str, Any], _checked_later(ReceiverPatch)]


PATCHES = {"sender": SenderPatch, "receiver": ReceiverPatch}
