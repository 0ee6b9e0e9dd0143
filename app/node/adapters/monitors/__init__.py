"""BCP-008: what the workers see becomes each sender's and receiver's health."""

from ._adapter import Monitors

__all__ = ["Monitors"]
