"""When a change takes effect. IS-05 and IS-08 say it the same way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field
from typing_extensions import TypedDict

from ._errors import ApiError
from ._store import Json
from ._time import TIME_PATTERN, format_time, parse_time

IMMEDIATE = "activate_immediate"
Mode = Literal["activate_immediate", "activate_scheduled_absolute", "activate_scheduled_relative"]
Timestamp = Annotated[str, Field(pattern=TIME_PATTERN)]
NO_ACTIVATION: Json = {"mode": None, "requested_time": None, "activation_time": None}


class ActivationState(TypedDict):
    """All null if there is no activation."""

    mode: Mode | None
    requested_time: Timestamp | None
    activation_time: Timestamp | None


@dataclass(frozen=True, eq=False)
class Activation:
    mode: str
    requested_time: str | None
    at: int

    @classmethod
    def requested(cls, request: Mapping[str, Any], now: int, lead: int = 0) -> "Activation":
        """It takes effect no sooner than `lead` nanoseconds from now, so a time in the past means at once."""
        mode, requested = request["mode"], request.get("requested_time")
        if mode == IMMEDIATE:
            return cls(mode, None, now + lead)
        if requested is None:
            raise ApiError(400, f"activation.requested_time: {mode} needs a time, as seconds:nanoseconds")
        at = parse_time(requested) + (now if mode == "activate_scheduled_relative" else 0)
        return cls(mode, requested, max(at, now + lead))

    @classmethod
    def from_json(cls, body: Mapping[str, Any]) -> "Activation | None":
        if body["mode"] is None:
            return None
        return cls(body["mode"], body["requested_time"], parse_time(body["activation_time"]))

    @property
    def immediate(self) -> bool:
        return self.mode == IMMEDIATE

    def to_json(self) -> Json:
        return {"mode": self.mode, "requested_time": self.requested_time, "activation_time": format_time(self.at)}


def activation_json(activation: Activation | None) -> Json:
    return activation.to_json() if activation else NO_ACTIVATION
