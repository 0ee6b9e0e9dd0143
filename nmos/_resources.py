"""The shapes of IS-04's resources. Attributes that it does not mention are free."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from ._activation import Timestamp
from ._shapes import Uuid, extensible

_Line = Annotated[str, Field(pattern=r"^.+$")]
_Word = Annotated[str, Field(pattern=r"^\S+$")]
_ClockName = Annotated[str, Field(pattern=r"^clk[0-9]+$")]
_Byte = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{2}$")]
_SYMBOLS = "L|R|C|LFE|Ls|Rs|Lss|Rss|Lrs|Rrs|Lc|Rc|Cs|HI|VIN|M1|M2|Lt|Rt|Lst|Rst|S"
_Symbol = Annotated[
    str, Field(pattern=rf"^({_SYMBOLS}|NSC(0[0-9][0-9]|1[01][0-9]|12[0-8])|U(0[1-9]|[1-5][0-9]|6[0-4]))$")
]
_NOT_EMPTY = Field(min_length=1)


@extensible
class Rational(TypedDict):
    numerator: int
    denominator: NotRequired[int]


@extensible
class Resource(TypedDict):
    id: Uuid
    version: Timestamp
    label: str
    description: str
    tags: dict[str, list[str]]


class Link(TypedDict):
    href: str
    type: str
    authorization: NotRequired[bool]


class ApiEndpoint(TypedDict):
    host: str
    port: Annotated[int, Field(ge=1, le=65535)]
    protocol: Literal["http", "https"]
    authorization: NotRequired[bool]


class Api(TypedDict):
    versions: list[Annotated[str, Field(pattern=r"^v[0-9]+\.[0-9]+$")]]
    endpoints: list[ApiEndpoint]


class Clock(TypedDict):
    name: _ClockName
    ref_type: Literal["internal", "ptp"]


class PtpClock(TypedDict):
    traceable: bool
    version: Literal["IEEE1588-2008"]
    gmid: Annotated[str, Field(pattern=r"^([0-9a-f]{2}-){7}[0-9a-f]{2}$")]
    locked: bool


class Neighbour(TypedDict):
    chassis_id: _Line
    port_id: _Line


class Interface(TypedDict):
    chassis_id: _Line | None
    port_id: Annotated[str, Field(pattern=r"^([0-9a-f]{2}-){5}[0-9a-f]{2}$")]
    name: str
    attached_network_device: NotRequired[Neighbour]


class Node(Resource):
    href: str
    hostname: NotRequired[str]
    api: Api
    caps: dict[str, Any]
    services: list[Link]
    clocks: list[Clock]
    interfaces: list[Interface]


class Device(Resource):
    type: str
    node_id: Uuid
    senders: list[Uuid]
    receivers: list[Uuid]
    controls: list[Link]


class Essence(Resource):
    format: Literal[
        "urn:x-nmos:format:video", "urn:x-nmos:format:audio", "urn:x-nmos:format:data", "urn:x-nmos:format:mux"
    ]
    device_id: Uuid


class Source(Essence):
    grain_rate: NotRequired[Rational]
    caps: dict[str, Any]
    parents: list[Uuid]
    clock_name: _ClockName | None


class Channel(TypedDict):
    label: str
    symbol: NotRequired[_Symbol]


class AudioSource(TypedDict):
    channels: Annotated[list[Channel], _NOT_EMPTY]


class Events(TypedDict, total=False):
    event_type: str


class Flow(Essence):
    grain_rate: NotRequired[Rational]
    source_id: Uuid
    parents: list[Uuid]
    media_type: str


class VideoFlow(TypedDict):
    frame_width: int
    frame_height: int
    interlace_mode: NotRequired[Literal["progressive", "interlaced_tff", "interlaced_bff", "interlaced_psf"]]
    colorspace: _Word
    transfer_characteristic: NotRequired[_Word]


class Component(TypedDict):
    name: Literal["Y", "Cb", "Cr", "I", "Ct", "Cp", "A", "R", "G", "B", "DepthMap"]
    width: int
    height: int
    bit_depth: int


class RawVideoFlow(TypedDict):
    components: Annotated[list[Component], _NOT_EMPTY]


class AudioFlow(TypedDict):
    sample_rate: Rational


class LinearAudioFlow(TypedDict):
    bit_depth: int


class DataIdentifier(TypedDict, total=False):
    DID: _Byte
    SDID: _Byte


class AncillaryFlow(TypedDict, total=False):
    DID_SDID: list[DataIdentifier]


class SenderSubscription(TypedDict):
    receiver_id: Uuid | None
    active: bool


class Sender(Resource):
    caps: NotRequired[dict[str, Any]]
    flow_id: Uuid | None
    transport: str
    device_id: Uuid
    manifest_href: str | None
    interface_bindings: list[str]
    subscription: SenderSubscription


class ReceiverSubscription(TypedDict):
    sender_id: Uuid | None
    active: bool


class Caps(TypedDict, total=False):
    media_types: Annotated[list[str], _NOT_EMPTY]


class EventCaps(TypedDict, total=False):
    event_types: Annotated[list[str], _NOT_EMPTY]


class Receiver(Essence):
    transport: str
    interface_bindings: list[str]
    subscription: ReceiverSubscription
    caps: Caps


SHAPES: dict[str, Any] = {
    "node": Node,
    "device": Device,
    "source": Source,
    "flow": Flow,
    "sender": Sender,
    "receiver": Receiver,
}
"""What every resource of a kind has. A source or a flow has more, by its format."""
