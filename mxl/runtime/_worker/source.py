"""The flows that one input is connected to over time."""

import threading
from collections.abc import Iterator
from fractions import Fraction

from ..._backend import Backend
from ..._clock import SECOND, now
from .._orders import Cue, Feed, FlowAddress
from .._status import PortStatus
from .follower import Follower
from .tap import Tap
from .timing import settled, spans, value_at

_NANOSECONDS = Fraction(SECOND)


class Source:
    """A tap on every flow that its feed names, so that a scheduled one is open before its time.

    `replan` and `status` come from the other thread.
    """

    def __init__(self, backend: Backend, latency_ns: int) -> None:
        self.replanned = threading.Event()
        self._backend, self._latency = backend, latency_ns
        self._feed = Feed()
        self._taps: dict[FlowAddress, Tap] = {}
        self._cues: list[Cue[Tap | None]] = []
        self._retired: list[Tap] = []  # for the main thread to close: it may be waiting on one

    def replan(self, feed: Feed, *, strict: bool = False) -> None:
        """With `strict`, a flow that is there and cannot be read is refused, and nothing changes."""
        if feed == self._feed and not strict:
            return
        taps = dict(self._taps) if feed.accept == self._feed.accept else {}
        if strict and (address := settled(feed.cues)) is not None:
            reader = taps[address].follower.reader if address in taps else None
            if reader is None or reader.is_stale():
                taps[address] = self._open(address, feed)
                if (refusal := taps[address].follower.refusal) is not None:
                    raise refusal
        wanted = {cue.value for cue in feed.cues if cue.value}
        taps = {each: taps.get(each) or self._open(each, feed) for each in wanted}
        gone = [each for each in self._taps.values() if each not in taps.values()]
        self._cues = [Cue(cue.at, taps[cue.value] if cue.value else None, cue.tentative) for cue in feed.cues]
        self._feed, self._taps = feed, taps
        self._retired += gone
        self.replanned.set()

    def close(self) -> None:
        self.replan(Feed())
        self.tidy()

    def tidy(self) -> None:
        while self._retired:
            self._retired.pop().follower.close()

    def poll(self, time: int) -> None:
        if self._retired:
            self.tidy()
        for tap in self._taps.values():
            tap.poll(time)

    def tap_at(self, index: int, rate: Fraction = _NANOSECONDS) -> Tap | None:
        """The flow that it has at an index, or with no rate, at a time."""
        return value_at(self._usable(), index, rate)

    def settled_tap(self) -> Tap | None:
        return settled(self._cues)

    def spans(self, index: int, count: int, rate: Fraction) -> Iterator[tuple[int, int, Tap | None]]:
        """Which flow it has for each part of a run of indices."""
        return spans(self._usable(), index, count, rate)

    def status(self) -> PortStatus:
        tap = self.tap_at(now())
        return tap.status() if tap else PortStatus("waiting", "not connected")

    def _usable(self) -> list[Cue[Tap | None]]:
        cues = self._cues
        last = cues[-1] if cues else None
        return cues[:-1] if last and last.tentative and last.value and last.value.follower.refusal else cues

    def _open(self, address: FlowAddress, feed: Feed) -> Tap:
        return Tap(Follower(address, feed.accept, self._backend), self._latency)
