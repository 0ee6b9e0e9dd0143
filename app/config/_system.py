"""IS-09: what a registry says in its System API."""

from typing import Annotated

from pydantic import Field

from ._section import Section


class SystemServerSection(Section):
    enabled: bool = True
    priority: Annotated[int, Field(ge=0, le=65535)] = 99  # the last of the live range, so that a plant's own one wins
    heartbeat_interval: Annotated[int, Field(ge=1, le=1000)] | None = None
    ptp_domain: Annotated[int, Field(ge=0, le=127)] = 127
    announce_receipt_timeout: Annotated[int, Field(ge=2, le=10)] = 3
