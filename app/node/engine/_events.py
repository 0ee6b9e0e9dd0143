"""What the engine tells whoever listens."""

from dataclasses import dataclass

from ..graph import Function, Port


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


@dataclass(frozen=True)
class Activated:
    """A port has been enabled, or given a route while it was enabled."""

    port: Port


@dataclass(frozen=True)
class Reported:
    """A function's worker has something new to say: a state, a loss or a reading."""

    function: Function


@dataclass(frozen=True)
class ParametersChanged:
    """Their values, or the changes that are to come."""

    function: Function


Event = PortChanged | Violation | DomainsChanged | Activated | Reported | ParametersChanged
