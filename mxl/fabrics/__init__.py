"""Copies of flows between hosts, over libfabric and in the layout of the SDK's Fabrics. Only the bridge uses this."""

from ._carriers import Carrier, Carriers
from ._link import Interface
from ._orders import Probe, Progress, Receive, Send
from ._replicas import Original, find_original, read_definition_text, remove_replica, survey
from ._target_info import TargetInfo
from ._wire import bit_rate

__all__ = [
    "Carrier",
    "Carriers",
    "Interface",
    "Original",
    "Probe",
    "Progress",
    "Receive",
    "Send",
    "TargetInfo",
    "bit_rate",
    "find_original",
    "read_definition_text",
    "remove_replica",
    "survey",
]
