"""Accepting TLS connections. An event loop's own server would not say when a handshake fails, or whose."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from time import monotonic

log = logging.getLogger("nmos_mxl")

HANDSHAKE_TIME = 10.0
LOG_INTERVAL = 10.0  # seconds between two lines about the same cause
_CAUSES = {
    "HTTP_REQUEST": "it spoke plain HTTP; give it an https:// URL",
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": (
        "it showed no certificate, and tls.require_client_cert is set; give it a tls.cert and tls.key"
    ),
    "UNSUPPORTED_PROTOCOL": "it offered no TLS version from 1.2 on",
    "NO_SHARED_CIPHER": "it offered no cipher that BCP-003-01 allows for tls.cert",
}
_DISTRUST = "it may not trust our tls.cert; check its tls.ca, and that the certificate holds the name that it used"


class Handshakes:
    """`connection` makes the protocol for each client that gets through."""

    def __init__(
        self, listening: socket.socket, context: ssl.SSLContext, connection: Callable[[], asyncio.Protocol]
    ) -> None:
        self._listening, self._context, self._connection = listening, context, connection
        self._logged: dict[str, tuple[float, int]] = {}  # by cause: when, and how many were left out since
        self._shaking: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        self._listening.setblocking(False)
        try:
            while True:
                await _readable(self._listening)
                try:
                    client, address = self._listening.accept()
                except (BlockingIOError, ConnectionAbortedError):
                    continue
                self._shaking.add(task := asyncio.create_task(self._shake(client, address[0])))
                task.add_done_callback(self._shaking.discard)
        finally:
            for task in self._shaking:
                task.cancel()

    async def _shake(self, client: socket.socket, peer: str) -> None:
        spoke = b""
        with client:  # the transport gets a descriptor of its own
            client.setblocking(False)
            try:
                async with asyncio.timeout(HANDSHAKE_TIME):
                    await _readable(client)
                    if spoke := client.recv(1, socket.MSG_PEEK):  # a probe of the port is not worth a line
                        loop = asyncio.get_running_loop()
                        await loop.connect_accepted_socket(self._connection, client.dup(), ssl=self._context)
            except OSError as error:
                if spoke:
                    self._report(peer, _cause(error))

    def _report(self, peer: str, cause: str) -> None:
        when, left_out = self._logged.get(cause, (-LOG_INTERVAL, 0))
        if monotonic() - when < LOG_INTERVAL:
            self._logged[cause] = when, left_out + 1
            return
        self._logged[cause] = monotonic(), 0
        more = f" (and {left_out} more like it since the last such line)" if left_out else ""
        log.warning("the TLS handshake with %s failed: %s%s", peer, cause, more)


def _cause(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return f"it was not finished within {HANDSHAKE_TIME:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate was refused ({error.verify_message}); it needs a current one from our tls.ca"
    reason = getattr(error, "reason", None)
    if not reason or "ALERT" in reason or "EOF" in reason:
        return f"the client gave up ({reason or 'it closed the connection'}); {_DISTRUST}"
    return _CAUSES.get(reason, str(reason))


async def _readable(sock: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sock.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(sock.fileno())
