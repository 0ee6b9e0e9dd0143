"""What a client may send."""

from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from .._activation import Mode, Timestamp
from .._shapes import closed, extensible


@closed
class MapActivationRequest(TypedDict):
    mode: Mode
    requested_time: NotRequired[Timestamp | None]


@extensible
class MapEntry(TypedDict):
    input: str | None
    channel_index: int | None


Action = dict[str, dict[Annotated[str, Field(pattern=r"^(0|[1-9][0-9]{0,8})$")], MapEntry]]


@closed
class ActivationPost(TypedDict):
    activation: MapActivationRequest
    action: Action
