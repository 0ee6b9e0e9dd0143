"""The keys that describe IS-08 inputs and outputs."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ._section import Many, Section, Text


def _route(given: Any) -> Any:
    if isinstance(given, dict) and len(given) == 1:  # "sound: 0", with a space
        given = "{}:{}".format(*next(iter(given.items())))
    if not isinstance(given, str):
        return given
    if not (match := re.fullmatch(r"(.+):([0-9]{1,4})", given.strip())):
        raise ValueError(f"{given!r} is not a route; write INPUT:CHANNEL, counting from 0, or null for silence")
    return match[1], int(match[2])


class Routing(Section):
    """For a port that is an IS-08 output."""

    map: list[Annotated[tuple[Text, int] | None, BeforeValidator(_route)]] = Field(default_factory=list)
    routable_inputs: Annotated[list[Text], Many] | None = None
    allow_unrouted: bool = True


class ToneConfig(Section):
    frequencies: Annotated[list[Annotated[float, Field(ge=0, le=384_000)]], Many, Field(min_length=1)] = Field([1000])
    level: Annotated[float, Field(ge=-120, le=0)] = -18


class InputConfig(Section):
    """With `tone` or `sender` this is a new input. With neither, it describes the audio receiver of its name."""

    tone: ToneConfig | None = None
    sender: Text | None = None
    labels: Annotated[list[Text], Many] = Field(default_factory=list)
    block_size: Annotated[int, Field(ge=1)] = 1
    reordering: bool = True


class ChannelMappingSection(Section):
    inputs: dict[Text, InputConfig] = Field(default_factory=dict)
