"""Grains, blocks and streams in ordinary memory, for testing a media function with no node and no domain."""

from ._media import block, grain, stream

__all__ = ["block", "grain", "stream"]
