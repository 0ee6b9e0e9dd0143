"""`flow_def.json`: what a flow says it is."""

import json
import re
import uuid
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ._errors import FlowDamaged, FlowNotFound, translated
from ._formats import AudioFormat, DataFormat, Format, VideoFormat
from .text import read_json_object

_GROUP_HINT = "urn:x-nmos:tag:grouphint/v1.0"
_LATENCY, _MOST_LATENCY = "urn:x-nmos-mxl:tag:latency-ms/v1.0", 2000
_IS04_ID = "urn:x-nmos-mxl:tag:is-04-flow/v1.0"
_COLORIMETRY = {
    **dict.fromkeys(("", "bt709", "srgb", "smpte240m"), ("BT709", "SDR")),
    "bt601": ("BT601", "SDR"),
    "bt2020": ("BT2020", "SDR"),
    "bt2020-10": ("BT2020", "SDR"),
    "bt2100": ("BT2100", "SDR"),
    "bt2100-pq": ("BT2100", "PQ"),
    "bt2100-hlg": ("BT2100", "HLG"),
}
_GST_MATRICES, _GST_TRANSFERS = {"2": "BT601", "4": "BT601", "6": "BT2020"}, {"14": "PQ", "15": "HLG"}
_T = TypeVar("_T")

Id = str | uuid.UUID


