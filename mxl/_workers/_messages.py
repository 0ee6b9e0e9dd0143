"""The messages between the node and its workers, and their framing. Both ends are our own processes."""

import pickle
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from .._errors import MxlError
from ._jobs import FlowAddress, Job, Plan, Status

STOP_GRACE = 3.0  # seconds from asking a worker to stop until killing it

# To and from the fork server: what, the worker's token, and a pid or exit code.
NOTICE = struct.Struct("=cqq")
FORK, KILL, FORKED, EXITED = b"f", b"k", b"p", b"x"
_LENGTH = struct.Struct("=I")


@dataclass(frozen=True)
class Start:
    job: Job
    plan: Plan
    strict: bool  # refuse a source that cannot be read, instead of waiting for it to change


@dataclass(frozen=True)
class Preview:
    address: FlowAddress
    width: int


@dataclass(frozen=True)
class Repoint:
    source: FlowAddress | None


@dataclass(frozen=True)
class Replan:
    plan: Plan
    written_by: int  # answer only when the output has passed this time


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class Reply:
    """Every request but `Stop` gets one, in order."""

    value: Status | bytes | MxlError


@dataclass(frozen=True)
class Failure:
    """A worker's last words."""

    cause: str


@dataclass(frozen=True)
class Log:
    level: int
    text: str


@dataclass(frozen=True)
class Spawned:
    """A command's process group, for the node to end if both worker and fork server are killed."""

    group: int | None


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return _LENGTH.pack(len(body)) + body


def unframe(buffer: bytearray) -> Iterator[object]:
    """Take each whole message off the front of `buffer`."""
    while len(buffer) >= _LENGTH.size and len(buffer) >= (end := _LENGTH.size + _LENGTH.unpack_from(buffer)[0]):
        body = buffer[_LENGTH.size : end]
        del buffer[:end]
        yield pickle.loads(body)
