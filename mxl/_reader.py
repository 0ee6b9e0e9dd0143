"""Readers. They give exactly the media that was committed under an index, or say that it is lost."""

import contextlib
import os
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TypeVar

import numpy as np

from ._backend import ReadPort
from ._errors import MediaLost, NotReady
from ._formats import AudioFormat, GrainFormat
from ._layout import GRAIN_INVALID
from ._liveness import is_live
from ._media import Block, Grain
from ._ring import OpenFlow, Ring
from ._sync import fence

# Not every writer wakes its readers on every commit, so no single wait is long.
_LONGEST_WAIT = 0.05
_TOUCH_INTERVAL = 0.25
_Item = TypeVar("_Item")


class _Reader(OpenFlow):
    def __init__(self, ring: Ring, port: ReadPort) -> None:
        super().__init__(ring)
        self._port = port

    def close(self) -> None:
        self._port.close()

    def _follow(self, cursor: "Cursor", take: Callable[["Cursor"], _Item | None]) -> Iterator[_Item]:
        while True:
            lost = cursor.lost
            if (item := take(cursor)) is not None:
                yield item
            elif cursor.lost == lost and (self.is_stale() or not is_live(self._ring.folder)):
                return


class GrainReader(_Reader):
    """Reads a flow of video or ancillary data. `open_reader` gives one."""

    def __init__(self, ring: Ring, port: ReadPort, format: GrainFormat) -> None:
        super().__init__(ring, port)
        self.format = format
        self._slices = format.slices
        self._touched = 0.0

    @property
    def history(self) -> int:
        """How far behind the head a grain can still be read."""
        return self.ring_length - 1

    def __iter__(self) -> Iterator[Grain]:
        """Each grain that is written from now on, until the writer goes. Lost grains are passed over."""
        return self._follow(Cursor(self.head + 1 if self.head else None), lambda at: at.grain(self, _LONGEST_WAIT))

    def read(self, index: int, timeout: float = 0, *, slices: int | None = None) -> Grain:
        """The grain at `index`, once all of it (or its first `slices`) is valid.

        Raises `NotReady` after `timeout` seconds, and `MediaLost` if it will never be there.
        """
        # Whatever can be done before the wait is, to keep the path from wake-up to return short.
        flow, slot = self._ring.header, self._ring.slots[index % self.ring_length]
        header, grain = slot.header, Grain(index, self.format, slot)
        needed = self._slices if slices is None else min(max(slices, 1), self._slices)
        deadline = (time := monotonic()) + timeout
        if time - self._touched > _TOUCH_INTERVAL:
            self._touched = time
            # This tells the writer that it is read, but a reader need not be able to.
            with contextlib.suppress(OSError):
                os.utime(f"{self._ring.folder}/access")
        while True:
            head = flow.head
            if head >= index:
                fence()
                # The index is read last: a writer that reuses the slot changes it before it counts any slice.
                valid, invalid, held = header.valid_slices, header.flags & GRAIN_INVALID, header.index
                if held != index or invalid:
                    raise MediaLost(f"grain {index} was {'marked invalid' if held == index else 'not kept'}")
                if valid >= needed:
                    return grain
                if head > index:
                    raise MediaLost(f"grain {index} was left unfinished")
            if (left := deadline - monotonic()) <= 0:
                raise NotReady(f"grain {index} is not written yet")
            self._port.wait_grain(index, needed, min(left, _LONGEST_WAIT))


class SampleReader(_Reader):
    """Reads a flow of audio. `open_reader` gives one."""

    def __init__(self, ring: Ring, port: ReadPort, format: AudioFormat) -> None:
        super().__init__(ring, port)
        self.format = format

    @property
    def history(self) -> int:
        """How far behind the head a sample can still be read. The writer may be using the other half."""
        return self.ring_length // 2

    def __iter__(self) -> Iterator[Block]:
        """The samples that are written from now on, as they come, until the writer goes."""
        return self._follow(Cursor(self.head or None), lambda at: at.block(self, _LONGEST_WAIT))

    def read(self, index: int, count: int, timeout: float = 0) -> Block:
        """`count` samples from `index` on: a view, or a copy where they cross the end of the ring.

        Raises `NotReady` after `timeout` seconds, and `MediaLost` if they are too old.
        """
        if not 0 < count <= self.history:
            raise ValueError(f"this ring gives 1 to {self.history} samples at a time, not {count}")
        deadline = monotonic() + timeout
        while self.head < index + count:
            if (left := deadline - monotonic()) <= 0:
                raise NotReady(f"sample {index + count - 1} is not written yet")
            self._port.wait_samples(index + count, min(left, _LONGEST_WAIT))
        fence()
        ring, start = self._ring.samples, index % self.ring_length
        samples = ring[:, start : start + count]
        if (rest := count - samples.shape[1]) > 0:
            samples = np.concatenate((samples, ring[:, :rest]), axis=1)
            samples.flags.writeable = False
        block = Block(index, self.format, samples)
        if not self.is_intact(block):
            raise MediaLost(f"sample {index} was not kept")
        return block

    def is_intact(self, block: Block) -> bool:
        """False once the writer may have reused the block's memory. Ask after using it."""
        return self.head - block.index <= self.history


class Cursor:
    """The next index to read in a flow, or None before its first write. It follows the head, never the clock."""

    def __init__(self, index: int | None) -> None:
        self.lost = 0
        self.overrun = 0  # the part of `lost` that the ring had gone past
        self._next = index

    def grain(self, reader: GrainReader, timeout: float) -> Grain | None:
        head = reader.head
        index = self._place(head, head - reader.history, 1)
        try:
            if index is None:
                reader.read(1, timeout)  # ends with the first write, whatever its index
                return None
            grain = reader.read(index, timeout)
        except NotReady:
            return None
        except MediaLost:
            if index is not None:
                self.lost, self._next = self.lost + 1, index + 1
            return None
        self._next = index + 1
        return grain

    def block(self, reader: SampleReader, timeout: float) -> Block | None:
        with contextlib.suppress(NotReady, MediaLost):
            if self._next in (None, reader.head):
                reader.read(reader.head, 1, timeout)
        head = reader.head
        if (index := self._place(head, head - reader.history, 0)) is None or index == head:
            return None
        try:  # a block stops at the end of the ring, so that it is always a view
            block = reader.read(index, min(head - index, reader.ring_length - index % reader.ring_length))
        except (NotReady, MediaLost):
            return None
        self._next = index + block.count
        return block

    def _place(self, newest: int, oldest: int, ahead: int) -> int | None:
        """The next index, after a jump of the head either way."""
        if self._next is None or self._next > newest + ahead:
            self._next = newest or None
        elif self._next < oldest:
            self.lost += newest - self._next
            self.overrun += newest - self._next
            self._next = newest
        return self._next
