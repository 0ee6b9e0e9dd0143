"""Functions and their ports, and the short way to write a function of one port: a sender or a receiver."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from . import _media as media
from ._channels import Routing
from ._section import LocalPath, Mistake, Section, Tags, Text, Word

MAX_PORTS = 256
_KINDS = ("video", "audio", "data")


def _callable(given: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", given):
        raise ValueError(f"{given!r} is not in the form module:function")
    return given


_Call = Annotated[str, AfterValidator(_callable)]
_Latency = Annotated[float, Field(ge=10, le=1000)]


class _Code(Section):
    type: Annotated[str, Word] | None = None
    call: _Call | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    timeout: Annotated[float, Field(ge=0.5, le=3600)] = 5
    search_path: LocalPath = Field(Path(), validate_default=True)

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        """`type: python` only says that there is a `call`."""
        if self.call is None and self.type == "python":
            raise Mistake(("call",), "this key is required; add it")
        if (self.call is None) == (self.type in (None, "python")):
            raise Mistake(("type",), "give either a `type`, or a `call` as module:function")
        return self


class StreamCall(_Code):
    """A function of a stream."""

    type: Annotated[Literal["python"], Word] = "python"


class Attachment(_Code, Routing):
    """A `source` or a `sink`. Its other keys are the options of its type, or name the receivers that it reads."""

    model_config = ConfigDict(extra="allow")
    transform: StreamCall | None = None
    latency_ms: _Latency | None = None

    @model_validator(mode="after")
    def _one_loop(self) -> Self:
        if self.call and self.transform:
            raise Mistake(("transform",), "a `call` draws for itself; remove the transform")
        return self


_Attachment = Annotated[Attachment, BeforeValidator(lambda given: {"type": given} if isinstance(given, str) else given)]


class _Labelled(Section):
    label: Text | None = None
    description: Text = ""
    tags: Tags = Field(default_factory=dict)
    group: Text | None = None


class _OnePort(_Labelled):
    @cached_property
    def kind(self) -> str:
        given = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            raise Mistake((), "give exactly one of video, audio and data")
        return given[0]

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        assert self.kind
        return self


class SenderConfig(_OnePort):
    video: media.VideoSpec | None = None
    audio: media.AudioSpec | None = None
    data: media.DataSpec | None = None
    source: _Attachment | None = None
    enabled: bool = False
    domain: Text | None = None


class ReceiverConfig(_OnePort):
    video: media.VideoChoices | None = None
    audio: media.AudioChoice | None = None
    data: media.DataChoices | None = None
    sink: _Attachment | None = None
    connect: Text | None = None


class PortConfig(_Labelled, Routing):
    """The keys of a sender and of a receiver together. Which of them suit is known once the function is described."""

    video: media.VideoChoices | None = None
    audio: media.AudioChoice | None = None
    data: media.DataChoices | None = None
    enabled: bool | None = None
    domain: Text | None = None
    connect: Annotated[
        list[Text | None], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
    ] = Field(default_factory=list)
    count: Annotated[int, Field(ge=0, le=MAX_PORTS)] = 0


class FunctionConfig(_Code, _Labelled):
    video: media.VideoSpec | None = None
    audio: media.AudioSpec | None = None
    data: media.DataSpec | None = None
    enabled: bool = False
    domain: Text | None = None
    latency_ms: _Latency | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    ports: dict[Text, PortConfig] = Field(default_factory=dict)
