"""A sender: a grain or block at each tick of the clock."""

import threading
from collections.abc import Iterator
from fractions import Fraction
from time import monotonic
from typing import Protocol

from .._clock import SECOND, index_at, now, time_of
from .._errors import MxlError
from .._formats import AudioFormat, VideoFormat
from .._media import Block, Grain
from .._open import open_writer
from .._writer import SampleWriter
from ..essence import fill_black
from ._jobs import Plan, Status
from ._messages import Start
from ._relay import Relay
from ._router import Router
from ._task import Task

_SLOW_AFTER = 1.0
_STALE_CHECK = 0.5
_LONGEST_SETTLING = 1.5


class Pacer:
    """Which index to write, and when. Times come from the index, so no error adds up.

    A grain is due at its own time. A block is due when its last sample is past.
    """

    def __init__(self, rate: Fraction, step: int, slack: int, start: int, *, blocks: bool) -> None:
        self._rate, self._step, self._slack = rate, step, slack
        self._delay = step if blocks else 0
        self.index = self._due_last(start) + step
        self.skipped = 0

    def wait_ns(self, time: int) -> int:
        """How long until `index` is due. A writer that is late catches up; one too late for that skips."""
        latest = self._due_last(time)
        if latest - self.index > self._slack:
            self.skipped += latest - self.index
            self.index = latest
        elif time_of(self.index + self._delay, self._rate) - time > 2 * SECOND:
            self.index = latest  # the clock was stepped back
        return time_of(self.index + self._delay, self._rate) - time

    def advance(self) -> None:
        self.index += self._step

    def _due_last(self, time: int) -> int:
        index = index_at(time, self._rate)
        index -= time_of(index, self._rate) > time
        return (index - self._delay) // self._step * self._step


class _Filler(Protocol):
    def fill(self, grain: Grain) -> None: ...


class _Blank:
    """Makes each slot black once. From then on it holds what the function last drew there."""

    def __init__(self) -> None:
        self._seen: set[int] = set()

    def fill(self, grain: Grain) -> None:
        if not isinstance(grain.format, VideoFormat):
            grain.data.fill(0)
        elif id(grain.data) not in self._seen:
            self._seen.add(id(grain.data))
            fill_black(grain.data, grain.format)


class Sender(Task):
    def _begin(self, start: Start) -> None:
        output = self.job.output
        assert output is not None
        self.format = output.definition.format
        self._function = self._load()
        self._writer = open_writer(output.domain, output.definition, backend=self._backend)
        self._written = threading.Condition()
        self._awaited = 0

    def run(self) -> None:
        self._function()

    def close(self) -> None:
        self._writer.close()

    def replan(self, plan: Plan, written_by: int) -> None:
        super().replan(plan, written_by)
        if written_by:
            with self._written:
                self._awaited = index_at(written_by, self.format.index_rate)
                self._written.wait_for(lambda: self._writer.head > self._awaited, _LONGEST_SETTLING)
                self._awaited = 0

    def status(self) -> Status:
        inputs = self.inputs.status()
        state, detail = "writing", "; ".join(f"{name}: {each.detail}" for name, each in inputs.items() if each.detail)
        if (held := self.held_for()) > _SLOW_AFTER:
            state, detail = "failed", f"the function has written nothing for {held:.0f} s"
        head = self._writer.head
        lag = now() - time_of(head, self.format.index_rate) if head else None
        definition = self._writer.definition
        return Status(state, detail, self.count, self.lost, lag, definition, dict(self.measurements), inputs)

    def __iter__(self) -> Iterator[Grain | Block]:
        self._held_since = None
        writer = self._writer
        if isinstance(writer, SampleWriter):
            router, batch = Router(self.inputs), writer.format.batch
            for index in self._ticks(batch, writer.ring_length // 2):
                with writer.open(index, batch) as block:
                    if self.job.fill == "routes":
                        router.fill(block)
                    self._held_since = monotonic()
                    yield block
                self._meter(block)
        else:
            filler: _Filler = Relay(self.inputs) if self.job.fill == "relay" else _Blank()
            for index in self._ticks(1, writer.ring_length - 1):
                with writer.open(index) as grain:
                    filler.fill(grain)
                    self._held_since = monotonic()
                    yield grain

    def _ticks(self, step: int, history: int) -> Iterator[int]:
        format = self.format
        waiting = 0 if self.job.fill == "blank" else index_at(self.job.latency_ns * 3 // 2, format.index_rate)
        pacer = Pacer(format.index_rate, step, max(history, waiting), now(), blocks=isinstance(format, AudioFormat))
        checked = monotonic()
        while not self.stop.is_set():
            if (wait := pacer.wait_ns(now())) > 0:
                self.stop.wait(wait / SECOND)
                continue
            yield pacer.index
            self._held_since = None
            pacer.advance()
            self.count += step
            self.lost, pacer.skipped = self.lost + pacer.skipped, 0
            if self._awaited:
                with self._written:
                    self._written.notify()
            if monotonic() - checked > _STALE_CHECK:
                checked = monotonic()
                if self._writer.is_stale():
                    raise MxlError(f"flow {self._writer.definition.id} was deleted by another program")
