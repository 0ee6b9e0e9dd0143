"""Reading one flow by our own indices."""

from collections.abc import Callable
from typing import TypeVar

from ..._clock import MILLISECOND, SECOND, index_at, now, time_of
from ..._errors import MediaLost, NotReady
from ..._formats import VideoFormat
from ..._media import Block, Grain
from ..._reader import GrainReader, SampleReader
from .._status import PortStatus
from .alignment import Alignment, LoopDelay
from .follower import Follower

_Item = TypeVar("_Item", Grain, Block)
_MARGIN = 30 * MILLISECOND  # on top of how late a writer says that it may be
_LIVENESS_CHECK = 0.015  # seconds of waiting after which it is asked whether there is a writer at all


class Tap:
    """A flow that has no writer is not waited for. One that fails to deliver is not waited for until it moves."""

    def __init__(self, follower: Follower, latency_ns: int) -> None:
        self.follower = follower
        self.reader: GrainReader | SampleReader | None = None
        self.complaint = ""  # set by the user of the tap, when the flow's format is of no use to it
        self.remark = ""  # likewise, when it is used in spite of a difference
        self.missed = 0
        self.overdue = False  # whether the last read failed because its media was not written yet
        self._own_latency = self._latency = latency_ns
        self._alignment: Alignment | None = None
        self._loop = LoopDelay(latency_ns)
        self._unit = 1
        self._stuck_at: int | None = None
        self._delivering = True

    @property
    def offset(self) -> int:
        return self._alignment.shift - self._loop.indices if self._alignment else 0

    @property
    def label(self) -> str:
        return self.reader.definition.label if self.reader else ""

    def poll(self, time: int) -> None:
        moved, reader = self.follower.observe(), self.follower.reader
        if reader is not self.reader:
            self._adopt(reader, time)
        if moved and reader is not None and (alignment := self._alignment) is not None:
            shift = alignment.shift
            alignment.head_moved(index_at(time, reader.format.index_rate), self.follower.head)
            if alignment.shift != shift:
                self._loop.clear()

    def grain(self, index: int, due: int) -> Grain | None:
        reader = self.reader
        assert isinstance(reader, GrainReader)
        return self._take(lambda at, timeout: reader.read(at, timeout), index, 1, due)

    def samples(self, index: int, count: int, due: int) -> Block | None:
        """The samples from `index` on. Fewer than `count` if the flow stops part of the way."""
        reader = self.reader
        assert isinstance(reader, SampleReader)
        start, count = index + self.offset, min(count, reader.history)
        if block := self._take(lambda at, timeout: reader.read(at, count, timeout), index, count, due):
            return block
        try:
            if (there := min(reader.head - start, count)) > 0:
                block = reader.read(start, there)
                self.missed -= there
        except (NotReady, MediaLost):
            pass
        return block

    def status(self) -> PortStatus:
        follower, reader = self.follower, self.reader
        state, detail = follower.state
        if self.complaint:
            state, detail = "incompatible", self.complaint
        elif reader and not detail:
            detail = "; ".join(filter(None, (self._explain_offset(reader), self.remark)))
        return PortStatus(
            state,
            detail,
            lag_ns=follower.lag_ns,
            flow_id=follower.address.flow_id,
            definition=follower.definition,
            index_offset=self.offset,
            missed=self.missed,
            off_ns=follower.off_ns(self._own_latency),
        )

    def _explain_offset(self, reader: GrainReader | SampleReader) -> str:
        if not (offset := self.offset):
            return ""
        seconds = time_of(abs(offset), reader.format.index_rate) / SECOND
        why = f"its clock is {seconds:.3f} s {'ahead of' if offset > 0 else 'behind'} ours"
        if self._loop.indices:
            why = "it is late, or is made from this function's own output"
        return f"{why}, so it plays with an index offset of {offset}"

    def _adopt(self, reader: GrainReader | SampleReader | None, time: int) -> None:
        self.reader, self._alignment = reader, None
        self.complaint, self.remark, self._delivering = "", "", True
        if reader is not None:
            # A function that waits for a failing input of its own is late by that much, and is not given up on.
            theirs = reader.definition.latency_ms * MILLISECOND
            self._latency = max(self._own_latency, theirs and theirs + _MARGIN)
            format, head = reader.format, self.follower.head
            self._unit = 2 if isinstance(format, VideoFormat) and format.interlaced else 1  # fields keep their order
            behind = max(index_at(self._latency, format.index_rate), 1)
            self._alignment = Alignment(format.index_rate, behind, reader.history * 3 // 4, self._unit)
            self._loop = LoopDelay(self._latency)
            self._stuck_at = None if self._alignment.covers(index_at(time, format.index_rate), head) else head

    def _take(self, read: Callable[[int, float], _Item], index: int, count: int, due: int) -> _Item | None:
        assert self.reader is not None
        stuck, self.overdue = self.reader.head == self._stuck_at, False
        if self._loop.indices and not stuck and self._loop.is_doubted(now()):
            try:
                read(index + self.offset + self._loop.indices, max(due + self._own_latency // 2 - now(), 0) / SECOND)
                self._loop.clear()
            except (NotReady, MediaLost):
                pass
        try:
            item = self._wait(read, index + self.offset, 0 if stuck else self._patience(due))
        except NotReady:
            self._stuck_at, self._delivering, self.overdue = self.reader.head, False, True
            if not stuck:
                # Blocks beside video differ by a sample, so audio is delayed by the longer kind.
                step = count + 1 if isinstance(self.reader, SampleReader) else self._unit
                self._loop.missed(now(), step)
        except MediaLost:
            pass
        else:
            self._delivering = True
            return item
        self.missed += count
        return None

    def _wait(self, read: Callable[[int, float], _Item], index: int, seconds: float) -> _Item:
        while True:
            try:
                return read(index, min(seconds, _LIVENESS_CHECK))
            except NotReady:
                if (seconds := seconds - _LIVENESS_CHECK) <= 0 or not self.follower.has_writer():
                    raise

    def _patience(self, due: int) -> float:
        left = min(due + self._latency - now(), 2 * self._latency + SECOND // 10)  # whatever the clock does
        # If we are late ourselves the whole machine may have paused, and the writer needs its turn too.
        return max(left, self._latency // 2 if self._delivering else 0) / SECOND
