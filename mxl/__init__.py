"""MXL flows in shared memory: domains, readers, writers, and what media functions are written with."""

from . import essence, pixels, testing
from ._backend import Backend
from ._clock import index_at, kernel_tai_offset, now, time_of
from ._definition import FlowDefinition, format_attributes
from ._domain import Domain, FlowInfo, find_domains
from ._errors import (
    BackendUnavailable,
    DomainError,
    FlowDamaged,
    FlowIncompatible,
    FlowInUse,
    FlowNotFound,
    FunctionError,
    MediaLost,
    MxlError,
    NoSpace,
    NotReady,
    PermissionDenied,
)
from ._formats import AudioFormat, DataFormat, Format, VideoFormat, parse_rate
from ._media import Block, Grain
from ._open import load_backend, open_reader, open_writer
from ._ports import (
    AnyIn,
    AnyOut,
    AudioIn,
    AudioOut,
    Context,
    DataIn,
    DataOut,
    Each,
    Flow,
    FlowIn,
    FlowOut,
    OneOf,
    Port,
    VideoIn,
    VideoOut,
)
from ._ramp import Ramp
from ._reader import GrainReader, SampleReader
from ._snapshot import snapshot
from ._stream import Stream
from ._writer import GrainWriter, SampleWriter

__all__ = [
    "AnyIn",
    "AnyOut",
    "AudioFormat",
    "AudioIn",
    "AudioOut",
    "Backend",
    "BackendUnavailable",
    "Block",
    "Context",
    "DataFormat",
    "DataIn",
    "DataOut",
    "Domain",
    "DomainError",
    "Each",
    "Flow",
    "FlowDamaged",
    "FlowDefinition",
    "FlowIn",
    "FlowInUse",
    "FlowIncompatible",
    "FlowInfo",
    "FlowNotFound",
    "FlowOut",
    "Format",
    "FunctionError",
    "Grain",
    "GrainReader",
    "GrainWriter",
    "MediaLost",
    "MxlError",
    "NoSpace",
    "NotReady",
    "OneOf",
    "PermissionDenied",
    "Port",
    "Ramp",
    "SampleReader",
    "SampleWriter",
    "Stream",
    "VideoFormat",
    "VideoIn",
    "VideoOut",
    "essence",
    "find_domains",
    "format_attributes",
    "index_at",
    "kernel_tai_offset",
    "load_backend",
    "now",
    "open_reader",
    "open_writer",
    "parse_rate",
    "pixels",
    "snapshot",
    "testing",
    "time_of",
]
