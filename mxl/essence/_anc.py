"""Ancillary packets as RFC 8331 lays them out, from the Length field on."""

from collections.abc import Iterable
from dataclasses import dataclass

from .._formats import DATA_GRAIN_SIZE

_HEADER = 6  # Length, ANC_Count, F and the reserved bits


@dataclass(frozen=True, slots=True)
class AncPacket:
    """One ST 291 packet. `data` is the low 8 bits of each user data word; parity is added on writing."""

    did: int
    sdid: int
    data: bytes
    line: int = 0x7FF  # no particular line
    offset: int = 0xFFF  # no particular place in it
    chroma: bool = False
    stream: int | None = None

    def __post_init__(self) -> None:
        values = {"did": self.did, "sdid": self.sdid, "data length": len(self.data)}
        values |= {"line": self.line, "offset": self.offset, "stream": self.stream or 0}
        for (name, value), bits in zip(values.items(), (8, 8, 8, 11, 12, 7), strict=True):
            if not 0 <= value < 1 << bits:
                raise ValueError(f"an ANC packet's {name} is 0 to {(1 << bits) - 1}, not {value}")


def encode_anc(packets: Iterable[AncPacket]) -> bytes:
    """The start of a data grain that holds these packets. Raises `ValueError` if they do not fit."""
    parts = [_encode(packet) for packet in packets]
    body = b"".join(parts)
    if len(parts) > 255 or _HEADER + len(body) > DATA_GRAIN_SIZE:
        raise ValueError(f"{len(parts)} packets in {len(body)} bytes do not fit a grain (255 packets, 4090 bytes)")
    return len(body).to_bytes(2) + bytes((len(parts), 0, 0, 0)) + body


def decode_anc(payload: bytes) -> list[AncPacket]:
    """Raises `ValueError` for a payload that is cut short, or whose parity or checksum is wrong."""
    end = _HEADER + int.from_bytes(payload[:2])
    if end > len(payload):
        raise ValueError(f"the ANC payload claims {end} bytes and has {len(payload)}")
    packets, position = [], _HEADER
    for number in range(payload[2]):
        size = _size(int.from_bytes(payload[position + 4 : position + 8]) >> 2 & 0xFF)
        if position + size > end:
            raise ValueError(f"ANC packet {number} runs past the payload's length")
        packets.append(_decode(payload[position : position + size], number))
        position += size
    return packets


def _size(data_count: int) -> int:
    return 4 + -(-(data_count + 4) * 10 // 32) * 4


def _with_inverse(nine_bits: int) -> int:
    return nine_bits | (~nine_bits >> 8 & 1) << 9


def _with_parity(byte: int) -> int:
    return _with_inverse(byte | (byte.bit_count() & 1) << 8)


def _checksum(words: list[int]) -> int:
    return _with_inverse(sum(words) & 0x1FF)


def _encode(packet: AncPacket) -> bytes:
    words = [_with_parity(byte) for byte in (packet.did, packet.sdid, len(packet.data), *packet.data)]
    words.append(_checksum(words))
    bits = packet.chroma << 31 | packet.line << 20 | packet.offset << 8
    if packet.stream is not None:
        bits |= 0x80 | packet.stream
    for word in words:
        bits = bits << 10 | word
    size = _size(len(packet.data))
    return (bits << size * 8 - 32 - 10 * len(words)).to_bytes(size)


def _decode(raw: bytes, number: int) -> AncPacket:
    place, bits, width = int.from_bytes(raw[:4]), int.from_bytes(raw[4:]), len(raw) * 8 - 32
    count = bits >> width - 30 & 0xFF
    *words, checksum = (bits >> width - 10 * n & 0x3FF for n in range(1, count + 5))
    if any(word != _with_parity(word & 0xFF) for word in words[:3]):
        raise ValueError(f"ANC packet {number} has wrong parity in its DID, SDID or data count")
    if checksum != _checksum(words):
        raise ValueError(f"ANC packet {number} has a wrong checksum")
    did, sdid, _, *data = (word & 0xFF for word in words)
    stream = place & 0x7F if place & 0x80 else None
    return AncPacket(did, sdid, bytes(data), place >> 20 & 0x7FF, place >> 8 & 0xFFF, bool(place >> 31), stream)
