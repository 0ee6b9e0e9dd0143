"""A controller for MXL, RTP and other IS-05 senders and receivers, on any registry and any node."""

from ._backups import Backups
from ._bridges import Bridge, Bridges
from ._controller import Controller, Outcome
from ._groups import Group, Groups, natural
from ._health import Health
from ._host import HostReceivers, Interest
from ._nodes import FUNCTION_TAG, STATUS_SERVICE
from ._salvos import Salvo, Salvos
from ._view import View

__all__ = [
    "FUNCTION_TAG",
    "STATUS_SERVICE",
    "Backups",
    "Bridge",
    "Bridges",
    "Controller",
    "Group",
    "Groups",
    "Health",
    "HostReceivers",
    "Interest",
    "Outcome",
    "Salvo",
    "Salvos",
    "View",
    "natural",
]
