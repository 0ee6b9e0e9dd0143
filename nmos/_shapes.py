"""Checking JSON against a TypedDict. The result stays the dict that was sent, absent keys included."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config

from ._errors import ApiError

UUID_PATTERN = r"^[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$"
Uuid = Annotated[str, Field(pattern=UUID_PATTERN)]

closed = with_config(ConfigDict(strict=True, extra="forbid"))
"""For an object that may have no other keys."""
extensible = with_config(ConfigDict(strict=True, extra="ignore"))

_MOST_REASONS = 3
adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def check(shape: Any, value: Any, where: str = "") -> Any:
    """`value` itself if it has the shape; otherwise a 400 that says where it does not."""
    try:
        adapter(shape).validator.validate_python(value, strict=True)
    except ValidationError as error:
        reasons = [
            f"{_path(where, each['loc']) or 'the body'}: {_reason(each['type'], each['msg'], each['input'])}"
            for each in error.errors(include_url=False)[:_MOST_REASONS]
        ]
        raise ApiError(400, "; ".join(reasons)) from None
    return value


def _path(where: str, steps: tuple[int | str, ...]) -> str:
    return (where + "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in steps)).lstrip(".")


def _reason(kind: str, message: str, given: object) -> str:
    if kind == "extra_forbidden":
        return "there is no such key"
    if kind == "missing":
        return "this key is required"
    reason = message.removeprefix("Value error, ").replace("a valid dictionary", "an object")
    return f"{reason} (got {given!r:.80})" if isinstance(given, str | int | float) else reason
