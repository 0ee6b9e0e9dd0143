"""What a backend does: create flows, commit to them, and wait on them.

The guarantees (no stale slot, no half-written frame, no unmarked gap) are made once, above this,
by the readers and writers.
"""

from typing import Protocol

from ._definition import FlowDefinition
from ._domain import Domain
from ._ring import Ring


class ReadPort(Protocol):
    def wait_grain(self, index: int, slices: int, timeout: float) -> None:
        """Return when the grain may have changed, or after `timeout` seconds."""

    def wait_samples(self, end: int, timeout: float) -> None:
        """Return when the head may have reached `end`, or after `timeout` seconds."""

    def close(self) -> None: ...


class WritePort(Protocol):
    ring: Ring

    def open_grain(self, index: int) -> None: ...

    def commit_grain(self, index: int, slices: int, flags: int) -> None: ...

    def commit_samples(self, end: int, count: int) -> None: ...

    def close(self) -> None:
        """Let go of the flow. The last writer deletes it."""


class Backend(Protocol):
    """What creates flows, commits to them and waits on them. `load_backend` gives one."""

    name: str

    def attach(self, ring: Ring) -> ReadPort:
        """Become a reader of a ring."""

    def create(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        """Make a flow, and become its writer."""

    def join(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        """Become one more writer of a flow that is there, so that it outlives the first."""
