"""The sending end: it follows a flow's head, and writes what it finds into a target's ring."""

import numpy as np

from .._clock import MILLISECOND, index_at
from .._errors import FlowIncompatible, MediaLost, NotReady
from .._layout import GRAIN_INFO_SIZE, GRAIN_INVALID, PAYLOAD_OFFSET, VERSION, GrainHeader
from .._reader import Cursor, GrainReader, SampleReader
from .._ring import Samples
from .._sync import fence
from ._link import INJECT_SIZE, Outbound
from ._target_info import TargetInfo
from ._wire import SAMPLE_SIZE, SAMPLES_HEADER, entry_capacity, grain_notice

_WAIT = 0.05  # seconds for the flow to move
_BACKLOG = 40 * MILLISECOND  # what is sent of the past, for readers that keep behind the head
_DELIVERY_WAIT_MS = 5


class GrainInitiator:
    """Sends slices as they become valid, straight from the ring. It starts past `after`, the target's head.

    The SDK sends a slot in one piece, and so passes off a grain that is overwritten meanwhile as good. Here the header
    first says that no slice is valid, and says otherwise only once the payload has left, and the slot is seen to hold
    the same grain still.
    """

    def __init__(self, reader: GrainReader, link: Outbound, target: TargetInfo, after: int) -> None:
        format = reader.format
        if any(each.size < PAYLOAD_OFFSET + format.grain_size for each in target.regions):
            raise FlowIncompatible(f"the target's slots are too small for {format}")
        self.count = self.lost = 0
        self._reader, self._link, self._regions = reader, link, target.regions
        self._slots = [link.register(each.memory) for each in reader.slots]
        self._staging = link.register(np.zeros(GRAIN_INFO_SIZE, np.uint8))
        self._header = header = GrainHeader.from_address(self._staging.address)
        header.version, header.size = VERSION, GRAIN_INFO_SIZE
        header.payload_size, header.total_slices = format.grain_size, format.slices
        self._index = _start(reader, after + 1)
        self._slices = 0  # of that grain, already sent

    def step(self) -> bool:
        """Send what comes next, after a short wait for it. False if nothing came."""
        reader, link, total = self._reader, self._link, self._reader.format.slices
        head = reader.head
        if head and not head - reader.history <= self._index <= head + 1:
            self._jump(head)
        try:
            grain = reader.read(self._index, _WAIT, slices=self._slices + 1)
        except NotReady:
            link.progress(0)
            return False
        except MediaLost:
            if head:  # otherwise this was only the wait for the first grain
                self._give_up()
        else:
            valid = min(grain.valid_slices, total)
            self._send_slices(valid)
            fence()
            if not grain.intact or valid <= self._slices:
                self._slices = 0
                self._give_up()
            else:
                self._send_header(self._index, valid, notify=True)
                self._slices = valid
                if valid == total:
                    self._advance()
        while link.undelivered and not self._has_more():  # the end of it may still wait in the provider
            link.progress(_DELIVERY_WAIT_MS)
        return True

    def _has_more(self) -> bool:
        reader = self._reader
        if self._slices and reader.head == self._index:
            return bool(reader.slots[self._index % reader.ring_length].header.valid_slices != self._slices)
        return reader.head != self._index - 1

    def _send_slices(self, end: int) -> None:
        link, index, first, format = self._link, self._index, self._slices, self._reader.format
        if not first:
            self._send_header(index, 0)
        source, target, plane = self._slots[index % len(self._slots)], self._regions[index % len(self._regions)], 0
        for size in format.slice_sizes:
            if size and end > first:
                link.write(source, target, PAYLOAD_OFFSET + plane + first * size, (end - first) * size)
            plane += size * format.slices
        link.drain(len(self._regions))

    def _send_header(self, index: int, valid: int, *, notify: bool = False) -> None:
        """A notice of no slices makes the grain invalid."""
        header, slot = self._header, index % len(self._regions)
        header.index, header.valid_slices, header.flags = index, valid, GRAIN_INVALID if notify and not valid else 0
        if notify:
            self._link.drain(len(self._regions) - 2)
        notice = grain_notice(slot, valid) if notify else None
        self._link.write(self._staging, self._regions[slot], 0, INJECT_SIZE, notice, confirmed=notify)

    def _give_up(self) -> None:
        """A grain that its writer left unfinished stays so. Any other is marked invalid."""
        held = self._reader.slots[self._index % self._reader.ring_length].header
        if self._slices and held.index == self._index and not held.flags & GRAIN_INVALID:
            self._advance()
        else:
            self._send_header(self._index, 0, notify=True)
            self.lost, self._index, self._slices = self.lost + 1, self._index + 1, 0

    def _advance(self) -> None:
        self.count, self._index, self._slices = self.count + 1, self._index + 1, 0

    def _jump(self, head: int) -> None:
        """The SDK's target does not mark what it is not sent, and would leave older grains under those indices."""
        if 1 < self._index < head:
            self.lost += head - self._index
            for skipped in range(max(self._index, head - len(self._regions) + 1), head):
                self._send_header(skipped, 0, notify=True)
        self._index, self._slices = head, 0


