"""BCP-008-01 and -02: a status monitor for each receiver and sender."""

from ._classes import RECEIVER_MONITOR, SENDER_MONITOR, STATUS_MONITOR
from ._indicator import Finding, Level
from ._monitor import Findings, Monitor

__all__ = ["RECEIVER_MONITOR", "SENDER_MONITOR", "STATUS_MONITOR", "Finding", "Findings", "Level", "Monitor"]
