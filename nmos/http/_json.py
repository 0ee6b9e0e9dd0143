"""JSON in and out."""

import json
from collections.abc import Mapping
from typing import Any

import orjson
from starlette.requests import Request
from starlette.responses import Response

from .._errors import ApiError
from .._shapes import check

MAX_BODY = 1024 * 1024
MAX_NESTING = 32
_CONTENT_TYPE = (b"content-type", b"application/json")


class JsonResponse(Response):
    """`content` is a value to encode, or bytes that are JSON already."""

    media_type = "application/json"

    def __init__(self, content: object, status_code: int = 200, headers: Mapping[str, str] | None = None) -> None:
        self.status_code, self.background = status_code, None
        try:
            self.body = content if isinstance(content, bytes) else orjson.dumps(content)
        except orjson.JSONEncodeError:  # a damaged flow can give a count past 64 bits, or text that is not Unicode
            self.body = json.dumps(content).encode()
        self.raw_headers = [_CONTENT_TYPE, (b"content-length", b"%d" % len(self.body))]
        if headers:
            self.raw_headers += [(name.lower().encode(), value.encode()) for name, value in headers.items()]


async def read_json(request: Request, shape: Any = None) -> Any:
    """The body, whatever content type it claims, within the limits and checked against `shape`."""
    body, more = b"", True
    while more:
        message = await request.receive()
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > MAX_BODY or (more and int(request.headers.get("content-length", 0)) > MAX_BODY):
            raise ApiError(413, f"the body is larger than the limit of {MAX_BODY} bytes")
    try:
        value = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise ApiError(400, f"the body is not valid JSON: {error}") from None
    if body.count(b"[") + body.count(b"{") > MAX_NESTING and _too_deep(value):
        raise ApiError(400, f"the body is nested deeper than the limit of {MAX_NESTING} levels")
    return value if shape is None else check(shape, value)


def _too_deep(value: object) -> bool:
    level: list[Any] = [value]
    for _ in range(MAX_NESTING + 1):
        level = [each for each in level if isinstance(each, dict | list)]
        if not level:
            return False
        level = [child for each in level for child in (each.values() if isinstance(each, dict) else each)]
    return True
