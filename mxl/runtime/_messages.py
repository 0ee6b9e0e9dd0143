"""The messages between the node and its workers, and their framing. Both ends are our own processes."""

import hashlib
import pickle
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ._code import Code
from ._orders import FlowAddress, Job, Plan

LOADING_TIME = 10.0  # seconds allowed on top of a function's timeout, for its imports
STOP_GRACE = 3.0  # seconds from asking a worker to stop until killing it

# To and from the fork server: what, the worker's token, and a pid, an errno or an exit code.
NOTICE = struct.Struct("=cqq")
FORK, KILL = b"f", b"k"
FORKED, NOT_FORKED, KILLED, EXITED = b"p", b"n", b"d", b"x"  # each request gets one of the first three
_LENGTH = struct.Struct("=I")


@dataclass(frozen=True)
class Describe:
    codes: Sequence[Code]


@dataclass(frozen=True)
class TryOut:
    job: Job
    thorough: bool


@dataclass(frozen=True)
class View:
    """Answered once the flow is open. `Look` and `Listen` may follow."""

    address: FlowAddress


@dataclass(frozen=True)
class Look:
    width: int


@dataclass(frozen=True)
class Listen:
    channel: int


@dataclass(frozen=True)
class Load:
    """Answered with a digest of each of the user's files. It runs from the first plan that is not standing by."""

    job: Job


@dataclass(frozen=True)
class Replan:
    plan: Plan
    strict: str | None = None  # a port whose flow is refused if it cannot be opened, instead of being waited for


@dataclass(frozen=True)
class Await:
    """Answered once the function has been called for this time."""

    until: int


@dataclass(frozen=True)
class Reply:
    """Every request gets one, in order. An `MxlError` is a refusal."""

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


@dataclass(frozen=True)
class LogsDropped:
    count: int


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
