"""Writers. An open grain or block is a scope: it is committed on leaving, unless an error ends it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ._backend import WritePort
from ._errors import MxlError
from ._formats import AudioFormat, GrainFormat
from ._layout import GRAIN_INVALID
from ._media import Block, Grain
from ._ring import OpenFlow
from ._sync import fence


class _Writer(OpenFlow):
    def __init__(self, port: WritePort) -> None:
        super().__init__(port.ring)
        self._port = port
        self._closed = False

    def close(self) -> None:
        """Stop writing and delete the flow."""
        if not self._closed:
            self._closed = True
            self._port.close()

    def _check(self, index: int) -> None:
        if self._closed:
            raise MxlError(f"the writer of flow {self.definition.id} is closed")
        if not 0 <= index < 2**63:
            raise ValueError(f"{index} is not an index")


class GrainWriter(_Writer):
    """Writes a flow of video or ancillary data. `open_writer` gives one."""

    def __init__(self, port: WritePort, format: GrainFormat) -> None:
        super().__init__(port)
        self.format = format

    @contextmanager
    def open(self, index: int) -> Iterator[Grain]:
        """The grain at `index`, holding whatever its slot last held. Grains skipped to get there become invalid."""
        for skipped in self._skipped(index):
            self.mark_invalid(skipped)
        yield self._claim(index)
        self._port.commit_grain(index, self.format.slices, 0)

    def commit_in_place(self, index: int, slices: int) -> None:
        """Publish a grain that a network has written into its slot. With no valid `slices`, it is marked invalid."""
        for skipped in self._skipped(index):
            if not 0 < self.slots[skipped % self.ring_length].header.index - index < self.ring_length:
                self.mark_invalid(skipped)  # otherwise a later grain has landed there, and is committed next
        if slices:
            self._port.open_grain(index)
            self._port.commit_grain(index, slices, 0)
        else:
            self.mark_invalid(index)

    def commit_slices(self, grain: Grain, count: int) -> None:
        """Publish the first `count` slices of the open grain ahead of the rest."""
        if not 0 < count < self.format.slices:
            raise ValueError(f"a part of a grain is 1 to {self.format.slices - 1} slices, not {count}")
        self._port.commit_grain(grain.index, count, 0)

    def mark_invalid(self, index: int) -> None:
        """Tell readers that there will be no grain at `index`."""
        self._check(index)
        self._claim(index)
        self._port.commit_grain(index, self.format.slices, GRAIN_INVALID)

    def _skipped(self, index: int) -> range:
        self._check(index)
        return range(max(self.head + 1, index - self.ring_length + 1), index) if self.head else range(0)

    def _claim(self, index: int) -> Grain:
        slot = self._ring.slots[index % self.ring_length]
        slot.header.valid_slices = slot.header.flags = 0  # the SDK would leave the old grain's standing
        fence()
        self._port.open_grain(index)
        return Grain(index, self.format, slot)


class SampleWriter(_Writer):
    """Writes a flow of audio. `open_writer` gives one."""

    def __init__(self, port: WritePort, format: AudioFormat) -> None:
        super().__init__(port)
        self.format = format

    @contextmanager
    def open(self, index: int, count: int) -> Iterator[Block]:
        """`count` samples from `index` on, at first silent. Samples skipped to get there become silence."""
        self._check(index)
        half = self.ring_length // 2
        if not 0 < count <= half:
            raise ValueError(f"this ring takes 1 to {half} samples at a time, not {count}")
        if (head := self.head) and head < index:
            self._fill_gap(head, index)
        elif head > index + count:
            self._ring.samples.fill(0)  # the clock stepped back, and old samples must not pass for new
        first, rest = self._parts(index, count)
        if rest.size:
            samples = np.zeros((self.format.channels, count), np.float32)
        else:
            samples = first
            samples.fill(0)
        yield Block(index, self.format, samples)
        if rest.size:
            first[:], rest[:] = samples[:, : first.shape[1]], samples[:, first.shape[1] :]
        self._port.commit_samples(index + count, count)

    def _fill_gap(self, start: int, end: int) -> None:
        """Never touches the half of the ring that readers may be using, without first moving the head past it."""
        half = self.ring_length // 2
        # Two rounds silence the whole ring. After that the head may jump.
        for _ in range(2):
            count = min(half, end - start)
            for part in self._parts(start, count):
                part.fill(0)
            start += count
            self._port.commit_samples(start, count)
            if start == end:
                return
        self._port.commit_samples(end, half)

    def _parts(self, index: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        ring, start = self._ring.samples, index % self.ring_length
        return ring[:, start : start + count], ring[:, : max(0, start + count - self.ring_length)]
