"""SRT, by the system's libsrt, since the FFmpeg in PyAV's wheels has none. Its failures are raised as `OSError`."""

import contextlib
import ctypes
import socket
import struct
import sys
from collections.abc import Mapping
from functools import cache

_NAMES = [f"libsrt{flavour}.so.{version}" for version in ("1.5", "1.4") for flavour in ("", "-gnutls", "-openssl")]
_SEND_TIMEOUT, _RECEIVE_TIMEOUT, _LATENCY, _PASSPHRASE, _KEY_LENGTH = 13, 14, 23, 26, 27  # of SRT_SOCKOPT
_STREAM_ID, _IPV6_ONLY, _PEER_IDLE_TIMEOUT = 46, 54, 55
_SILENCE_MS = 2000  # a peer that is alive says so each second
_FATAL_ONLY = 2
_PAYLOAD, _LARGEST_PAYLOAD = 7 * 188, 1500


@cache
def library() -> ctypes.CDLL:
    """Raises `ValueError` with what to install."""
    for name in _NAMES:
        with contextlib.suppress(OSError):
            found = ctypes.CDLL(name)
            found.srt_getlasterror_str.restype = found.srt_rejectreason_str.restype = ctypes.c_char_p
            return found
    raise ValueError(
        "SRT needs libsrt 1.4 or 1.5; install libsrt1.5-openssl on Debian or Ubuntu, or srt-libs on Fedora"
    )


@cache
def _started() -> ctypes.CDLL:
    library().srt_startup()
    library().srt_setloglevel(_FATAL_ONLY)  # its lines can have the stream id in them
    return library()


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(0, library().srt_getlasterror_str().decode(errors="replace"))
    return result


class Socket:
    """A connection, read and written as a file is. Closing it from another thread ends any wait."""

    def __init__(self, id: int | None = None) -> None:
        self._api = _started()
        self._id = _checked(self._api.srt_create_socket()) if id is None else id
        self._buffer = ctypes.create_string_buffer(_LARGEST_PAYLOAD)

    def connect(self, host: str, port: int, options: Mapping[str, str]) -> None:
        """Call a listener."""
        place = self._prepare(host, port, options)
        if self._api.srt_connect(self._id, place, len(place)) < 0:
            raise OSError(0, self._api.srt_rejectreason_str(self._api.srt_getrejectreason(self._id)).decode())

    def listen(self, host: str, port: int, options: Mapping[str, str]) -> None:
        """Be a listener."""
        place = self._prepare(host, port, options)
        _checked(self._api.srt_bind(self._id, place, len(place)))
        _checked(self._api.srt_listen(self._id, 1))

    def accept(self) -> "Socket":
        """Wait for a caller."""
        return Socket(_checked(self._api.srt_accept(self._id, None, None)))

    def receive(self) -> bytes:
        """The next packet, or nothing once the far end has gone or fallen silent."""
        size = self._api.srt_recv(self._id, self._buffer, len(self._buffer))
        return ctypes.string_at(self._buffer, max(size, 0))

    def write(self, data: bytes) -> int:
        """Send as many packets as it takes."""
        for start in range(0, len(data), _PAYLOAD):
            packet = data[start : start + _PAYLOAD]
            _checked(self._api.srt_send(self._id, packet, len(packet)))
        return len(data)

    def close(self) -> None:
        """It may be closed more than once."""
        self._api.srt_close(self._id)

    def _prepare(self, host: str, port: int, options: Mapping[str, str]) -> bytes:
        """Set the options, and give the address as a `sockaddr`."""
        family, *_, place = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM))
        values: dict[int, int | str] = dict.fromkeys((_SEND_TIMEOUT, _RECEIVE_TIMEOUT, _PEER_IDLE_TIMEOUT), _SILENCE_MS)
        values |= {_PASSPHRASE: options.get("passphrase", ""), _STREAM_ID: options.get("streamid", "")}
        values |= {_KEY_LENGTH: int(options.get("pbkeylen", 0)), _IPV6_ONLY: int(family == socket.AF_INET6)}
        latency = int(options.get("latency", 0))  # FFmpeg counts microseconds, and libsrt's own tools milliseconds
        values[_LATENCY] = latency // 1000 if latency >= 10_000 else latency
        for option, value in values.items():
            if value:
                raw = value.encode() if isinstance(value, str) else value.to_bytes(4, sys.byteorder)
                _checked(self._api.srt_setsockflag(self._id, option, raw, len(raw)))
        head, address = struct.pack("H", family) + struct.pack("!H", port), socket.inet_pton(family, str(place[0]))
        return head + (address + bytes(8) if family == socket.AF_INET else bytes(4) + address + bytes(4))
