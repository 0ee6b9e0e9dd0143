"""The flows that one output writes: made before they are due, made again if they are lost, and closed on request."""

import logging
import os
import threading
from contextlib import AbstractContextManager
from time import monotonic
from typing import Any

from ..._backend import Backend
from ..._clock import now, time_of
from ..._errors import MxlError
from ..._layout import flow_folder
from ..._open import join_writer, open_writer
from ..._writer import GrainWriter, SampleWriter
from .._orders import Cue, Output
from .._status import PortStatus
from .timing import Tick, settled, value_at

_MEND_INTERVAL = 0.5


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

    def is_whole(self) -> bool:
        """Whether a new reader could open it."""
        folder = flow_folder(self.output.domain.path, self.output.definition.id)
        media = "channels" if isinstance(self.writer, SampleWriter) else "grains/data.0"
        return not self.writer.is_stale() and all(os.path.exists(folder / each) for each in ("flow_def.json", media))


class Rings:
    """All but `at` come from the thread that talks to the node."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._cues: tuple[Cue[Output | None], ...] = ()
        self._open: dict[Output, Ring] = {}
        self._problems: dict[Output, str] = {}
        self._schedule: list[Cue[Ring | None]] = []
        self._mended = monotonic()

    def at(self, tick: Tick) -> Ring | None:
        # By the middle of a block of audio, so that it is rounded as a grain is.
        return value_at(self._schedule, tick.index + (tick.count - 1) // 2, tick.rate)

    def join(self, output: Output) -> None:
        try:
            self._open[output] = Ring(output, join_writer(output.domain, output.definition, self._backend))
        except MxlError:  # it is made anew once its writer has gone
            return

    def replan(self, cues: tuple[Cue[Output | None], ...], *, strict: bool) -> None:
        if strict and (output := settled(cues)) is not None and output not in self._open:
            self._make(output)
        if cues != self._cues or strict:
            self._cues = cues
            self._match()

    def mend(self) -> None:
        if monotonic() - self._mended >= _MEND_INTERVAL:
            self._mended = monotonic()
            for output, ring in list(self._open.items()):
                if not ring.is_whole():
                    logging.warning("flow %s was deleted or damaged by another program", output.definition.id)
                    self._open.pop(output).close()
            self._match()

    def close(self) -> None:
        self.replan((), strict=True)

    def next_time(self) -> int | None:
        """The time of the first grain or sample that its flow does not hold yet, if it holds any."""
        ring = settled(self._schedule)
        if ring is None or not (head := ring.writer.head):
            return None
        return time_of(head + isinstance(ring.writer, GrainWriter), ring.writer.format.index_rate)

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
