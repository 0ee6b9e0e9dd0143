"""A bridge's configuration."""

from typing import Annotated

from pydantic import Field, IPvAnyAddress

from ._section import LocalPath, Many, Section, Text, Word
from ._servers import ServerConfig


class BridgeSection(Section):
    domains: Annotated[list[LocalPath], Many] = Field(default_factory=list)
    label: Annotated[Text, Field(min_length=1)] | None = None
    provider: Annotated[str, Word, Field(pattern=r"^[a-z0-9_]{1,32}$")] = "tcp"
    address: IPvAnyAddress | None = None
    max_mbps: Annotated[float, Field(gt=0)] | None = None
    linger: Annotated[float, Field(ge=0, le=86_400)] = 5


class BridgeConfig(ServerConfig):
    bridge: BridgeSection = Field(default_factory=BridgeSection)
