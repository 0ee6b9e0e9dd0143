"""Calling a function for everything that one input carries, in order, with each loss counted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import monotonic

from ..._backend import Backend
from ..._clock import SECOND, now, time_of
from ..._media import Block, Grain
from ..._reader import Cursor, GrainReader, SampleReader
from .._orders import Feed, Job, Plan, PortJob
from .._status import PortStatus, Status
from .clocked import make_input
from .follower import Follower
from .function import Function
from .inputs import Input
from .ports import Port
from .runner import Runner
from .source import Source
from .timing import Tick

_WAIT = 0.04


class FollowedInput(Port):
    """It changes to another flow when its receiver is activated, and not on a grain that is known in advance."""

    def __init__(self, job: PortJob, backend: Backend) -> None:
        super().__init__(job)
        self._source = Source(backend, 0)

    def replan(self, plan: Plan, *, strict: bool) -> None:
        feed = plan.inputs.get(self.name)
        self._source.replan(feed if isinstance(feed, Feed) else Feed(), strict=strict)

    def status(self) -> PortStatus:
        tap = self._source.settled_tap()
        status = tap.status() if tap else PortStatus("waiting", "no flow is set")
        return replace(status, count=self.count, lost=self.lost, levels=self._levels)

    @property
    def follower(self) -> Follower | None:
        """For the main thread only, since it closes the flows that have been replaced."""
        self._source.tidy()
        tap = self._source.settled_tap()
        return tap.follower if tap else None

    def is_on(self, follower: Follower) -> bool:
        tap = self._source.settled_tap()
        return tap is not None and tap.follower is follower

    def idle(self) -> None:
        if self._source.replanned.wait(_WAIT):
            self._source.replanned.clear()


class Following(Runner):
    def __init__(self, job: Job, function: Function, backend: Backend, report: Callable[[Status], None]) -> None:
        super().__init__(job, function, report)
        self.ports = [
            FollowedInput(each, backend) if each.declaration.wants.follow else make_input(each, job, backend)
            for each in job.ports
        ]
        self._lead = next(each for each in self.ports if isinstance(each, FollowedInput))
        self._others = [each for each in self.ports if isinstance(each, Input)]

    def _calls(self) -> Iterator[object]:
        self._held_since = None
        lead, reader, cursor = self._lead, None, Cursor(None)
        while not self.stop.is_set():
            follower = lead.follower
            if follower is None or follower.reader is None:
                reader = None
                lead.idle()
                if follower is not None:
                    follower.observe()
                continue
            if reader is not follower.reader:
                # Only what is written from now on: the newest grain of a dead flow is not media.
                reader, head = follower.reader, follower.head
                cursor = Cursor(head + isinstance(reader, GrainReader) if head else None)
            item = cursor.grain(reader, _WAIT) if isinstance(reader, GrainReader) else cursor.block(reader, _WAIT)
            if item is not None and lead.is_on(follower):
                yield from self._call(item, reader)
            if cursor.overrun:
                self._load.drop(cursor.overrun // (reader.format.batch if isinstance(reader, SampleReader) else 1))
            lead.lost, cursor.lost, cursor.overrun = lead.lost + cursor.lost, 0, 0
            first = not follower.moved
            if follower.observe() and first:
                self._report(self.status())

    def _call(self, item: Grain | Block, reader: GrainReader | SampleReader) -> Iterator[object]:
        lead, label, rate = self._lead, reader.definition.label, reader.format.index_rate
        if isinstance(item, Grain):
            size, item.label = 1, label
        else:
            size, item = item.count, Block(item.index, item.format, item.samples, label=label)
        tick = Tick.of(item.index, size, rate, now() - time_of(item.index, rate) or 1)
        for each in self._others:
            each.fetch(tick)
        self._held_since = began = monotonic()
        items = [each.give(tick) if isinstance(each, Input) else item for each in self.ports]
        self._function(items, self._parameters.at(tick))
        yield item
        self._held_since = None
        self._load.add(monotonic() - began, (tick.end - tick.start) / SECOND)
        for each in self._others:
            each.used()
        if isinstance(item, Block):
            lead.meter(item)
        if item.intact if isinstance(item, Grain) else isinstance(reader, SampleReader) and reader.is_intact(item):
            lead.count += size
        else:
            lead.lost += size
