"""IS-04 v1.3 for a node: the Node API, registration, and the peer-to-peer advert."""

from ._peer import PeerAdvert
from ._registration import Registration
from ._router import PATH, router

__all__ = ["PATH", "PeerAdvert", "Registration", "router"]
