"""AMWA's NMOS APIs. This package opens no flow and starts no process; each API is a subpackage."""

from ._errors import ApiError
from ._grants import Grant, Need, current_grant
from ._scheduler import Scheduler
from ._shapes import closed
from ._store import KINDS, Json, ResourceStore
from ._time import format_time, parse_time, tai_now, tai_offset

__all__ = [
    "KINDS",
    "ApiError",
    "Grant",
    "Json",
    "Need",
    "ResourceStore",
    "Scheduler",
    "closed",
    "current_grant",
    "format_time",
    "parse_time",
    "tai_now",
    "tai_offset",
]
