"""What a bridge is asked and what it answers."""

from typing import Annotated, Any, Literal

from pydantic import Field
from typing_extensions import TypedDict

from mxl.text import MAX_JSON_BYTES
from nmos import closed

UUID = r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$"
Id = Annotated[str, Field(pattern=UUID)]
Index = Annotated[int, Field(ge=0, lt=2**63)]
State = Literal["waiting", "starting", "flowing", "idle", "interrupted", "refused"]
_SOME = Field(min_length=1, max_length=1024)


@closed
class Wish(TypedDict):
    """Receivers are about to take a flow of the bridge `origin_id`, and can read any of these domains."""

    flow_id: Id
    origin_id: Id
    receiver_ids: Annotated[list[Annotated[str, Field(max_length=128)]], _SOME]
    domain_ids: Annotated[list[Id], _SOME]


class Offer(TypedDict):
    """A flow's `flow_def.json` as text, its head, and the time on its host's MXL clock as `SECONDS:NANOSECONDS`."""

    definition: Annotated[str, Field(max_length=MAX_JSON_BYTES)]
    head: Index
    time: Annotated[str, Field(pattern=r"^[0-9]{1,12}:[0-9]{1,9}$")]


@closed
class Target(TypedDict):
    """The `definition` that was offered, the MXL SDK's target info, and the head that the replica has already."""

    definition: Annotated[str, Field(max_length=MAX_JSON_BYTES)]
    target_info: dict[str, Any]
    head: Index


class Copy(TypedDict):
    """`count` and `lost` are grains or samples. `lag_ms` is how far behind this host's clock the newest was."""

    flow_id: str
    domain_id: str
    label: str
    format: str
    state: State
    detail: str
    mbps: float
    count: int
    lost: int
    lag_ms: float | None
    restarts: int


class ReplicaStatus(Copy):
    """One with no `receiver_ids` is lingering. `clock_offset_ms` is how far the origin's clock is ahead."""

    origin: str
    origin_id: str | None
    receiver_ids: list[str]
    clock_offset_ms: float | None


class SendStatus(Copy):
    """`domain_id` is that of the replica, on the other host."""

    destination: str
    destination_id: str


class Status(TypedDict):
    """`max_mbps` holds for sending and for receiving, each by itself."""

    id: str
    label: str
    provider: str
    address: str
    domains: list[str]
    max_mbps: float | None
    sending_mbps: float
    receiving_mbps: float
    replicas: list[ReplicaStatus]
    sends: list[SendStatus]
    problems: list[str]
    registration: dict[str, Any]
    authorization: dict[str, Any] | None
    clock: dict[str, Any]
