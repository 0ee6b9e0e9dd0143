"""The flows that one output writes: made before they are due, made again if they are lost, and closed on request."""

import contextlib
import logging
import threading
from contextlib import AbstractContextManager
from time import monotonic
from typing import Any

from ..._backend import Backend
from ..._clock import now, time_of
from ..._errors import MxlError
from ..._open import join_writer, open_writer
from ..._writer import GrainWriter, SampleWriter
from .._orders import Cue, Output
from .._status import PortStatus
from .follower import INSPECTION_INTERVAL, damage
from .timing import Tick, settled, value_at


class Ring:
    """A writer that the other thread may close while a grain is open. That grain is then not committed."""

    def __init__(self, output: Output, writer: GrainWriter | SampleWriter) -> None:
        self.output, self.writer = output, writer
        self.blanked: set[int] = set()  # the slots that have been made black
        self._lock = threading.Lock()
        self._closed = False
        self._scope: AbstractContextManager[Any] | None = None

    @property
    def history_ns(self) -> int:
        """How far back a reader can go."""
        length = self.writer.ring_length
        return time_of(
            length // 2 if isinstance(self.writer, SampleWriter) else length - 1, self.writer.format.index_rate
        )

    def next_time(self) -> int | None:
        """The time of the first grain or sample that it does not hold yet, if it holds any."""
        head = self.writer.head
        return time_of(head + isinstance(self.writer, GrainWriter), self.writer.format.index_rate) if head else None

    def open(self, *place: int) -> Any:
        """The grain or block at a place, or None if the ring is closed."""
        with self._lock:
            if self._closed:
                return None
            self._scope = self.writer.open(*place)
            return self._scope.__enter__()

    def commit(self) -> None:
        scope, self._scope = self._scope, None
        with self._lock:
            if scope is not None and not self._closed:
                scope.__exit__(None, None, None)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self.writer.close()


class Rings:
    """All but `at` come from the thread that talks to the node."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._cues: tuple[Cue[Output | None], ...] = ()
        self._open: dict[Output, Ring] = {}
        self._problems: dict[Output, str] = {}
        self._schedule: list[Cue[Ring | None]] = []
        self._inspected = monotonic()

    def at(self, tick: Tick) -> Ring | None:
        # By the middle of a block of audio, so that it is rounded as a grain is.
        return value_at(self._schedule, tick.index + (tick.count - 1) // 2, tick.rate)

    def join(self, output: Output) -> None:
        with contextlib.suppress(MxlError):  # it is then made anew, once its writer has gone
            if output not in self._open:
                self._open[output] = Ring(output, join_writer(output.domain, output.definition, self._backend))

    def replan(self, cues: tuple[Cue[Output | None], ...], *, strict: bool) -> None:
        if strict and (output := settled(cues)) is not None and output not in self._open:
            self._make(output)
        if cues != self._cues or strict:
            self._cues = cues
            self._match()

    def mend(self) -> None:
        """A flow that is gone shows at once. Looking inside one costs more, and is done less often."""
        if deep := monotonic() - self._inspected >= INSPECTION_INTERVAL:
            self._inspected = monotonic()
        for output, ring in list(self._open.items()):
            if fault := "it was deleted" if ring.writer.is_stale() else deep and damage(output.address):
                logging.warning(
                    "flow %s is being made anew, since another program spoiled it: %s", output.definition.id, fault
                )
                self._open.pop(output).close()
        if any(cue.value and cue.value not in self._open for cue in self._cues):
            self._match()

    def close(self) -> None:
        self.replan((), strict=True)

    @property
    def present(self) -> Ring | None:
        return settled(self._schedule)

    def status(self) -> PortStatus:
        if (output := settled(self._cues)) is None:
            return PortStatus()
        if (ring := self._open.get(output)) is None:
            return PortStatus("failed", self._problems.get(output, ""), flow_id=output.definition.id)
        head = ring.writer.head
        lag = now() - time_of(head, ring.writer.format.index_rate) if head else None
        return PortStatus("writing", lag_ns=lag, flow_id=output.definition.id, definition=output.definition)

    def _match(self) -> None:
        wanted = [cue.value for cue in self._cues if cue.value]
        for output in self._open.keys() - set(wanted):
            self._open.pop(output).close()
        problems = {}
        for output in wanted:
            try:
                if output not in self._open:
                    self._make(output)
            except MxlError as error:
                problems[output] = str(error)
                if output not in self._problems and output == settled(self._cues):
                    logging.error("%s; trying again", error)
        self._problems = problems
        self._schedule = [
            Cue(cue.at, self._open.get(cue.value) if cue.value else None, cue.tentative)
            for cue in self._cues
            if not (cue.tentative and cue.value in problems)
        ]

    def _make(self, output: Output) -> None:
        self._open[output] = Ring(output, open_writer(output.domain, output.definition, backend=self._backend))
