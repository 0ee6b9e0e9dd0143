"""IS-08 v1.0 audio channel mapping."""

from ._bodies import Action
from ._model import Input, Output, Route, Routes, check_routes
from ._router import CONTROL_TYPE, PATH, router
from ._service import ChannelMap

__all__ = [
    "CONTROL_TYPE",
    "PATH",
    "Action",
    "ChannelMap",
    "Input",
    "Output",
    "Route",
    "Routes",
    "check_routes",
    "router",
]
