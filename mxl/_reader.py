"""Readers. They give exactly the media that was committed under an index, or say that it is lost."""

import contextlib
import os
from time import monotonic

import numpy as np

from ._backend import ReadPort
from ._errors import MediaLost, NotReady
from ._formats import AudioFormat, GrainFormat
from ._layout import GRAIN_INVALID
from ._media import Block, Grain
from ._ring import OpenFlow, Ring
from ._sync import fence

# Not every writer wakes its readers on every commit, so no single wait is long.
_LONGEST_WAIT = 0.05
_TOUCH_INTERVAL = 0.25


class _Reader(OpenFlow):
    def __init__(self, ring: Ring, port: ReadPort) -> None:
        super().__init__(ring)
        self._port = port

    def close(self) -> None:
        self._port.close()


class GrainReader(_Reader):
    def __init__(self, ring: Ring, port: ReadPort, format: GrainFormat) -> None:
        super().__init__(ring, port)
        self.format = format
        self._slices = format.slices
        self._touched = 0.0

    @property
    def history(self) -> int:
        """How far behind the head a grain can still be read."""
        return self.ring_length - 1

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
            with contextlib.suppress(
                OSError
            ):  # this tells the writer that it is read, but a reader need not be able to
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
    def __init__(self, ring: Ring, port: ReadPort, format: AudioFormat) -> None:
        super().__init__(ring, port)
        self.format = format

    @property
    def history(self) -> int:
        """How far behind the head a sample can still be read. The writer may be using the other half."""
        return self.ring_length // 2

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
