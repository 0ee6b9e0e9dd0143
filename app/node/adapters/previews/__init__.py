"""Pictures and sound of the node's senders and receivers, for people to check."""

from ._adapter import Previews

__all__ = ["Previews"]
