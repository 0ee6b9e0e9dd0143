"""A node's configuration."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

import mxl

from ._channels import ChannelMappingSection
from ._functions import FunctionConfig, ReceiverConfig, SenderConfig
from ._section import LocalPath, Many, Mistake, Name, Section, Tags, Text, Word
from ._servers import ServerConfig, Urls

DEFAULT_DOMAIN = Path("/dev/shm/nmos-mxl")


def asset_tag(name: str) -> str:
    return f"urn:x-nmos:tag:asset:{name}/v1.0"


class NodeSection(Section):
    label: Annotated[Text, Field(min_length=1)] = "nmos-mxl"
    seed: Text | None = None
    description: Text = ""
    tags: Tags = Field(default_factory=dict)

    def asset(self, node_id: str) -> dict[str, str]:
        """BCP-002-02. Whoever ships a product on this package can override these in `tags`."""
        ours = {"manufacturer": "nmos-mxl-node", "product": "nmos-mxl", "instance-id": node_id}
        return {name: next(iter(self.tags.get(asset_tag(name), ())), value) for name, value in ours.items()}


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


class SystemSection(Section):
    enabled: bool = True
    urls: Urls = Field(default_factory=list)


class NodeConfig(ServerConfig):
    node: NodeSection = Field(default_factory=NodeSection)
    mxl: MxlSection = Field(default_factory=MxlSection)
    system: SystemSection = Field(default_factory=SystemSection)
    state_dir: LocalPath | None = None
    senders: dict[Name, SenderConfig] = Field(default_factory=dict)
    receivers: dict[Name, ReceiverConfig] = Field(default_factory=dict)
    functions: dict[Name, FunctionConfig] = Field(default_factory=dict)
    channel_mapping: ChannelMappingSection = Field(default_factory=ChannelMappingSection)