class SampleInitiator:
    """Sends samples as they are committed, from a copy that is known to be whole. It starts at `after`."""

    def __init__(self, reader: SampleReader, link: Outbound, target: TargetInfo, after: int) -> None:
        format, entry_size = reader.format, min(target.entry_size or 0, *(each.size for each in target.regions))
        self._capacity = min(entry_capacity(format, entry_size), reader.history)
        if self._capacity < 1:
            raise FlowIncompatible(f"the target has no room for samples of {format}")
        self.count = self.lost = 0
        self._reader, self._link, self._regions = reader, link, target.regions
        size = SAMPLES_HEADER.size + SAMPLE_SIZE * format.channels * self._capacity
        self._staging = link.register(np.empty(size, np.uint8))
        self._turn = self._end = 0
        self._cursor = Cursor(_start(reader, after) if reader.head else None)

    def step(self) -> bool:
        """Send what comes next, after a short wait for it. False if nothing came."""
        reader = self._reader
        if (block := self._cursor.block(reader, _WAIT)) is None:
            self._link.progress(0)
            return False
        if 0 < self._end < block.index:
            self._send_silence(block.index)
        for start in range(0, block.count, self._capacity):
            part = block.samples[:, start : start + self._capacity]
            samples = self._stage(count := part.shape[1])
            samples[:] = part
            fence()
            if reader.head - (block.index + start) > reader.history:
                samples.fill(0)
                self.lost += count
            else:
                self.count += count
            self._send(block.index + start, count)
        return True

    def _send_silence(self, end: int) -> None:
        """The SDK's target would leave older samples in a gap. Its ring is no longer than its regions together."""
        self.lost += end - self._end
        end = min(end, self._end + self._capacity * len(self._regions))
        for index in range(self._end, end, self._capacity):
            self._stage(count := min(self._capacity, end - index)).fill(0)
            self._send(index, count)

    def _stage(self, count: int) -> Samples:
        return np.ndarray((self._reader.format.channels, count), np.float32, self._staging.memory, SAMPLES_HEADER.size)

    def _send(self, index: int, count: int) -> None:
        turn, self._end = self._turn, index + count
        SAMPLES_HEADER.pack_into(self._staging.memory.data, 0, self._end, count)
        size = SAMPLES_HEADER.size + SAMPLE_SIZE * self._reader.format.channels * count
        self._link.write(self._staging, self._regions[turn], 0, size, notice=turn)
        self._link.drain()
        self._turn = (turn + 1) % len(self._regions)


def _start(reader: GrainReader | SampleReader, wanted: int) -> int:
    """What the target has already is not sent again, since its readers may be using it."""
    backlog = min(index_at(_BACKLOG, reader.format.index_rate), reader.history // 2)
    return max(reader.head - backlog, wanted, 1)
