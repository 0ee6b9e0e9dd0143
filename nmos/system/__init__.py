"""IS-09: the System API, and a node's use of it."""

from ._follower import Follower
from ._router import PATH, Global, router

__all__ = ["PATH", "Follower", "Global", "router"]
