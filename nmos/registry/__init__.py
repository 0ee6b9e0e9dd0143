"""An IS-04 registry: the Registration and Query APIs at v1.3 and v1.2, with WebSocket subscriptions."""

from ._registry import Registry

__all__ = ["Registry"]
