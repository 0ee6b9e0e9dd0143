"""How the MXL SDK's Fabrics lays media out in a target's regions.

A grain goes to the region of its slot, as the slot's file has it: the header, then the payload. Samples go to the
regions in turn, each channel's after the last, behind `SAMPLES_HEADER`. The last write of either carries a notice.
"""

import struct

from .._formats import AudioFormat, Format

SAMPLES_HEADER = struct.Struct("=QQ")  # the index after the last sample, and their count
SAMPLE_SIZE = 4


def grain_notice(slot: int, valid_slices: int) -> int:
    return slot | valid_slices << 16


def read_grain_notice(notice: int) -> tuple[int, int]:
    """The slot, and how many of its slices have been sent. None have of an invalid grain."""
    return notice & 0xFFFF, notice >> 16


def entry_capacity(format: AudioFormat, entry_size: int) -> int:
    """The samples of each channel that one region holds."""
    return (entry_size - SAMPLES_HEADER.size) // (SAMPLE_SIZE * format.channels)


def bit_rate(format: Format) -> int:
    """The bits a second that a copy of a flow carries, without the network's own headers."""
    size = SAMPLE_SIZE * format.channels if isinstance(format, AudioFormat) else format.grain_size
    return round(8 * size * format.index_rate)
