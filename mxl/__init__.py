"""MXL flows in shared memory: domains, readers, writers, and the streams that media functions use."""

from . import essence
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
    MediaLost,
    MxlError,
    NoSpace,
    NotReady,
    PermissionDenied,
)
from ._formats import AudioFormat, DataFormat, Format, VideoFormat, parse_rate
from ._media import Block, Grain
from ._open import load_backend, open_reader, open_writer
from ._reader import GrainReader, SampleReader
from ._snapshot import snapshot
from ._stream import Stream
from ._writer import GrainWriter, SampleWriter

__all__ = [
    "AudioFormat",
    "Backend",
    "BackendUnavailable",
    "Block",
    "DataFormat",
    "Domain",
    "DomainError",
    "FlowDamaged",
    "FlowDefinition",
    "FlowInUse",
    "FlowIncompatible",
    "FlowInfo",
    "FlowNotFound",
    "Format",
    "Grain",
    "GrainReader",
    "GrainWriter",
    "MediaLost",
    "MxlError",
    "NoSpace",
    "NotReady",
    "PermissionDenied",
    "SampleReader",
    "SampleWriter",
    "Stream",
    "VideoFormat",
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
    "snapshot",
    "time_of",
]
