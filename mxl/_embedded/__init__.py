"""The backend that needs nothing but Linux: mmap, flock and futex."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path

from .._backend import ReadPort, WritePort
from .._clock import SECOND, now
from .._definition import FlowDefinition
from .._domain import Domain
from .._layout import GRAIN_INVALID
from .._liveness import remove_if_dead
from .._ring import Ring
from .._sync import fence, futex_wait, futex_wake
from ._create import create_flow, lock_flow, no_space

__all__ = ["Embedded", "create_flow", "no_space"]

_ACCESS_INTERVAL = SECOND // 4


class Embedded:
    """`files` has the text of files to put in each flow that it creates, beside the usual ones or in their place."""

    name = "embedded"

    def __init__(self, files: Mapping[str, str] | None = None) -> None:
        self._files = files

    def attach(self, ring: Ring) -> ReadPort:
        return _Reading(ring)

    def create(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        return _Writing(*create_flow(domain, definition, self._files), definition.device_id)

    def join(self, domain: Domain, definition: FlowDefinition) -> WritePort:
        return _Writing(*lock_flow(domain, definition.id), definition.device_id)


class _Reading:
    def __init__(self, ring: Ring) -> None:
        self._ring = ring

    def wait_grain(self, index: int, slices: int, timeout: float) -> None:
        ring = self._ring
        counter = ring.header.counter  # read before the test, so a commit in between ends the wait
        fence()
        head, slot = ring.header.head, ring.slots[index % ring.length].header
        if head < index or (head == index and slot.valid_slices < slices and not slot.flags & GRAIN_INVALID):
            futex_wait(ring.counter_address, counter, timeout)

    def wait_samples(self, end: int, timeout: float) -> None:
        ring = self._ring
        counter = ring.header.counter
        fence()
        if ring.header.head < end:
            futex_wait(ring.counter_address, counter, timeout)

    def close(self) -> None:
        """A reader holds nothing but its mappings."""


class _Writing:
    def __init__(self, locks: contextlib.ExitStack, folder: Path, owner: str | None) -> None:
        self._locks, self._owner = locks, owner
        self._checked = 0
        try:
            self.ring = Ring(folder, writable=True)
        except BaseException:
            self._locks.close()
            remove_if_dead(folder, self._owner)
            raise

    def open_grain(self, index: int) -> None:
        self.ring.slots[index % self.ring.length].header.index = index
        fence()

    def commit_grain(self, index: int, slices: int, flags: int) -> None:
        slot = self.ring.slots[index % self.ring.length].header
        fence()
        slot.flags = flags
        slot.valid_slices = slices
        time = self._publish(index)
        if abs(time - self._checked) > _ACCESS_INTERVAL:
            self._checked = time
            with contextlib.suppress(OSError):
                if read := os.stat(f"{self.ring.folder}/access").st_atime_ns:
                    self.ring.header.last_read = read

    def commit_samples(self, end: int, count: int) -> None:
        self._publish(end)

    def _publish(self, head: int) -> int:
        header = self.ring.header
        fence()
        header.head = head
        header.last_write = time = now()
        fence()
        header.counter += 1
        futex_wake(self.ring.counter_address)
        return time

    def close(self) -> None:
        self._locks.close()
        if not self.ring.is_stale():
            remove_if_dead(self.ring.folder, self._owner)
