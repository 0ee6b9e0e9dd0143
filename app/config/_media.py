"""The `video`, `audio` and `data` keys: a sender's format, or a receiver's capabilities."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import mxl
from nmos.capabilities import FORMAT, Constraint, ConstraintSet

from ._section import Many, Mistake, Rate, Section, Text

ANY_CHANNELS = 64
_MODES = ("progressive", "interlaced_tff", "interlaced_bff")
_FRONT = ["Left", "Right", "Centre", "LFE"]
_LAYOUTS = {
    "mono": ["Mono"],
    "stereo": _FRONT[:2],
    "5.1": [*_FRONT, "Left Surround", "Right Surround"],
    "7.1": [*_FRONT, "Left Side", "Right Side", "Left Rear", "Right Rear"],
}
_V210: dict[str, Any] = {"color_sampling": "YCbCr-4:2:2", "component_depth": 10}


def _constraints(label: str, **values: Any) -> ConstraintSet:
    """Each value is a constraint, the one value allowed, or None for no constraint."""
    return ConstraintSet(
        {
            FORMAT + name: value if isinstance(value, Constraint) else Constraint((value,))
            for name, value in values.items()
            if value is not None
        },
        label=label,
    )


class Video(Section):
    format: str | None = None  # a name, which the keys below may add to
    width: int | None = None
    height: int | None = None
    rate: Rate | None = None
    interlace_mode: Literal["progressive", "interlaced_tff", "interlaced_bff"] | None = None
    alpha: bool = False
    colorspace: Literal["BT601", "BT709", "BT2020", "BT2100"] | None = None
    transfer_characteristic: Literal["SDR", "HLG", "PQ"] | None = None

    @property
    def media(self) -> mxl.VideoFormat:
        named = mxl.VideoFormat.parse(self.format) if self.format else None
        values = {key: getattr(self, key) for key in ("width", "height", "rate")}
        for key, value in values.items():
            if value is None:
                if named is None:
                    raise Mistake((key,), "give width, height and rate, or a format such as 1080p50")
                values[key] = getattr(named, key)
        mode = self.interlace_mode or (named.interlace_mode if named else "progressive")
        colours = self.colorspace or "BT709", self.transfer_characteristic or "SDR"
        return mxl.VideoFormat(values["width"], values["height"], values["rate"], mode, self.alpha, *colours)

    @property
    def constraints(self) -> ConstraintSet:
        media = self.media
        return _constraints(
            str(media),
            media_type=media.media_type,
            frame_width=media.width,
            frame_height=media.height,
            grain_rate=media.rate,
            interlace_mode=media.interlace_mode,
            colorspace=self.colorspace,
            transfer_characteristic=self.transfer_characteristic,
            **_V210,
        )

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.media.width % 2:
            raise Mistake(("width",), "4:2:2 video needs an even width")
        return self


class Audio(Section):
    channels: Annotated[int, Field(ge=1, le=1024)] | None = None
    rate: Rate | None = None
    labels: Annotated[list[Text], Many] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        name = given.get("channels") if isinstance(given, dict) else None
        if isinstance(name, str) and (labels := _LAYOUTS.get(name.strip().lower())):
            return given | {"channels": len(labels), "labels": given.get("labels") or labels}
        if isinstance(name, str) and name.strip().isalpha():
            raise Mistake((), f"{name!r} is not a layout; give a number of channels, or one of {', '.join(_LAYOUTS)}")
        return given

    @property
    def media(self) -> mxl.AudioFormat:
        return mxl.AudioFormat(self.channels or len(self.labels) or 2, self.rate or Fraction(48000))

    @property
    def constraints(self) -> ConstraintSet:
        """Any rate, unless one is given."""
        most = self.media.channels
        return _constraints(
            f"up to {most} channels",
            media_type="audio/float32",
            channel_count=Constraint(None, 1, most),
            sample_rate=self.rate,
            sample_depth=32,
        )

    def channel_labels(self, count: int) -> tuple[str, ...]:
        return tuple(self.labels[n] if n < len(self.labels) else f"Channel {n + 1}" for n in range(count))

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.rate is not None and (self.rate.denominator != 1 or self.rate < 1000):
            raise Mistake(("rate",), "give whole samples a second, such as 48000")
        if self.labels and len(self.labels) != self.media.channels:
            raise Mistake(("labels",), f"there are {len(self.labels)} labels for {self.media.channels} channels")
        return self


class Data(Section):
    rate: Rate

    @property
    def media(self) -> mxl.DataFormat:
        return mxl.DataFormat(self.rate)

    @property
    def constraints(self) -> ConstraintSet:
        return _constraints(str(self.media), media_type="video/smpte291", grain_rate=self.rate)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        mxl.DataFormat(self.rate)
        return self


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str) else given)


def _choices(given: Any) -> Any:
    """`any` is the empty list."""
    if given == []:
        raise ValueError("list at least one format, or write `any`")
    if isinstance(given, str) and given.strip().lower() == "any":
        return []
    return given if isinstance(given, list) else [given]


def _audio_or_any(given: Any) -> Any:
    return {"channels": ANY_CHANNELS} if isinstance(given, str) and given.strip().lower() == "any" else given


VideoSpec = Annotated[Video, _short_for("format")]
AudioSpec = Annotated[Audio, _short_for("channels")]
DataSpec = Annotated[Data, _short_for("rate")]
VideoChoices = Annotated[list[VideoSpec], BeforeValidator(_choices)]
AudioChoice = Annotated[AudioSpec, BeforeValidator(_audio_or_any)]
DataChoices = Annotated[list[DataSpec], BeforeValidator(_choices)]

STEREO = Audio.model_construct(channels=2, rate=None, labels=_LAYOUTS["stereo"])
ANY_VIDEO = _constraints(
    "any video",
    media_type=Constraint(("video/v210", "video/v210a")),
    frame_width=Constraint(None, 2, 7680),
    frame_height=Constraint(None, 1, 4320),
    interlace_mode=Constraint(_MODES),
    **_V210,
)
ANY_DATA = _constraints("any ancillary data", media_type="video/smpte291")


def constraints_of(format: mxl.Format) -> ConstraintSet:
    """What a port of video or data takes with no conversion."""
    if not isinstance(format, mxl.VideoFormat):
        return Data.model_construct(rate=format.rate).constraints
    keys = ("width", "height", "rate", "interlace_mode", "alpha")
    return Video.model_construct(**{key: getattr(format, key) for key in keys}).constraints


def ranked(sets: Sequence[ConstraintSet]) -> tuple[ConstraintSet, ...]:
    """Earlier sets are preferred."""
    if len(sets) < 2:
        return tuple(sets)
    return tuple(replace(each, preference=max(100 - rank, -100)) for rank, each in enumerate(sets))
