"""Makes the workers match the graph and what has been asked of its ports and parameters."""

from ._engine import Engine
from ._events import Activated, DomainsChanged, Event, ParametersChanged, PortChanged, Reported, Violation
from ._parameters import MAX_TEXT, Parameters, Refused

__all__ = [
    "MAX_TEXT",
    "Activated",
    "DomainsChanged",
    "Engine",
    "Event",
    "Parameters",
    "ParametersChanged",
    "PortChanged",
    "Refused",
    "Reported",
    "Violation",
]