@dataclass(frozen=True, slots=True)
class FlowDefinition:
    """A flow's identity and format. The SDK insists on a label and a `group:role` hint.

    `latency_ms` says how late the writer may be while it waits for an input, so that its readers wait as long.
    `is04_id` is the id of its IS-04 Flow, where that is not `id`.
    """

    id: str
    format: Format
    label: str = "flow"
    group_hint: str = "mxl:flow"
    description: str = ""
    source_id: str | None = None
    device_id: str | None = None
    latency_ms: int = 0
    is04_id: str | None = None

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(
            self,
            id: Id,
            format: Format,
            label: str = ...,
            group_hint: str = ...,
            description: str = ...,
            source_id: Id | None = ...,
            device_id: Id | None = ...,
            latency_ms: int = ...,
            is04_id: Id | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", canonical_id(self.id))
        for name in ("source_id", "device_id", "is04_id"):  # not checked: another program's flow may have anything
            if (owner := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(owner))

    def to_json(self) -> str:
        """The text of its `flow_def.json`."""
        owners = {"source_id": self.source_id, "device_id": self.device_id}
        tags = {_LATENCY: self.latency_ms, _IS04_ID: self.is04_id}
        body = {
            "id": self.id,
            "label": self.label or self.id,
            "description": self.description,
            "tags": {_GROUP_HINT: [self.group_hint]} | {name: [str(each)] for name, each in tags.items() if each},
            "parents": [],
            **{key: value for key, value in owners.items() if value},
            **format_attributes(self.format),
        }
        return json.dumps(body, indent=2)


def canonical_id(id: Id) -> str:
    """A UUID in lower case with hyphens. Anything else is a `ValueError`, so an id can never be a path."""
    try:
        return str(uuid.UUID(str(id).strip()))
    except ValueError:
        raise ValueError(f"{id!r} is not a UUID") from None


def format_attributes(format: Format) -> dict[str, Any]:
    """A format under the attribute names that `flow_def.json` shares with an IS-04 Flow."""
    rate = {"numerator": format.rate.numerator, "denominator": format.rate.denominator}
    common = {"format": f"urn:x-nmos:format:{format.kind}", "media_type": format.media_type}
    if isinstance(format, AudioFormat):
        return common | {"sample_rate": rate, "channel_count": format.channels, "bit_depth": 32}
    if isinstance(format, DataFormat):
        return common | {"grain_rate": rate}
    # A key is told by the media type alone, as the SDK does it: no registered sampling has a fourth component.
    widths = {"Y": format.width, "Cb": format.width // 2, "Cr": format.width // 2}
    return common | {
        "grain_rate": rate,
        "frame_width": format.width,
        "frame_height": format.height,
        "interlace_mode": format.interlace_mode,
        "colorspace": format.colorspace,
        "transfer_characteristic": format.transfer,
        "components": [{"name": n, "width": w, "height": format.height, "bit_depth": 10} for n, w in widths.items()],
    }


def read_definition(folder: Path) -> FlowDefinition:
    path = folder / "flow_def.json"
    with translated("read", path):
        try:
            return parse_definition(read_json_object(path))
        except (FileNotFoundError, NotADirectoryError):
            if folder.exists() and not path.exists():
                raise FlowDamaged(f"{path} is missing") from None
            raise FlowNotFound(f"there is no flow {folder.stem} in {folder.parent}") from None
        except ValueError as error:
            raise FlowDamaged(f"{path}: {error}") from None


def parse_definition(body: dict[str, Any]) -> FlowDefinition:
    """From the content of a `flow_def.json`. Raises `ValueError`."""

    def text(key: str) -> str | None:
        return value if isinstance(value := body.get(key), str) else None

    def tag(name: str) -> str:
        values = body["tags"].get(name) if isinstance(body.get("tags"), dict) else None
        return str(values[0]) if isinstance(values, list) and values else ""

    latency = tag(_LATENCY)
    return FlowDefinition(
        id=_field(body, "id", str),
        format=_parse_format(body),
        is04_id=tag(_IS04_ID) or None,
        label=text("label") or "",
        group_hint=tag(_GROUP_HINT),
        description=text("description") or "",
        source_id=text("source_id"),
        device_id=text("device_id"),
        latency_ms=min(int(latency), _MOST_LATENCY) if re.fullmatch("[0-9]{1,9}", latency) else 0,
    )


def _parse_format(body: dict[str, Any]) -> Format:
    match media_type := _field(body, "media_type", str):
        case "video/v210" | "video/v210a":
            return VideoFormat(
                _field(body, "frame_width", int),
                _field(body, "frame_height", int),
                _rate(body, "grain_rate"),
                _field(body, "interlace_mode", str, "progressive"),
                media_type == "video/v210a",
                *_parse_colour(body),
            )
        case "audio/float32" | "audio/F32LE":  # the second is from the SDK's looping file source
            if (depth := _field(body, "bit_depth", int, 32)) != 32:
                raise ValueError(f"bit_depth is {depth}, and only 32 is supported")
            return AudioFormat(_field(body, "channel_count", int, 1), _rate(body, "sample_rate"))
        case "video/smpte291":
            return DataFormat(_rate(body, "grain_rate"))
    raise ValueError(f"media_type {media_type!r} is not supported")


def _parse_colour(body: dict[str, Any]) -> tuple[str, str]:
    """The NMOS names of the colorspace and the transfer. The SDK's GStreamer programs write GStreamer's instead."""
    given = _field(body, "colorspace", str, "").strip()
    colorspace, transfer = _COLORIMETRY.get(given.lower(), (given, "SDR"))
    if numbers := re.fullmatch("[0-9]+:([0-9]+):([0-9]+):[0-9]+", given):  # range, matrix, transfer and primaries
        colorspace, transfer = _GST_MATRICES.get(numbers[1], "BT709"), _GST_TRANSFERS.get(numbers[2], "SDR")
    stated = _field(body, "transfer_characteristic", str, transfer)
    return colorspace, stated.upper() if stated.upper() in ("SDR", "HLG", "PQ") else stated


def _field(body: dict[str, Any], key: str, kind: type[_T], default: _T | None = None) -> _T:
    value = body.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, kind) or isinstance(value, bool):
        raise ValueError(f"{key} is missing or of the wrong type")
    return value


def _rate(body: dict[str, Any], key: str) -> Fraction:
    rate = _field(body, key, dict)
    if (denominator := _field(rate, "denominator", int, 1)) == 0:
        raise ValueError(f"{key} has a denominator of 0")
    return Fraction(_field(rate, "numerator", int), denominator)
