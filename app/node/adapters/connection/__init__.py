"""IS-05: activations become orders for the engine."""

from ._adapter import Connection

__all__ = ["Connection"]
