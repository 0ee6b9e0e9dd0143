"""A controller for MXL, RTP and other IS-05 senders and receivers, on any registry and any node."""

from ._controller import Controller, Outcome
from ._health import Health
from ._nodes import FUNCTION_TAG, STATUS_SERVICE
from ._view import View

__all__ = ["FUNCTION_TAG", "STATUS_SERVICE", "Controller", "Health", "Outcome", "View"]
