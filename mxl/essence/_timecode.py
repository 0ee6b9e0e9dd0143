"""Time-of-day timecode (ST 12-1) and its ancillary packet (ST 12-2)."""

from dataclasses import dataclass
from fractions import Fraction

from .._clock import SECOND, index_at, time_of
from ._anc import AncPacket

_DAY = 86_400
_DID = _SDID = 0x60
_VITC1, _VITC2 = 1, 2
_DROP_BIT = 10


@dataclass(frozen=True, slots=True)
class Timecode:
    """`frames` counts every frame, so it runs to 49 at 50 frames a second."""

    hours: int
    minutes: int
    seconds: int
    frames: int
    drop_frame: bool = False

    def __str__(self) -> str:
        return f"{self.hours:02}:{self.minutes:02}:{self.seconds:02}{';' if self.drop_frame else ':'}{self.frames:02}"

    @classmethod
    def of_frame(cls, frame: int, rate: Fraction) -> "Timecode":
        """The label of a frame index, counted from the last midnight. 29.97 and 59.94 use drop-frame."""
        day = time_of(frame, rate) // (_DAY * SECOND)
        count, nominal = frame - index_at(day * _DAY * SECOND, rate), round(rate)
        drop = rate.denominator == 1001 and nominal % 30 == 0
        if drop:
            skipped = nominal // 15  # labels left out of each minute but every tenth
            tens, rest = divmod(count, nominal * 600 - 9 * skipped)
            count += skipped * (9 * tens + max(0, rest - skipped) // (nominal * 60 - skipped))
        seconds, frames = divmod(count, nominal)
        return cls(seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, frames, drop)

    def to_packet(self, rate: Fraction) -> AncPacket:
        """Above 30 frames a second the packet counts pairs, and a flag marks the second of each."""
        group = _group(rate)
        second = self.frames % group * 2 >= group and group > 1
        word = self.drop_frame << _DROP_BIT | second << _flag_bit(rate)
        for place, value in enumerate((self.frames // group, self.seconds, self.minutes, self.hours)):
            word |= (value % 10 | value // 10 << 8) << 16 * place
        kind = _VITC2 if second else _VITC1
        data = bytes((word >> 4 * n & 0xF) << 4 | (kind >> n & 1) << 3 for n in range(16))
        return AncPacket(_DID, _SDID, data, line=9, offset=0xFFE)  # anywhere in horizontal blanking

    @classmethod
    def from_packet(cls, packet: AncPacket, rate: Fraction) -> "Timecode | None":
        """None for a packet that is not timecode."""
        if (packet.did, packet.sdid, len(packet.data)) != (_DID, _SDID, 16):
            return None
        word = sum(byte >> 4 << 4 * n for n, byte in enumerate(packet.data))
        frames, seconds, minutes, hours = (
            (word >> 16 * place & 0xF) + 10 * (word >> 16 * place + 8 & mask) for place, mask in enumerate((3, 7, 7, 3))
        )
        group = _group(rate)
        frames = frames * group + (word >> _flag_bit(rate) & 1) * (group // 2)
        return cls(hours, minutes, seconds, frames, bool(word >> _DROP_BIT & 1))


def _group(rate: Fraction) -> int:
    return -(-round(rate) // 30)


def _flag_bit(rate: Fraction) -> int:
    return 59 if round(rate) % 25 == 0 else 27
