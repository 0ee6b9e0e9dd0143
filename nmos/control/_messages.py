"""What is said on the socket."""

from enum import IntEnum
from typing import Annotated, Any, NotRequired

import orjson
from pydantic import Field
from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import check
from .._store import Json
from ..http import JsonResponse
from ..model import MethodError, Status

MAX_MESSAGE = 1024 * 1024
PROPERTY_CHANGED = {"level": 1, "index": 1}


class MessageType(IntEnum):
    COMMAND = 0
    COMMAND_RESPONSE = 1
    NOTIFICATION = 2
    SUBSCRIPTION = 3
    SUBSCRIPTION_RESPONSE = 4
    ERROR = 5


class Id(TypedDict):
    level: int
    index: int


class Command(TypedDict):
    """Apart from its handle."""

    oid: int
    methodId: Id
    arguments: NotRequired[dict[str, Any] | None]


class _Handled(TypedDict):
    handle: Annotated[int, Field(ge=1, le=65535)]


class _Commands(TypedDict):
    commands: list[_Handled]


class _Subscription(TypedDict):
    subscriptions: list[int]


class _Typed(TypedDict):
    messageType: int


_REQUESTS: dict[int, Any] = {MessageType.COMMAND: _Commands, MessageType.SUBSCRIPTION: _Subscription}


def read_request(text: str | bytes) -> Json:
    """A message from a controller, whose commands may yet be wrong in all but their handles. Raises `MethodError`."""
    if len(text) > MAX_MESSAGE:
        raise MethodError(Status.BufferOverflow, f"the message is larger than the limit of {MAX_MESSAGE} bytes")
    try:
        message: Json = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise MethodError(Status.BadCommandFormat, f"the message is not valid JSON: {error}") from None
    if (shape := _REQUESTS.get(type := shaped(_Typed, message, "message")["messageType"])) is None:
        raise MethodError(Status.BadCommandFormat, f"messageType should be 0 (commands) or 3 (subscribe), not {type}")
    return shaped(shape, message, "message")


def shaped(shape: Any, value: Any, what: str) -> Json:
    try:
        checked: Json = check(shape, value, what)
    except ApiError as error:
        raise MethodError(Status.BadCommandFormat, error.message) from None
    return checked


def encode(value: object) -> bytes:
    return bytes(JsonResponse(value).body)
