"""What IS-04 requires of each resource, by its kind and its format."""

import re
from typing import Any

from .._errors import ApiError
from .._resources import (
    SHAPES,
    AncillaryFlow,
    AudioFlow,
    AudioSource,
    EventCaps,
    Events,
    LinearAudioFlow,
    PtpClock,
    RawVideoFlow,
    VideoFlow,
)
from .._shapes import check
from .._store import Json

_FORMAT = "urn:x-nmos:format:"
_FLOWS_BY_FORMAT = {"video": VideoFlow, "audio": AudioFlow}
_FLOWS_BY_MEDIA_TYPE = {
    "video video/raw": RawVideoFlow,
    "data video/smpte291": AncillaryFlow,
    "data application/json": Events,
}


def check_resource(kind: str, data: Json) -> None:
    """A 400 with the reason, unless `data` is a valid resource of v1.3. Every valid one of v1.2 is."""
    check(SHAPES[kind], data, "data")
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
