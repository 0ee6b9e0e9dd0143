"""Calling a function by the clock: once for each grain, or for each 10 ms of audio."""

import threading
from collections.abc import Callable, Iterator
from time import monotonic

from ..._backend import Backend
from ..._clock import MILLISECOND, SECOND, index_at, now
from ..._formats import AudioFormat, Format, VideoFormat
from .._orders import Job, Plan, PortJob
from .._status import Status
from .function import Function
from .inputs import GrainInput, Input, SampleInput
from .mapped import MappedInput
from .outputs import GrainOutput, OutputPort, SampleOutput
from .rings import Ring
from .runner import Runner
from .timing import Pacer, Tick

_LONGEST_SETTLING = 1.5
_LONGEST_SLEEP = 0.25  # the clock may be stepped meanwhile
_USUAL_HISTORY = 200 * MILLISECOND  # for a function with no ring of its own to say how late it may be


def make_input(port: PortJob, job: Job, backend: Backend) -> Input:
    assert port.format is not None
    if not isinstance(port.format, AudioFormat):
        return GrainInput(port, port.format, backend, job.latency_ns)
    kind = MappedInput if port.declaration.wants.mapped else SampleInput
    return kind(port, port.format, backend, job.latency_ns)


class Clocked(Runner):
    def __init__(self, job: Job, function: Function, backend: Backend, report: Callable[[Status], None]) -> None:
        super().__init__(job, function, report)
        beat = job.beat
        self._rate, self._blocks = beat.index_rate, isinstance(beat, AudioFormat)
        self._step = beat.batch if isinstance(beat, AudioFormat) else 1
        self.ports = ports = [self._make_port(each, backend) for each in job.ports]
        self._givers = [each.give if isinstance(each, Input) else each.open for each in ports]
        # Sound comes last, when the grain's samples are all past, so it is waited for first.
        inputs = [each for each in ports if isinstance(each, Input)]
        self._inputs = sorted(inputs, key=lambda each: isinstance(each, GrainInput))
        self._outputs = [each for each in ports if isinstance(each, OutputPort)]
        self._streamed = ports.index(self._outputs[0]) if self._outputs else 0
        self._slack = self._slack_for(index_at(_USUAL_HISTORY, self._rate))
        self._history_of: object = None
        self._reached, self._awaited = 0, False
        self._progress = threading.Condition()

    def join(self, plan: Plan) -> None:
        for port in self._outputs:
            for cue in plan.outputs.get(port.name, ()):
                if cue.value is not None:
                    port.rings.join(cue.value)

    def await_time(self, time: int) -> None:
        with self._progress:
            self._awaited = True
            self._progress.wait_for(lambda: self._reached > time + MILLISECOND // 10, _LONGEST_SETTLING)
            self._awaited = False

    def _make_port(self, port: PortJob, backend: Backend) -> Input | OutputPort:
        format: Format | None = port.format
        if port.declaration.direction == "in":
            return make_input(port, self.job, backend)
        if isinstance(format, AudioFormat):
            return SampleOutput(port, format, backend)
        assert format is not None
        return GrainOutput(port, format, backend, 1 if isinstance(format, VideoFormat) else self._rate // format.rate)

    def _calls(self) -> Iterator[object]:
        self._held_since = None
        pacer = Pacer(self._rate, self._step, now(), blocks=self._blocks)
        self._resume(pacer)
        behind = False
        while not self.stop.is_set():
            # One that cannot keep up makes the newest grain, so that those it does make are on time.
            wait = pacer.wait_ns(now(), 0 if behind and self._load.is_too_slow() else self._slack)
            if not (behind := wait <= 0):
                self.stop.wait(min(wait / SECOND, _LONGEST_SLEEP))
                continue
            tick = Tick.of(pacer.index, self._step, self._rate)
            yield from self.call(tick)
            pacer.advance()
            if pacer.skipped:
                self._dropped(pacer.skipped)
                pacer.skipped = 0
            self._reached = tick.end
            if self._awaited:
                with self._progress:
                    self._progress.notify()
            behind = now() > tick.end + (tick.end - tick.start) * (1 + self._blocks)

    def call(self, tick: Tick) -> Iterator[object]:
        """One turn. It yields between the call and the commit."""
        for each in self._inputs:
            each.fetch(tick)
        rings = [ring for port in self._outputs if (ring := port.choose(tick))]
        if self._outputs and not rings:
            return
        if rings and rings[0].output is not self._history_of:
            self._fit(rings[0])
        self._held_since = began = monotonic()
        items = [give(tick) for give in self._givers]
        self._function(items, self._parameters.at(tick))
        yield items[self._streamed]
        for port in self._outputs:
            port.commit()
        self._held_since = None
        for each in self._inputs:
            each.used()
        self._load.add(monotonic() - began, (tick.end - tick.start) / SECOND)

    def _resume(self, pacer: Pacer) -> None:
        """Go on from where an earlier writer of our flows stopped."""
        for port in self._outputs:
            if (ring := port.rings.present) is not None and (time := ring.next_time()) is not None:
                self._fit(ring)
                pacer.resume_at(index_at(time, self._rate), self._slack)

    def _fit(self, ring: Ring) -> None:
        self._history_of, self._slack = ring.output, self._slack_for(index_at(ring.history_ns, self._rate))

    def _slack_for(self, history: int) -> int:
        """How many indices late it may be, and still catch up."""
        return max(history, index_at(self.job.latency_ns * 2, self._rate) if self._inputs else 0)

    def _dropped(self, indices: int) -> None:
        self._load.drop(indices // self._step)
        for port in self._outputs:
            port.skipped(indices / self._rate)
