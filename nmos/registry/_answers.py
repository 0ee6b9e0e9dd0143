"""What a client is told, for the OpenAPI document."""

from typing_extensions import TypedDict

from ._subscriptions import SubscriptionPost


class Heartbeat(TypedDict):
    """`health` is the TAI second of the last one."""

    health: str


class SubscriptionState(SubscriptionPost):
    id: str
    ws_href: str
