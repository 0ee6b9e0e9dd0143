"""Each function as a block of the device model."""

from ._adapter import Blocks

__all__ = ["Blocks"]
