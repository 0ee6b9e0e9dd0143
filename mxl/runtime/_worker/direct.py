"""Calling a function that reads or writes its flow by its own means. Its state is read from the flow."""

import os
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from time import monotonic

from ..._backend import Backend
from ..._clock import SECOND, now
from ..._errors import FlowInUse, MxlError
from ..._layout import flow_folder
from ..._ports import Flow
from .._orders import Job, Output, Plan, PortJob
from .._status import PortStatus, Status
from .follower import INSPECTION_INTERVAL, Follower, damage
from .following import FollowedInput
from .function import Function
from .ports import Port
from .runner import Runner
from .timing import Tick, settled

_FLOW_WAIT = 2.0  # an activation waits this long for the flow, so that an early failure is its answer
_INTERVAL = 0.02


class _Direct(Runner):
    """A new plan is acted on before it is answered, so calls come from both threads and take turns."""

    def __init__(self, job: Job, function: Function, report: Callable[[Status], None]) -> None:
        super().__init__(job, function, report)
        self._turn = threading.RLock()

    @abstractmethod
    def _step(self) -> None: ...

    def _calls(self) -> Iterator[object]:
        while not self.stop.wait(_INTERVAL):
            with self._turn:
                self._step()
            yield None

    def _call(self, flow: Flow | None) -> None:
        self._held_since = monotonic()
        self._function([flow], self._parameters.at(Tick.of(now(), 1, Fraction(SECOND))))
        self._held_since = None


def _advance(follower: Follower) -> int:
    """How far the head has moved since the last look. The first write counts for nothing."""
    before = follower.head
    return max(follower.head - before, 0) if follower.observe() and before else 0


class _WatchedOutput(Port):
    def __init__(self, job: PortJob, backend: Backend) -> None:
        super().__init__(job)
        self.flow: Flow | None = None
        self.follower: Follower | None = None
        self.left: list[Output] = []  # flows to remove once the function has let go of them
        self._backend = backend
        self._output: Output | None = None
        self._definition = os.memfd_create("flow_def.json")  # a file that nothing can leave behind

    def replan(self, plan: Plan, *, strict: bool) -> None:
        if (output := settled(plan.outputs.get(self.name, ()))) == self._output:
            return
        if output is not None and not output.domain.remove(output.definition.id):
            raise FlowInUse(f"flow {output.definition.id} in {output.domain.path} already has a live writer")
        self.close()
        if output is not None:
            os.ftruncate(self._definition, 0)
            os.pwrite(self._definition, output.definition.to_json().encode(), 0)
            self.flow = Flow(output.domain, output.definition.id, Path(f"/proc/{os.getpid()}/fd/{self._definition}"))
            self._output, self.follower = output, Follower(output.address, None, self._backend)

    def status(self) -> PortStatus:
        if (follower := self.follower) is None:
            return PortStatus(count=self.count)
        state, detail = follower.state
        state, detail = ("writing", "") if state == "receiving" else ("failed", f"the function runs, but {detail}")
        flow = follower.address.flow_id, follower.definition
        return PortStatus(state, detail, self.count, 0, follower.lag_ns, *flow, off_ns=follower.off_ns())

    def close(self) -> None:
        if self._output is not None and self.follower is not None:
            self.left.append(self._output)
            self.follower.close()
        self._output = self.flow = self.follower = None


class DirectWriter(_Direct):
    def __init__(self, job: Job, function: Function, backend: Backend, report: Callable[[Status], None]) -> None:
        super().__init__(job, function, report)
        self._port, self._inspected = _WatchedOutput(job.ports[0], backend), monotonic()
        self.ports = [self._port]

    def replan(self, plan: Plan, strict: str | None) -> None:
        with self._turn:
            before = self._port.flow
            super().replan(plan, strict)
            deadline, follower = monotonic() + _FLOW_WAIT, self._port.follower
            try:
                while self._port.flow is not before and follower and not follower.moved and monotonic() < deadline:
                    self._step()
                    self.stop.wait(_INTERVAL)
            except MxlError:
                self.stop.set()  # it has let go of its old flow, so the node must start it afresh
                raise

    def close(self) -> None:
        self._function.close()
        super().close()
        self._remove_left()

    def _step(self) -> None:
        port = self._port
        if port.flow is not None and port.follower is not None:
            self._call(port.flow)
            port.count += _advance(port.follower)
            if port.follower.reader is not None and monotonic() - self._inspected >= INSPECTION_INTERVAL:
                self._inspected = monotonic()
                if (fault := damage(port.follower.address)) and not port.follower.reader.is_stale():
                    raise MxlError(f"another program spoiled its flow: {fault}")
        self._remove_left()

    def _remove_left(self) -> None:
        while self._port.left:
            output = self._port.left.pop()
            output.domain.remove(output.definition.id)


class DirectReader(_Direct):
    def __init__(self, job: Job, function: Function, backend: Backend, report: Callable[[Status], None]) -> None:
        super().__init__(job, function, report)
        self._port = FollowedInput(job.ports[0], backend)
        self.ports = [self._port]
        self._reader: object = None
        self._flow: Flow | None = None

    def _step(self) -> None:
        follower = self._port.follower
        self._port.count += _advance(follower) if follower else 0
        if (reader := follower.reader if follower else None) is not self._reader:
            self._reader, self._flow = reader, None
            if follower is not None and reader is not None:
                domain, id = follower.address.domain, follower.address.flow_id
                self._flow = Flow(domain, id, flow_folder(domain.path, id) / "flow_def.json")
        elif reader is not None and reader.is_stale():
            return  # a program may well end with its flow, and that is no fault
        self._call(self._flow)
