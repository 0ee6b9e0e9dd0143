"""JSON in and out."""

import json
from collections.abc import AsyncGenerator, Mapping
from typing import Any

import orjson
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from .._errors import ApiError
from .._shapes import check

MAX_BODY = 1024 * 1024
MAX_NESTING = 32
_CONTENT_TYPE = (b"content-type", b"application/json")
_NO_HEADERS = Headers()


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


class JsonRequest(Request):
    """A request whose body has been read within the limits, for FastAPI to hand to pydantic."""

    _content: bytes
    _value: Any
    _taken: bool

    @classmethod
    async def read(cls, request: Request, required: bool) -> "JsonRequest":
        read, content = cls(request.scope, request.receive), await _read(request)
        read._content, read._taken = content, not content
        read._value = _parse(content) if content or required else None
        return read

    @property
    def headers(self) -> Headers:
        # FastAPI takes a body for JSON if it has no content type. Guards run later, and must see the real one.
        return super().headers if self._taken else _NO_HEADERS

    async def stream(self) -> AsyncGenerator[bytes, None]:
        yield self._content

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        self._taken = True
        return self._value


async def read_json(request: Request, shape: Any = None) -> Any:
    """The body, whatever content type it claims, within the limits and checked against `shape`.

    It is for a body whose shape is known only at run time. Declare any other in the signature, on a `Router`.
    """
    value = _parse(await _read(request))
    return value if shape is None else check(shape, value)


async def _read(request: Request) -> bytes:
    claimed, body = request.headers.get("content-length", ""), bytearray()
    _check_size(int(claimed) if claimed.isdecimal() else 0)
    try:
        async for chunk in request.stream():
            body += chunk
            _check_size(len(body))
    except ClientDisconnect:
        raise ApiError(400, "the connection closed before the end of the body") from None
    return bytes(body)


def _check_size(size: int) -> None:
    if size > MAX_BODY:
        raise ApiError(413, f"the body is larger than the limit of {MAX_BODY} bytes")


def _parse(body: bytes) -> Any:
    try:
        value = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise ApiError(400, f"the body is not valid JSON: {error}") from None
    if body.count(b"[") + body.count(b"{") > MAX_NESTING and _too_deep(value):
        raise ApiError(400, f"the body is nested deeper than the limit of {MAX_NESTING} levels")
    return value


def _too_deep(value: object) -> bool:
    level: list[Any] = [value]
    for _ in range(MAX_NESTING + 1):
        level = [each for each in level if isinstance(each, dict | list)]
        if not level:
            return False
        level = [child for each in level for child in (each.values() if isinstance(each, dict) else each)]
    return True
