"""What the engine tells whoever listens."""

from dataclasses import dataclass

from ..graph import Port


@dataclass(frozen=True)
class PortChanged:
    """Its state, its format, or a flow that it reads or is made from."""

    port: Port


@dataclass(frozen=True)
class Violation:
    """An enabled port has a flow outside its capabilities or its constraints, and is to be disabled."""

    port: Port


@dataclass(frozen=True)
class DomainsChanged:
    """There are other domains to choose from."""


Event = PortChanged | Violation | DomainsChanged
