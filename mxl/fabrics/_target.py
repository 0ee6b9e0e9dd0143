"""The receiving end: it commits to a replica what an initiator has written into it.

Regions are written in turn. After a stall the oldest notices are of memory that has been used again, or is being, so
only those of the last round but one region are believed.
"""

import numpy as np

from .._layout import GRAIN_INVALID, MAX_GRAINS
from .._writer import GrainWriter, SampleWriter
from ._binding import LinkError
from ._link import Inbound, Interface
from ._wire import SAMPLE_SIZE, SAMPLES_HEADER, entry_capacity, read_grain_notice


class GrainTarget:
    """Grains land in the ring itself. `lost` counts those that were invalid or never came."""

    def __init__(self, writer: GrainWriter, interface: Interface) -> None:
        self.count = self.lost = 0
        self.link = Inbound(interface, [each.memory for each in writer.slots])
        self._writer = writer

    def step(self) -> bool:
        """Commit what has come, after a short wait for it. False if nothing came."""
        latest: dict[int, int] = {}
        for slot, slices in map(read_grain_notice, self.link.notices()):
            latest.pop(slot, None)
            latest[slot] = slices
        for slot in list(latest)[1 - self._writer.ring_length :]:
            self._commit(slot, latest[slot])
        return bool(latest)

    def _commit(self, slot: int, slices: int) -> None:
        writer, head = self._writer, self._writer.head
        if slot >= writer.ring_length or (index := writer.slots[slot].header.index) % writer.ring_length != slot:
            raise LinkError(f"the initiator wrote a grain that does not belong in slot {slot}")
        header = writer.slots[slot].header
        invalid = not slices or header.flags & GRAIN_INVALID
        if not (invalid or header.valid_slices):  # a later grain is on its way into the slot
            return
        if head - writer.ring_length < index < head:  # readers can see it as it is, and the head must not go back
            return
        if head and index > head:
            self.lost += index - head - 1
        if index != head:
            self.count, self.lost = self.count + (not invalid), self.lost + bool(invalid)
        writer.commit_in_place(index, 0 if invalid else min(slices, writer.format.slices))


class SampleTarget:
    """Samples land in a bounce buffer. `lost` counts those that never came, and so are silence."""

    def __init__(self, writer: SampleWriter, interface: Interface) -> None:
        format = writer.format
        size = SAMPLES_HEADER.size + SAMPLE_SIZE * format.channels * 2 * format.batch
        self.count = self.lost = 0
        self._entries = [np.zeros(size, np.uint8) for _ in range(min(writer.ring_length // format.batch, MAX_GRAINS))]
        self.link = Inbound(interface, self._entries, size)
        self._writer, self._capacity = writer, entry_capacity(format, size)

    def step(self) -> bool:
        """Commit what has come, after a short wait for it. False if nothing came."""
        notices = self.link.notices()
        for each in notices[1 - len(self._entries) :]:
            self._commit(each)
        return bool(notices)

    def _commit(self, entry: int) -> None:
        writer, head = self._writer, self._writer.head
        end, count = SAMPLES_HEADER.unpack_from(self._entries[entry].data) if entry < len(self._entries) else (0, 0)
        if not 0 < count <= min(self._capacity, end):
            raise LinkError(f"the initiator wrote {count} samples to entry {entry}, which cannot hold them")
        shape = writer.format.channels, count
        with writer.open(end - count, count) as block:
            block.samples[:] = np.ndarray(shape, np.float32, self._entries[entry], SAMPLES_HEADER.size)
        self.count += count
        self.lost += max(end - count - head, 0) if head else 0
