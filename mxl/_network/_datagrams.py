"""Receiving MPEG-TS over UDP, bare or in RTP (RFC 2250), from one sender at a time.

FFmpeg's own protocols cannot tell that a sender has been replaced, and so lose the start of the new one.
"""

import ipaddress
import socket
import struct
from collections import deque
from time import monotonic

from ._address import Address

SILENCE = 2.0  # seconds after which a sender is taken to have gone
_HANDOVER = 0.25  # likewise, if another is sending
_BUFFER_BYTES, _MOST_HELD = 8 << 20, 8192
_REORDERING, _RESTART = 16, 1000  # packets
_SYNC, _RTCP = 0x47, range(192, 224)
_ADD_SOURCE_MEMBERSHIP = 39


class Datagrams:
    """A port, which stays bound from one sender to the next."""

    def __init__(self, address: Address) -> None:
        self._socket = _bind(address)
        self._sender: object = None
        self._heard = 0.0
        self._held: deque[tuple[bytes, object]] = deque(maxlen=_MOST_HELD)  # from others, since the sender was heard
        self._replay: deque[tuple[bytes, object]] = deque()
        self._order = Reordering()

    def accept(self) -> bool:
        """Wait a moment for a sender, and say whether there is one."""
        self._replay, self._held = self._held, deque(maxlen=_MOST_HELD)
        if not self._replay and (first := self._next()):
            self._replay.append(first)
        if self._replay:
            self._sender, self._heard, self._order = self._replay[-1][1], monotonic(), Reordering()
        return bool(self._replay)

    def receive(self) -> bytes:
        """The sender's next bytes, or nothing once it has gone."""
        while True:
            if found := self._next():
                if found[1] != self._sender:
                    self._held.append(found)
                else:
                    self._heard = monotonic()
                    self._held.clear()
                    if data := found[0] if found[0][0] == _SYNC else self._order.add(found[0]):
                        return data
            if monotonic() - self._heard > (_HANDOVER if self._held else SILENCE):
                return b""

    def close(self) -> None:
        """Free the port."""
        self._socket.close()

    def _next(self) -> tuple[bytes, object] | None:
        try:
            found = self._replay.popleft() if self._replay else self._socket.recvfrom(65536)
        except TimeoutError:
            return None
        return found if len(found[0]) >= 188 else None


class Reordering:
    """Puts RTP packets in order, and drops those that come twice. One that is missing is not waited for long."""

    def __init__(self) -> None:
        self._due: int | None = None
        self._early: dict[int, bytes] = {}

    def add(self, packet: bytes) -> bytes:
        """The payloads that are now due."""
        if packet[0] >> 6 != 2 or packet[1] in _RTCP:
            return b""
        number = int.from_bytes(packet[2:4])
        ahead = _RESTART if self._due is None else (number - self._due + 0x8000) % 0x10000 - 0x8000
        if self._due is None or abs(ahead) >= _RESTART:
            self._due, self._early, ahead = number, {}, 0
        if ahead >= 0:
            self._early[self._due + ahead] = _payload(packet)
        if len(self._early) > _REORDERING:
            self._due = min(self._early)
        payloads = []
        while self._due in self._early:
            payloads.append(self._early.pop(self._due))
            self._due += 1
        return b"".join(payloads)


def _payload(packet: bytes) -> bytes:
    start = 12 + 4 * (packet[0] & 0x0F)
    if packet[0] & 0x10:  # a header extension
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    return packet[start : len(packet) - (packet[-1] if packet[0] & 0x20 else 0)]


def _bind(address: Address) -> socket.socket:
    family, *_, place = min(socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM))
    made, group = socket.socket(family, socket.SOCK_DGRAM), ipaddress.ip_address(place[0])
    try:
        made.settimeout(_HANDOVER / 2)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, group.is_multicast)
        made.bind(place)
        if group.is_multicast and family == socket.AF_INET6:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group.packed + struct.pack("I", 0))
        elif group.is_multicast:
            request = group.packed + socket.inet_aton(address.options.get("localaddr", "0.0.0.0"))
            if "sources" not in address.options:
                made.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            for source in filter(None, address.options.get("sources", "").split(",")):
                made.setsockopt(socket.IPPROTO_IP, _ADD_SOURCE_MEMBERSHIP, request + socket.inet_aton(source))
    except OSError:
        made.close()
        raise
    return made
