"""What every way of calling a function has in common."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from time import monotonic

from ..._stream import ItemStream
from .._orders import Job, Plan
from .._status import Status
from .function import Function
from .load import Load
from .parameters import Parameters
from .ports import Port

_SLOW_AFTER = 1.0


class Runner(ABC):
    """`run` and `close` are for the main thread, and the rest for the one that talks to the node.

    `report` sends the status to the node ahead of its time.
    """

    ports: Sequence[Port]

    def __init__(self, job: Job, function: Function, report: Callable[[Status], None]) -> None:
        self.job, self.stop = job, threading.Event()
        self._function, self._report = function, report
        self._parameters = Parameters(function.argument)
        self._load = Load()
        self._held_since: float | None = None

    @abstractmethod
    def _calls(self) -> Iterator[object]:
        """Call the function until it is stopped. After each call, yield what a function of a stream is given."""

    def run(self) -> None:
        if self._function.loop is None:
            for _ in self._calls():
                pass
        else:
            self._held_since = monotonic()
            self._function.loop(ItemStream(self.job.name, self.stop, _Repeatable(self._calls)))

    def close(self) -> None:
        for port in self.ports:
            port.close()

    def join(self, plan: Plan) -> None:  # noqa: B027
        """Only outputs that we write ourselves can be taken over."""

    def await_time(self, time: int) -> None:  # noqa: B027
        """Only a function that runs by the clock can be waited for."""

    def replan(self, plan: Plan, strict: str | None) -> None:
        for port in sorted(self.ports, key=lambda each: each.name != strict):  # the one that may refuse goes first
            port.replan(plan, strict=port.name == strict)
        if plan.parameters != self._parameters.timeline:
            self._parameters.timeline = plan.parameters

    def attend(self) -> None:
        for port in self.ports:
            port.attend()

    def held_for(self) -> float:
        """For how many seconds the function has not come back for more."""
        since = self._held_since
        return 0 if since is None else monotonic() - since

    def status(self) -> Status:
        ports, detail = {each.name: each.status() for each in self.ports}, self._load.complaint
        if (held := self.held_for()) > _SLOW_AFTER:
            detail = f"the function has not returned for {held:.0f} s"
            for name, each in ports.items():
                if each.state == "writing":
                    ports[name] = replace(
                        each, state="failed", detail=f"the function has written nothing for {held:.0f} s"
                    )
                elif each.state != "disabled":
                    ports[name] = replace(
                        each, state="stalled", detail=f"the function has taken nothing for {held:.0f} s"
                    )
        load, readings = self._load, self._function.readings()
        return Status("running", detail, ports, readings, load.share, load.dropped, too_slow=bool(load.complaint))


class _Repeatable:
    """A function may leave its loop over a stream, and begin another."""

    def __init__(self, start: Callable[[], Iterator[object]]) -> None:
        self._start = start

    def __iter__(self) -> Iterator[object]:
        return self._start()
