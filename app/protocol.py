"""One HTTP/1.1 connection: uvicorn's, with limits, deadlines, and offers of an upgrade that cost no body."""

import asyncio
from http import HTTPStatus
from typing import Literal

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from nmos import ApiError
from nmos.http import JsonResponse

MAX_HEAD = 65_536
IDLE_TIME = 30  # well above the heartbeat interval, so a connection is never closed as it is reused
HEAD_TIME, BODY_TIME, UNREAD_TIME = 10.0, 30.0, 30.0

_Part = Literal["request", "head", "body"]


class Http(HttpToolsProtocol):
    _reading: _Part = "request"  # which is to say that none has begun
    _timer: asyncio.TimerHandle | None = None  # for `_reading`; a request that arrives in one piece needs none
    _framing = 0  # the bytes since the last that completed a head or belonged to a body
    _body_began = False
    _offered = False  # whether this request offers an upgrade that we do not take up

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._set_deadline()

    def connection_lost(self, exc: Exception | None) -> None:
        self._enter("request")
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._framing += len(data)
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserError:
                self._refuse(400, "the request is not valid HTTP/1.1")
                return
            except httptools.HttpParserUpgrade as upgrade:
                if self._should_upgrade():
                    self.handle_websocket_upgrade()  # which has pings, and none of our deadlines
                    return
                data = self._without_offer() + data[upgrade.args[0] :] if self._offered else b""
        if self._framing > MAX_HEAD:
            self._refuse(431, f"the request line and headers are longer than the limit of {MAX_HEAD} bytes")
        else:
            self._set_deadline()

    def on_message_begin(self) -> None:
        self._enter("head")
        self._offered = self._body_began = False
        super().on_message_begin()

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._reading == "head":  # and not a trailer, which must not pass for a header
            super().on_header(name, value)

    def on_headers_complete(self) -> None:
        self._enter("body")
        self._framing = 0
        if self.parser.get_http_version() == "1.0":  # RFC 9110, 10.1.1
            self.expect_100_continue = False
        if self.parser.should_upgrade() and not self._should_upgrade():
            self._offered = any(name == b"upgrade" for name, _ in self.headers)
        if not self._offered:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._framing, self._body_began = 0, True
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._enter("request")
        self._framing = 0
        if not self._offered:
            super().on_message_complete()

    def on_response_complete(self) -> None:
        if self._reading == "body" and self.expect_100_continue and not self._body_began and not self.pipeline:
            self.transport.close()  # the body may never come, and the next request would be taken for it
        super().on_response_complete()

    def _should_upgrade(self) -> bool:
        return self.parser.get_method() == b"GET" and super()._should_upgrade()

    def _without_offer(self) -> bytes:
        """The head again, for a new parser. The old one takes whatever follows an offer for another protocol."""
        line = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn sets its own
        return b"\r\n".join([line, *(b"%b: %b" % each for each in self.headers if each[0] != b"upgrade"), b"", b""])

    @property
    def _answering(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _enter(self, part: _Part) -> None:
        self._reading = part
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _set_deadline(self) -> None:
        """It runs from the start of each part, so a trickle of bytes does not put it off."""
        if self._timer is None and not (self._reading == "request" and self._answering):
            seconds = {"request": IDLE_TIME, "head": HEAD_TIME, "body": BODY_TIME}[self._reading]
            self._timer = self.loop.call_later(seconds, self._expire, seconds)

    def _expire(self, seconds: float) -> None:
        self._timer = None
        if self.pipeline or (self._reading == "head" and self._answering):  # it is we who keep the client waiting
            self._set_deadline()
        elif self._reading == "request":
            self.transport.close()
        else:
            self._refuse(408, f"the request's {self._reading} did not arrive within the limit of {seconds:g} s")

    def _refuse(self, status: int, message: str) -> None:
        answered = (
            self._reading == "body" and self.cycle and self.cycle.scope is self.scope and self.cycle.response_started
        )
        if not answered and not self.transport.is_closing():
            body = bytes(JsonResponse(ApiError(status, message).body()).body)
            head = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-length: {len(body)}\r\n"
            self.transport.write(f"{head}content-type: application/json\r\nconnection: close\r\n\r\n".encode() + body)
        self.transport.close()
