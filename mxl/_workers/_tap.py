"""Reading other flows in step with the clock: the inputs of a relay, a channel map or a recording."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

from .._backend import Backend
from .._clock import MILLISECOND, SECOND, index_at, now, time_of
from .._errors import FlowNotFound, MediaLost, NotReady
from .._formats import VideoFormat
from .._media import Block, Grain
from .._reader import GrainReader, SampleReader
from ._follower import Follower
from ._jobs import Cue, Feed, FlowAddress, InputStatus, Plan

_T = TypeVar("_T")
_NANOSECONDS = Fraction(SECOND)
_OTHER_CLOCK = SECOND  # further off than this, and beyond the ring, is not mere lateness
_CONFIRMED_AFTER = 500 * MILLISECOND


class Alignment:
    """Decides the fixed offset between our indices and those of a flow on another clock.

    All figures are indices. `behind` and `ahead` are how far off the head may be and still be read in time.
    """

    def __init__(self, rate: Fraction, behind: int, ahead: int, unit: int = 1) -> None:
        self.offset = 0
        self._behind, self._ahead, self._unit = behind, ahead, unit
        self._far, self._confirm = max(index_at(_OTHER_CLOCK, rate), behind, ahead), index_at(_CONFIRMED_AFTER, rate)
        self._off_since: int | None = None

    def covers(self, clock: int, head: int) -> bool:
        return -self._ahead <= clock + self.offset - head <= self._behind

    def head_moved(self, clock: int, head: int) -> None:
        if -self._ahead // 2 <= clock - head <= self._behind // 2:
            self.offset = 0
        if self.covers(clock, head):
            self._off_since = None
            return
        if self._off_since is None:
            self._off_since = clock
        if abs(clock + self.offset - head) > self._far or abs(clock - self._off_since) >= self._confirm:
            self.offset = (head - clock) // self._unit * self._unit
            self._off_since = None


class Tap:
    """One flow, read by our indices. An input that fails to deliver is not waited for until it moves again."""

    def __init__(self, follower: Follower, latency_ns: int) -> None:
        self.follower = follower
        self.complaint = ""  # set by the user of the tap, when the flow's format is of no use to it
        self.missed = 0
        self._latency = latency_ns
        self._reader: GrainReader | SampleReader | None = None
        self._alignment: Alignment | None = None
        self._stuck_at: int | None = None
        self._delivering = True

    @property
    def offset(self) -> int:
        return self._alignment.offset if self._alignment else 0

    def poll(self, time: int) -> None:
        moved, reader = self.follower.observe(), self.follower.reader
        if reader is None:
            self._reader = self._alignment = None
            self.complaint = ""
            return
        rate, head = reader.format.index_rate, self.follower.head
        if reader is not self._reader or self._alignment is None:
            fields = 2 if isinstance(reader.format, VideoFormat) and reader.format.interlaced else 1
            behind = max(index_at(self._latency, rate), 1)
            self._reader, self._alignment = reader, Alignment(rate, behind, reader.history * 3 // 4, fields)
            self._stuck_at = None if self._alignment.covers(index_at(time, rate), head) else head
            self.complaint, self._delivering = "", True
        if moved:
            self._alignment.head_moved(index_at(time, rate), head)

    def grain(self, index: int, due: int) -> Grain | None:
        reader = self._reader
        assert isinstance(reader, GrainReader)
        try:
            grain = reader.read(index + self.offset, self._patience(reader.head, due))
        except (NotReady, MediaLost) as error:
            self._failed(1, reader.head, error)
            return None
        self._delivering = True
        return grain

    def samples(self, index: int, count: int, due: int) -> Block | None:
        """The samples from `index` on. Fewer than `count` if the flow stops part of the way."""
        reader = self._reader
        assert isinstance(reader, SampleReader)
        start, count = index + self.offset, min(count, reader.history)
        try:
            block = reader.read(start, count, self._patience(reader.head, due))
        except (NotReady, MediaLost) as error:
            there = reader.head - start if isinstance(error, NotReady) else 0
            self._failed(count - min(max(there, 0), count), reader.head, error)
            try:
                return reader.read(start, min(there, count)) if there > 0 else None
            except (NotReady, MediaLost):
                return None
        self._delivering = True
        return block

    def status(self) -> InputStatus:
        state, detail = self.follower.state
        reader, address = self._reader, self.follower.address
        if self.complaint:
            state, detail = "incompatible", self.complaint
        elif reader and self.offset and not detail:
            seconds = time_of(abs(self.offset), reader.format.index_rate) / SECOND
            side = "ahead of" if self.offset > 0 else "behind"
            detail = f"its clock is {seconds:.3f} s {side} ours, so it plays with an index offset of {self.offset}"
        return InputStatus(state, detail, address.flow_id if address else None, self.offset, self.missed)

    def _patience(self, head: int, due: int) -> float:
        if head == self._stuck_at:
            return 0
        left = due + self._latency - now()
        # If we are late ourselves the whole machine may have paused, and the writer needs its turn too.
        return max(left, self._latency // 2 if self._delivering else 0) / SECOND

    def _failed(self, count: int, head: int, error: Exception) -> None:
        self.missed += count
        if isinstance(error, NotReady):
            self._stuck_at, self._delivering = head, False


class Inputs:
    """A tap on every flow that the plan names, so that a scheduled source is open before its time."""

    def __init__(self, plan: Plan, backend: Backend, latency_ns: int) -> None:
        self.plan = plan  # replaced by the other thread; takes effect at the next poll
        self.current = Plan()
        self._backend, self._latency = backend, latency_ns
        self._taps: dict[tuple[str, FlowAddress], Tap] = {}
        self._cues: dict[str, list[Cue[Tap | None]]] = {}
        self._feeds: dict[str, Feed] = {}

    def poll(self, time: int) -> None:
        if (plan := self.plan) is not self.current:
            self._adopt(plan)
        for tap in self._taps.values():
            tap.poll(time)

    def spans(self, name: str, index: int, count: int, rate: Fraction) -> Iterator[tuple[int, int, Tap | None]]:
        """Which flow an input has for each part of a run of indices."""
        return spans([cue for cue in self._cues.get(name, ()) if not _would_fail(cue)], index, count, rate)

    def tap_at(self, index: int, rate: Fraction = _NANOSECONDS) -> Tap | None:
        """The flow that the plan's only input has at an index, or with no rate, at a time."""
        return _latest(next(iter(self._cues.values()), ()), index, rate)

    def status(self) -> dict[str, InputStatus]:
        names = [name for name, each in self.plan.inputs.items() if isinstance(each, Feed)]
        taps = {name: _latest(self._cues.get(name, ()), now(), _NANOSECONDS) for name in names}
        return {name: tap.status() if tap else InputStatus("waiting", "not connected") for name, tap in taps.items()}

    def _adopt(self, plan: Plan) -> None:
        feeds = {name: feed for name, feed in plan.inputs.items() if isinstance(feed, Feed)}
        old, taps = self._taps, {}
        for name, feed in feeds.items():
            for address in {cue.value for cue in feed.cues if cue.value}:
                key = name, address
                kept = key in old and self._feeds[name].accept == feed.accept
                taps[key] = old.pop(key) if kept else Tap(Follower(address, feed.accept, self._backend), self._latency)
        self._cues = {
            name: [Cue(cue.at, taps[name, cue.value] if cue.value else None, cue.tentative) for cue in feed.cues]
            for name, feed in feeds.items()
        }
        self._taps, self._feeds, self.current = taps, feeds, plan
        for tap in old.values():
            tap.follower.close()


def spans(cues: Sequence[Cue[_T]], index: int, count: int, rate: Fraction) -> Iterator[tuple[int, int, _T | None]]:
    """Split a run of indices where the cues fall: the start, length and value of each part."""
    end, value = index + count, None
    for cue in cues:
        if (at := index_at(cue.at, rate)) >= end:
            break
        if at > index:
            yield index, at - index, value
            index = at
        value = cue.value
    yield index, end - index, value


def _latest(cues: Sequence[Cue[Tap | None]], index: int, rate: Fraction) -> Tap | None:
    for cue in reversed(cues):
        if index_at(cue.at, rate) <= index and not _would_fail(cue):
            return cue.value
    return None


def _would_fail(cue: Cue[Tap | None]) -> bool:
    error = cue.value.follower.error if cue.tentative and cue.value else None
    return error is not None and not isinstance(error, FlowNotFound)
