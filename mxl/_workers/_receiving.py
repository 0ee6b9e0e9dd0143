"""A receiver: everything that its flow carries, in order, with each loss counted."""

import threading
from collections.abc import Iterator
from time import monotonic

from .._errors import FlowNotFound, MediaLost, NotReady
from .._media import Block, Grain
from .._reader import GrainReader, SampleReader
from ._follower import Follower
from ._jobs import FlowAddress, Status
from ._messages import Start
from ._task import Task

_WAIT = 0.04
_SLOW_AFTER = 1.0


class Cursor:
    """A place in one flow. It follows the head, never the clock."""

    def __init__(self, reader: GrainReader | SampleReader, head: int) -> None:
        self.reader = reader
        self.lost = 0
        # Only what is written from now on: the newest grain of a dead flow is not media.
        self._next = head + isinstance(reader, GrainReader) if head else None

    def take(self, timeout: float) -> Grain | Block | None:
        try:
            if isinstance(self.reader, GrainReader):
                return self._grain(self.reader, timeout)
            return self._block(self.reader, timeout)
        except (NotReady, MediaLost):
            return None

    def is_intact(self, item: Grain | Block) -> bool:
        if isinstance(item, Grain):
            return item.intact
        return isinstance(self.reader, SampleReader) and self.reader.is_intact(item)

    def _place(self, newest: int, oldest: int, ahead: int) -> int | None:
        """The next index, after a jump of the head either way. None until the first write."""
        if self._next is None or self._next > newest + ahead:
            self._next = newest or None
        elif self._next < oldest:
            self.lost += newest - self._next
            self._next = newest
        return self._next

    def _grain(self, reader: GrainReader, timeout: float) -> Grain | None:
        head = reader.head
        if (index := self._place(head, head - reader.history, 1)) is None:
            reader.read(1, timeout)  # ends with the first write, whatever its index
            return None
        try:
            grain = reader.read(index, timeout)
        except MediaLost:
            self.lost += 1
            self._next = index + 1
            raise
        self._next = index + 1
        return grain

    def _block(self, reader: SampleReader, timeout: float) -> Block | None:
        head = reader.head
        index = self._place(head, head - reader.history, 0)
        if index is None or index == head:
            reader.read(head, 1, timeout)
            return None
        # A block stops at the end of the ring, so that it is always a view.
        block = reader.read(index, min(head - index, reader.ring_length - index % reader.ring_length))
        self._next = index + block.count
        return block


class Following(Task):
    """A task with a source that can be changed while it runs."""

    def _begin(self, start: Start) -> None:
        self._repointed = threading.Event()
        self._retired: list[Follower] = []
        self._follower = self._follow(self.job.source, strict=start.strict)

    def repoint(self, source: FlowAddress | None) -> None:
        old = self._follower
        if source != old.address or (reader := old.reader) is None or reader.is_stale():
            self._follower = self._follow(source, strict=True)
            self._retired.append(old)  # for the main thread to close: it may be waiting on it
            self._repointed.set()

    def status(self) -> Status:
        follower = self._follower
        state, detail = follower.state
        if (held := self.held_for()) > _SLOW_AFTER:
            state, detail = "stalled", f"the function has taken nothing for {held:.0f} s"
        return Status(
            state,
            detail,
            self.count,
            self.lost,
            follower.lag_ns,
            follower.definition,
            dict(self.measurements),
            self.inputs.status(),
        )

    def _follow(self, source: FlowAddress | None, *, strict: bool) -> Follower:
        follower = Follower(source, self.job.accept, self._backend)
        if strict and follower.error is not None and not isinstance(follower.error, FlowNotFound):
            raise follower.error
        return follower

    def _current(self) -> Follower:
        while self._retired:
            self._retired.pop().close()
        return self._follower

    def _idle(self) -> None:
        if self._repointed.wait(_WAIT):
            self._repointed.clear()


class Receiver(Following):
    def _begin(self, start: Start) -> None:
        self._function = self._load()
        super()._begin(start)

    def run(self) -> None:
        self._function()

    def __iter__(self) -> Iterator[Grain | Block]:
        self._held_since = None
        cursor: Cursor | None = None
        while not self.stop.is_set():
            follower = self._current()
            if follower.reader is None:
                cursor = None
                self._idle()
                follower.observe()
                continue
            if cursor is None or cursor.reader is not follower.reader:
                cursor = Cursor(follower.reader, follower.head)
                self.measurements.clear()
            item = cursor.take(_WAIT)
            if item is not None and follower is self._follower:
                self._held_since = monotonic()
                yield item
                self._held_since = None
                self._account(item, cursor)
            self.lost, cursor.lost = self.lost + cursor.lost, 0
            first = not follower.moved
            if follower.observe() and first:
                self._tell(self.status())

    def _account(self, item: Grain | Block, cursor: Cursor) -> None:
        size = 1
        if isinstance(item, Block):
            size = item.count
            self._meter(item)
        if cursor.is_intact(item):
            self.count += size
        else:
            self.lost += size
