"""What IS-04 requires of each resource. Attributes that it does not mention are free."""

import re
from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from .._activation import Timestamp
from .._errors import ApiError
from .._shapes import Uuid, check, extensible
from .._store import Json

_FORMAT = "urn:x-nmos:format:"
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


_SHAPES = {"node": Node, "device": Device, "source": Source, "flow": Flow, "sender": Sender, "receiver": Receiver}
_FLOWS_BY_FORMAT = {"video": VideoFlow, "audio": AudioFlow}
_FLOWS_BY_MEDIA_TYPE = {
    "video video/raw": RawVideoFlow,
    "data video/smpte291": AncillaryFlow,
    "data application/json": Events,
}


def check_resource(kind: str, data: Json) -> None:
    """A 400 with the reason, unless `data` is a valid resource of v1.3. Every valid one of v1.2 is."""
    check(_SHAPES[kind], data, "data")
    format = data["format"].removeprefix(_FORMAT) if kind in ("source", "flow", "receiver") else ""
    more: list[Any] = []
    if kind == "node":
        for number, clock in enumerate(data["clocks"]):
            if clock["ref_type"] == "ptp":
                check(PtpClock, clock, f"data.clocks[{number}]")
    elif kind == "device":
        _check_urn("type", data["type"], "device")
    elif kind == "source":
        more = [{"audio": AudioSource, "data": Events}.get(format)]
    elif kind == "flow":
        _check_media_type("media_type", data["media_type"], format)
        more = [_FLOWS_BY_FORMAT.get(format), _FLOWS_BY_MEDIA_TYPE.get(f"{format} {data['media_type']}")]
        if format == "audio" and re.fullmatch("audio/L[0-9]+", data["media_type"]):
            more.append(LinearAudioFlow)
    else:
        _check_urn("transport", data["transport"], "transport")
    if kind == "receiver":
        for media_type in data["caps"].get("media_types", ()):
            _check_media_type("caps.media_types", media_type, format)
        if format == "data":
            check(EventCaps, data["caps"], "data.caps")
    for shape in filter(None, more):
        check(shape, data, "data")


def _check_urn(key: str, value: str, register: str) -> None:
    if value.startswith("urn:x-nmos:") and not value.startswith(f"urn:x-nmos:{register}:"):
        raise ApiError(400, f"data.{key}: {value!r:.80} is an NMOS URN, but not of a {register}")


def _check_media_type(key: str, value: str, format: str) -> None:
    if not re.fullmatch(r"[^\s/]+/[^\s/]+", value) or (
        format in ("video", "audio") and not value.startswith(f"{format}/")
    ):
        raise ApiError(400, f"data.{key}: {value!r:.80} is not a media type for {format}")


def as_v1_2(kind: str, data: Json) -> Json:
    """A v1.3 resource without the attributes that v1.2 lacks."""

    def each_without(items: list[Json], key: str) -> list[Json]:
        return [without(each, key) for each in items]

    def without(item: Json, key: str) -> Json:
        return {name: value for name, value in item.items() if name != key}

    if kind == "node":
        return data | {
            "interfaces": each_without(data["interfaces"], "attached_network_device"),
            "services": each_without(data["services"], "authorization"),
            "api": data["api"] | {"endpoints": each_without(data["api"]["endpoints"], "authorization")},
        }
    if kind == "device":
        return data | {"controls": each_without(data["controls"], "authorization")}
    return without(data, "event_type") if kind in ("source", "flow") else data
