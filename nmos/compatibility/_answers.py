"""What a client is told, for the OpenAPI document."""

from typing import NotRequired

from typing_extensions import TypedDict

from .._resources import Resource


class State(TypedDict):
    state: str
    debug: NotRequired[str]


class SupportedConstraints(TypedDict):
    parameter_constraints: list[str]


class OutputProperties(Resource):
    device_id: str
    connected: bool
    edid_support: bool
    status: State


class InputProperties(OutputProperties):
    base_edid_support: bool


PROPERTIES = {"input": InputProperties, "output": OutputProperties}
