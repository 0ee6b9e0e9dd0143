"""What a client is told, for the OpenAPI document."""

from typing_extensions import TypedDict

from .._resources import Device, Flow, Node, Receiver, Sender, Source
from ._subscriptions import SubscriptionPost

AnyResource = Node | Device | Source | Flow | Sender | Receiver


class Heartbeat(TypedDict):
    """`health` is the TAI second of the last one."""

    health: str


class SubscriptionState(SubscriptionPost):
    id: str
    ws_href: str
