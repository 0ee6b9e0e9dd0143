"""Checking JSON against a TypedDict. The result stays the dict that was sent, absent keys included."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config

from ._errors import ApiError

UUID_PATTERN = r"^[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$"
Uuid = Annotated[str, Field(pattern=UUID_PATTERN)]

_Shape = TypeVar("_Shape", bound=type)
_MOST_REASONS = 3
adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def closed(shape: _Shape) -> _Shape:
    """Decorates the TypedDict of an object that may have no other keys."""
    return with_config(ConfigDict(strict=True, extra="forbid"))(shape)


def extensible(shape: _Shape) -> _Shape:
    """Decorates the TypedDict of an object whose other keys are kept as they are."""
    return with_config(ConfigDict(strict=True, extra="allow"))(shape)


def check(shape: Any, value: Any, where: str = "") -> Any:
    """`value` itself if it has the shape; otherwise a 400 that says where it does not."""
    try:
        adapter(shape).validator.validate_python(value, strict=True)
    except ValidationError as error:
        raise refusal(error.errors(include_url=False), where) from None
    return value


def list_of(shape: Any) -> Any:
    """`list[shape]`, for a shape that is chosen at run time."""
    return list[shape]


def refusal(errors: Sequence[Mapping[str, Any]], where: str = "") -> ApiError:
    """Pydantic's errors as a 400."""
    reasons = [
        f"{_path(where, each['loc']) or 'the body'}: {_reason(each['type'], each['msg'], each.get('input'))}"
        for each in errors[:_MOST_REASONS]
    ]
    return ApiError(400, "; ".join(reasons))


def _path(where: str, steps: tuple[int | str, ...]) -> str:
    return (where + "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in steps)).lstrip(".")


def _reason(kind: str, message: str, given: object) -> str:
    if kind == "extra_forbidden":
        return "there is no such key"
    if kind == "missing":
        return "this key is required"
    reason = message.removeprefix("Value error, ").replace("a valid dictionary", "an object")
    return f"{reason} (got {given!r:.80})" if isinstance(given, str | int | float) else reason
