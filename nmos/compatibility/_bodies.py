"""What a client may send."""

from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import check, closed, extensible
from .._store import Json
from ..capabilities import FORMAT, META

MAX_SETS, MAX_VALUES = 256, 256


@extensible
class ActiveConstraints(TypedDict):
    constraint_sets: Annotated[list[Annotated[dict[str, Any], Field(min_length=1)]], Field(max_length=MAX_SETS)]


def _not_zero(denominator: int) -> int:
    if denominator == 0:
        raise ValueError("a denominator cannot be 0")
    return denominator


@closed
class Rational(TypedDict):
    numerator: int
    denominator: NotRequired[Annotated[int, AfterValidator(_not_zero), Field(json_schema_extra={"not": {"const": 0}})]]


_Listed = Field(min_length=1, max_length=MAX_VALUES)


@extensible
class Texts(TypedDict, total=False):
    enum: Annotated[list[str], _Listed]


@extensible
class Integers(TypedDict, total=False):
    enum: Annotated[list[int], _Listed]
    minimum: int
    maximum: int


@extensible
class Rationals(TypedDict, total=False):
    enum: Annotated[list[Rational], _Listed]
    minimum: Rational
    maximum: Rational


_COMMON: dict[str, Any] = {
    META + "label": str,
    META + "preference": Annotated[int, Field(ge=-100, le=100)],
    META + "enabled": bool,
    FORMAT + "media_type": Texts,
}
_BY_FORMAT: dict[str, dict[str, Any]] = {
    "video": {
        "grain_rate": Rationals,
        "frame_width": Integers,
        "frame_height": Integers,
        "interlace_mode": Texts,
        "color_sampling": Texts,
        "component_depth": Integers,
        "colorspace": Texts,
        "transfer_characteristic": Texts,
    },
    "audio": {"channel_count": Integers, "sample_rate": Rationals, "sample_depth": Integers},
    "data": {"grain_rate": Rationals},
}


def supported(format: str) -> dict[str, Any]:
    """The shape of each constraint that a sender of an IS-04 format supports, by URN."""
    return _COMMON | {FORMAT + name: shape for name, shape in _BY_FORMAT.get(format.rpartition(":")[2], {}).items()}


def checked_sets(body: Any, format: str) -> list[Json]:
    shapes, sets = supported(format), check(ActiveConstraints, body)["constraint_sets"]
    for number, each in enumerate(sets):
        for urn, value in each.items():
            if urn not in shapes:
                raise ApiError(400, f"constraint_sets[{number}]: this sender does not support {urn!r:.100}")
            check(shapes[urn], value, f"constraint_sets[{number}].{urn}")
    return list(sets)
