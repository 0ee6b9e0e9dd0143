"""What a bridge and its media processes say to each other. Media is never part of it."""

import pickle
import struct
from dataclasses import dataclass

from .._domain import Domain
from ._link import Interface
from ._target_info import TargetInfo

REQUEST = struct.Struct("=cQ")  # to the fork server: what to do, and the token of the process
FORK, KILL = b"f", b"k"
LENGTH = struct.Struct("=I")


@dataclass(frozen=True, slots=True)
class Probe:
    """Try the interface, and do no more."""

    interface: Interface


@dataclass(frozen=True, slots=True)
class Receive:
    """Keep a replica in `domain` of the flow whose `flow_def.json` is `text`."""

    interface: Interface
    domain: Domain
    text: str


@dataclass(frozen=True, slots=True)
class Send:
    """Send a flow to a target whose head is `after`, provided that its `flow_def.json` is still `text`."""

    interface: Interface
    domain: Domain
    text: str
    target: TargetInfo
    after: int = 0


Order = Probe | Receive | Send


@dataclass(frozen=True, slots=True)
class Progress:
    """The flow's head, and the grains or samples carried and lost. A target's first report has its `target`."""

    head: int = 0
    count: int = 0
    lost: int = 0
    lag_ns: int | None = None
    target: TargetInfo | None = None


def frame(message: Order | Progress | str) -> bytes:
    """Text is a process's last word: why it ends."""
    data = pickle.dumps(message)
    return LENGTH.pack(len(data)) + data
