"""The `source` of a sender and the `sink` of a receiver."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ._section import ExistingFile, LocalPath, Many, Mistake, Section, Text, Word, suggestion

_ALL = ("video", "audio", "data")
_Latency = Annotated[float, Field(ge=10, le=1000)]


class Function(Section):
    kinds: ClassVar[tuple[str, ...]] = _ALL  # of media that it can handle
    adaptable: ClassVar[bool] = False  # whether IS-11 may change its format


class Bars(Function):
    kinds = ("video",)
    adaptable = True
    type: Literal["bars"] = "bars"
    text: Text | None = None


class Tone(Section):
    frequencies: Annotated[list[Annotated[float, Field(ge=0, le=384_000)]], Many, Field(min_length=1)] = Field([1000])
    level: Annotated[float, Field(ge=-120, le=0)] = -18


class ToneSource(Function, Tone):
    kinds = ("audio",)
    adaptable = True
    type: Literal["tone"] = "tone"


class TimecodeSource(Function):
    kinds = ("data",)
    adaptable = True
    type: Literal["timecode"] = "timecode"


class FileSource(Function):
    kinds = ("video", "audio")
    adaptable = True
    type: Literal["file"]
    path: ExistingFile


def _callable(given: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", given):
        raise ValueError(f"{given!r} is not in the form module:function")
    return given


class PythonFunction(Function):
    type: Literal["python"] = "python"
    call: Annotated[str, AfterValidator(_callable)]
    options: dict[str, Any] = Field(default_factory=dict)
    timeout: Annotated[float, Field(ge=0.5, le=3600)] = 5
    search_path: LocalPath = Field(Path(), validate_default=True)


def _arguments(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError("no shell is used, so give a list, as in [program, --flow, '{flow_id}']")
    # YAML reads a bare {flow_id} as a mapping.
    return (
        [
            f"{{{next(iter(each))}}}" if isinstance(each, dict) and list(each.values()) == [None] else each
            for each in given
        ]
        if isinstance(given, list)
        else given
    )


class CommandFunction(Function):
    type: Literal["command"]
    argv: Annotated[
        list[Annotated[str, Field(pattern=r"^[^\x00]*$")]], BeforeValidator(_arguments), Field(min_length=1)
    ]
    folder: LocalPath = Field(Path(), validate_default=True)


class Relay(Function):
    type: Literal["relay"]
    receiver: Text
    transform: PythonFunction | None = None
    latency_ms: _Latency = 100


def _route(given: Any) -> Any:
    if isinstance(given, dict) and len(given) == 1:  # "sound: 0", with a space
        given = "{}:{}".format(*next(iter(given.items())))
    if not isinstance(given, str):
        return given
    if not (match := re.fullmatch(r"(.+):([0-9]{1,4})", given.strip())):
        raise ValueError(f"{given!r} is not a route; write INPUT:CHANNEL, counting from 0, or null for silence")
    return match[1], int(match[2])


class ChannelMapSource(Function):
    kinds = ("audio",)
    type: Literal["channel_map"]
    map: list[Annotated[tuple[Text, int] | None, BeforeValidator(_route)]] = Field(default_factory=list)
    routable_inputs: Annotated[list[Text], Many] | None = None
    allow_unrouted: bool = True
    latency_ms: _Latency = 40


class Monitor(Function):
    type: Literal["monitor"] = "monitor"


class Record(Function):
    kinds = ("video", "audio")
    type: Literal["record"]
    path: LocalPath
    codec: Annotated[Literal["h264", "ffv1"], Word] = "h264"
    audio: Text | None = None

    @model_validator(mode="after")
    def _container(self) -> Self:
        suffixes = (".mkv",) if self.codec == "ffv1" else (".mkv", ".mov", ".mp4", ".mka", ".wav")
        if self.path.suffix.lower() not in suffixes:
            raise Mistake(("path",), f"the name must end in {' or '.join(suffixes)}")
        return self


def _typed(union: Any) -> BeforeValidator:
    """A bare word is short for `{type: WORD}`."""
    names = [get_args(each.model_fields["type"].annotation)[0] for each in get_args(union)]

    def validate(given: Any) -> Any:
        given = {"type": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        if (name := str(given.get("type")).strip().lower()) not in names:
            if "type" not in given:
                raise Mistake(("type",), f"this key is required; use one of: {', '.join(names)}")
            raise Mistake(("type",), f"there is no type {name!r}; {suggestion(name, names)}")
        return given | {"type": name}

    return BeforeValidator(validate)


_Sources = Bars | ToneSource | TimecodeSource | FileSource | PythonFunction | CommandFunction | Relay | ChannelMapSource
_Sinks = Monitor | Record | PythonFunction | CommandFunction
Source = Annotated[_Sources, Field(discriminator="type"), _typed(_Sources)]
Sink = Annotated[_Sinks, Field(discriminator="type"), _typed(_Sinks)]
