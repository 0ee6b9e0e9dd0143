"""The shared-memory structures and file names of MXL v1. Every field is stored whole and aligned."""

import ctypes as c
from pathlib import Path

from ._clock import SECOND
from ._definition import Id, canonical_id
from ._formats import AudioFormat, Format

VERSION = 1
FLOW_INFO_SIZE, GRAIN_INFO_SIZE, PAYLOAD_OFFSET = 2048, 4096, 8192
FORMAT_CODES = {"video": 1, "audio": 2, "data": 3}
GRAIN_INVALID = 1
MAX_GRAINS = 4096
FLOW_SUFFIX, TEMPORARY_PREFIX = ".mxl-flow", ".mxl-tmp-"


class FlowHeader(c.Structure):
    """The file `data`."""

    _fields_ = (
        ("version", c.c_uint32),
        ("size", c.c_uint32),
        ("id", c.c_uint8 * 16),
        ("format", c.c_uint32),
        ("flags", c.c_uint32),
        ("rate_numerator", c.c_int64),
        ("rate_denominator", c.c_int64),
        ("commit_batch", c.c_uint32),
        ("sync_batch", c.c_uint32),
        ("payload_location", c.c_uint32),
        ("device_index", c.c_int32),
        ("_common", c.c_uint8 * 72),
        ("sizes", c.c_uint32 * 4),  # grains: the slice size of each plane; audio: channels, ring length
        ("grain_count", c.c_uint32),
        ("_config", c.c_uint8 * 44),
        ("head", c.c_uint64),
        ("last_write", c.c_uint64),
        ("last_read", c.c_uint64),
        ("_runtime", c.c_uint8 * 1824),
        ("inode", c.c_uint64),
        ("counter", c.c_uint32),
    )


class GrainHeader(c.Structure):
    """The start of each file `grains/data.N`."""

    _fields_ = (
        ("version", c.c_uint32),
        ("size", c.c_uint32),
        ("index", c.c_uint64),
        ("flags", c.c_uint32),
        ("payload_size", c.c_uint32),
        ("total_slices", c.c_uint16),
        ("valid_slices", c.c_uint16),
        ("_reserved", c.c_uint8 * 4068),
    )


FLOW_HEADER_SIZE = c.sizeof(FlowHeader)
assert (FLOW_HEADER_SIZE, FlowHeader.sizes.offset, FlowHeader.head.offset) == (2064, 136, 200)
assert (FlowHeader.inode.offset, FlowHeader.counter.offset, c.sizeof(GrainHeader)) == (2048, 2056, GRAIN_INFO_SIZE)


def flow_folder(domain: Path, flow_id: Id) -> Path:
    return domain / (canonical_id(flow_id) + FLOW_SUFFIX)


def ring_length(format: Format, history_ns: int) -> int:
    """The grains, or samples a channel, in a new ring. A reader takes this from the header instead."""
    if isinstance(format, AudioFormat):
        return -(-(2 * history_ns * format.rate // SECOND) // 1024) * 1024
    return history_ns * format.index_rate // SECOND


def ring_files(format: Format, length: int) -> dict[str, int]:
    """The name and size of each file that holds media."""
    if isinstance(format, AudioFormat):
        return {"channels": format.channels * length * 4}
    return {f"grains/data.{slot}": PAYLOAD_OFFSET + format.grain_size for slot in range(length)}
