"""The messages between the node and its workers, and their framing. Both ends are our own processes."""

import hashlib
import pickle
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ._code import Code
from ._orders import FlowAddress, Job, Output, Plan

LOADING_TIME = 10.0  # seconds allowed on top of a function's timeout, for its imports
STOP_GRACE = 3.0  # seconds from asking a worker to stop until killing it

# To and from the fork server: what, the worker's token, and a pid or exit code.
NOTICE = struct.Struct("=cqq")
FORK, KILL, FORKED, EXITED = b"f", b"k", b"p", b"x"
_LENGTH = struct.Struct("=I")


@dataclass(frozen=True)
class Describe:
    codes: Sequence[Code]


@dataclass(frozen=True)
class TryOut:
    job: Job
    thorough: bool


@dataclass(frozen=True)
class Preview:
    address: FlowAddress
    width: int


@dataclass(frozen=True)
class Load:
    """Answered with a digest of each of the user's files. The function runs from its first `Replan` on."""

    job: Job


@dataclass(frozen=True)
class Join:
    """Hold flows that another process is writing, so that they stay when it stops."""

    flows: Mapping[str, Output]  # by port


@dataclass(frozen=True)
class Replan:
    plan: Plan
    strict: str | None = None  # a port whose flow is refused if it cannot be opened, instead of being waited for


@dataclass(frozen=True)
class Await:
    """Answered once the function has been called for this time."""

    until: int


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class Reply:
    """Every request but `Stop` gets one, in order. An `MxlError` is a refusal."""

    value: object


@dataclass(frozen=True)
class Released:
    """The worker writes no more. It may still take a while to end."""


@dataclass(frozen=True)
class Failure:
    """A worker's last words."""

    cause: str


@dataclass(frozen=True)
class Log:
    level: int
    text: str
    traceback: str | None = None


def digest(path: Path) -> bytes:
    """Empty for a file that cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes()).digest()
    except OSError:
        return b""


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return _LENGTH.pack(len(body)) + body


def unframe(buffer: bytearray) -> Iterator[object]:
    """Take each whole message off the front of `buffer`."""
    while len(buffer) >= _LENGTH.size and len(buffer) >= (end := _LENGTH.size + _LENGTH.unpack_from(buffer)[0]):
        body = buffer[_LENGTH.size : end]
        del buffer[:end]
        yield pickle.loads(body)
