"""Makes the workers match the graph and what has been asked of its ports and parameters."""

from ._engine import Engine
from ._events import DomainsChanged, Event, PortChanged, Violation
from ._parameters import Parameters, Refused

__all__ = ["DomainsChanged", "Engine", "Event", "Parameters", "PortChanged", "Refused", "Violation"]
