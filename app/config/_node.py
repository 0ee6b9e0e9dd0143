"""A node's configuration."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

import mxl
from nmos.capabilities import ConstraintSet

from . import _media as media
from ._channels import ChannelMappingSection, channel_layout
from ._functions import Bars, Function, Monitor, Record, Relay, Sink, Source, TimecodeSource, ToneSource
from ._section import LocalPath, Many, Mistake, Section, Tags, Text, Word, suggestion
from ._servers import ServerConfig

DEFAULT_DOMAIN = Path("/dev/shm/nmos-mxl")
_KINDS = ("video", "audio", "data")
_GENERATORS = {"video": Bars, "audio": ToneSource, "data": TimecodeSource}


def _name(given: str) -> str:
    if not 0 < len(given) <= 64 or not given.isprintable() or "/" in given or not given.strip("."):
        raise ValueError("a name is 1 to 64 printable characters with no slash; put anything else in `label`")
    return given


Name = Annotated[Text, AfterValidator(_name)]


class NodeSection(Section):
    label: Annotated[Text, Field(min_length=1)] = "nmos-mxl"
    seed: Text | None = None
    description: Text = ""
    tags: Tags = Field(default_factory=dict)


class MxlSection(Section):
    domains: Annotated[list[LocalPath], Many] = Field(default_factory=list)
    create: bool = False
    backend: Annotated[Literal["auto", "embedded", "libmxl"], Word] = "auto"
    library: LocalPath | None = None

    @property
    def paths(self) -> list[Path]:
        return self.domains or [DEFAULT_DOMAIN]

    @property
    def creates(self) -> bool:
        return self.create or not self.domains

    @property
    def library_path(self) -> str | None:
        return os.fspath(self.library) if self.library else None

    @model_validator(mode="after")
    def _loadable(self) -> Self:
        try:
            mxl.load_backend(self.backend, self.library_path)
        except mxl.BackendUnavailable as error:
            raise Mistake(("library" if self.library else "backend",), str(error)) from None
        return self


class _EndConfig(Section):
    label: Text | None = None
    description: Text = ""
    tags: Tags = Field(default_factory=dict)
    group: Text | None = None

    @cached_property
    def kind(self) -> str:
        given = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            raise Mistake((), "give exactly one of video, audio and data")
        return given[0]

    def _check(self, key: str, function: Any) -> None:
        if self.kind not in function.kinds:
            raise Mistake(
                (key, "type"), f"{function.type} is for {' or '.join(function.kinds)}, and this is {self.kind}"
            )


class SenderConfig(_EndConfig):
    video: media.VideoSpec | None = None
    audio: media.AudioSpec | None = None
    data: media.DataSpec | None = None
    source: Source | None = None
    enabled: bool = False
    domain: Text | None = None

    @cached_property
    def format(self) -> mxl.Format:
        format: mxl.Format = getattr(self, self.kind).media
        return format

    @cached_property
    def function(self) -> Function:
        return self.source or _GENERATORS[self.kind]()

    @model_validator(mode="after")
    def _suitable(self) -> Self:
        self._check("source", self.function)
        if isinstance(self.source, ToneSource) and max(self.source.frequencies) > self.format.rate / 2:
            raise Mistake(
                ("source", "frequencies"), f"the highest that this rate carries is {self.format.rate // 2} Hz"
            )
        return self


class ReceiverConfig(_EndConfig):
    video: media.VideoChoices | None = None
    audio: media.AudioChoice | None = None
    data: media.DataChoices | None = None
    sink: Sink = Field(default_factory=Monitor)

    @cached_property
    def sets(self) -> tuple[ConstraintSet, ...]:
        """Earlier formats in a list are preferred."""
        if self.audio is not None:
            return (self.audio.constraints,)
        listed = [each.constraints for each in self.video or self.data or ()]
        if len(listed) > 1:
            return tuple(replace(each, preference=max(100 - rank, -100)) for rank, each in enumerate(listed))
        return tuple(listed) or (media.ANY_VIDEO if self.kind == "video" else media.ANY_DATA,)

    @model_validator(mode="after")
    def _suitable(self) -> Self:
        self._check("sink", self.sink)
        if isinstance(self.sink, Record) and self.kind == "video" and self.sink.path.suffix.lower() in (".wav", ".mka"):
            raise Mistake(("sink", "path"), "that kind of file holds no pictures; use .mkv, .mov or .mp4")
        if isinstance(self.sink, Record) and self.kind == "audio" and self.sink.audio:
            raise Mistake(("sink", "audio"), "this adds sound to a video receiver's recording; remove it here")
        return self


class NodeConfig(ServerConfig):
    node: NodeSection = Field(default_factory=NodeSection)
    mxl: MxlSection = Field(default_factory=MxlSection)
    state_dir: LocalPath | None = None
    senders: dict[Name, SenderConfig] = Field(default_factory=dict)
    receivers: dict[Name, ReceiverConfig] = Field(default_factory=dict)
    channel_mapping: ChannelMappingSection = Field(default_factory=ChannelMappingSection)

    @model_validator(mode="after")
    def _references(self) -> Self:
        for name, sender in self.senders.items():
            if isinstance(sender.source, Relay):
                self._check_receiver(("senders", name, "source", "receiver"), sender.source.receiver, sender.kind)
        for name, receiver in self.receivers.items():
            if isinstance(receiver.sink, Record) and receiver.sink.audio:
                self._check_receiver(("receivers", name, "sink", "audio"), receiver.sink.audio, "audio")
        channel_layout(self)
        return self

    def _check_receiver(self, key: tuple[str, ...], name: str, kind: str) -> None:
        if name not in self.receivers or self.receivers[name].kind != kind:
            known = [each for each, receiver in self.receivers.items() if receiver.kind == kind]
            raise Mistake(key, f"there is no {kind} receiver {name!r}; {suggestion(name, known)}")
