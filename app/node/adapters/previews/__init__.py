"""Pictures and sound of the node's senders and receivers, for people to check."""

from ._routes import add_previews

__all__ = ["add_previews"]
