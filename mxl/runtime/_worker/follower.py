"""Staying on a flow id while its writer comes, goes and comes back as something else."""

import os
from time import monotonic

from ..._backend import Backend
from ..._clock import MILLISECOND, now, time_of
from ..._definition import FlowDefinition
from ..._errors import FlowIncompatible, FlowNotFound, MxlError
from ..._layout import flow_folder, ring_files
from ..._open import open_reader
from ..._reader import GrainReader, SampleReader
from ..._ring import Ring
from .._orders import Accept, FlowAddress
from .._status import OTHER_CLOCK, PortState
from .alignment import SteadyLag

_LOOK_INTERVAL, _RETRY_INTERVAL = 0.04, 0.25  # seconds: for a missing flow, and for one that was refused
_STALLED_AFTER = 0.5
_LEAST_PATIENCE = 100 * MILLISECOND
INSPECTION_INTERVAL = 2.0


def damage(address: FlowAddress) -> str:
    """Why a new reader could not open a flow that we have open, if it could not."""
    try:
        ring = Ring(flow_folder(address.domain.path, address.flow_id), header_only=True)
        for name, size in ring_files(ring.definition.format, ring.length).items():
            if os.stat(f"{ring.folder}/{name}").st_size < size:
                return f"{name} was cut short"
    except (MxlError, OSError) as error:
        return str(error)
    return ""


class Follower:
    def __init__(self, address: FlowAddress, accept: Accept | None, backend: Backend) -> None:
        self.address = address
        self.reader: GrainReader | SampleReader | None = None
        self.definition: FlowDefinition | None = None
        self.error: MxlError | None = None
        self.head = 0
        self.moved = False  # whether the head has been seen to move since the flow was opened
        self._accept, self._backend = accept, backend
        self._changed_at = self._next_look = 0.0
        self._steady = SteadyLag()
        self._folder = str(flow_folder(address.domain.path, address.flow_id))
        self._open()

    def observe(self) -> bool:
        """Look at the head, and say whether it moved. While it stands still, watch for a new flow."""
        time = monotonic()
        if self.reader is not None and (head := self.reader.head) != self.head:
            self.head, self.moved, self._changed_at = head, True, time
            self._next_look = time + _LOOK_INTERVAL
            if self._steady.is_due(time):
                self._steady.note(time, self.lag_ns or 0)
            return True
        if time >= self._next_look:
            self._next_look = time + _LOOK_INTERVAL
            if self.reader.is_stale() if self.reader else self._may_be_there():
                self._open()
        return False

    @property
    def state(self) -> tuple[PortState, str]:
        reader, error = self.reader, self.error
        if reader is None:
            if isinstance(error, FlowIncompatible):
                return "incompatible", str(error)
            return ("failed" if self.refusal else "waiting"), str(error or "")
        if monotonic() - self._changed_at > _STALLED_AFTER + 1 / reader.format.index_rate:
            return "stalled", f"flow {self.address.flow_id} is not being written"
        return ("receiving", "") if self.moved else ("waiting", "nothing has been written yet")

    @property
    def lag_ns(self) -> int | None:
        """How far the flow's head is behind the clock."""
        reader = self.reader
        return now() - time_of(head, reader.format.index_rate) if reader and (head := reader.head) else None

    def off_ns(self, patience_ns: int = 0) -> int:
        """How far it keeps behind the clock, if that is longer than a reader waits, or it is on another clock."""
        reader, lag = self.reader, self._steady.ns
        if reader is None:
            return 0
        declared = reader.definition.latency_ms * MILLISECOND + time_of(1, reader.format.index_rate)
        return 0 if -OTHER_CLOCK <= lag <= max(patience_ns, _LEAST_PATIENCE) + declared else lag

    @property
    def refusal(self) -> MxlError | None:
        """Why the flow cannot be used, unless it is only that it is not there yet."""
        return None if isinstance(self.error, FlowNotFound) else self.error

    def has_writer(self) -> bool:
        try:
            return self.address.domain.is_live(self.address.flow_id)
        except MxlError:
            return True

    def close(self) -> None:
        reader, self.reader = self.reader, None
        if reader is not None:
            reader.close()

    def _may_be_there(self) -> bool:
        """One system call, since this is all that an idle receiver does."""
        return not isinstance(self.error, FlowNotFound) or os.access(self._folder, os.F_OK)

    def _open(self) -> None:
        self.close()
        try:
            reader = open_reader(self.address.domain, self.address.flow_id, backend=self._backend)
        except MxlError as error:
            self.definition = None
            self._refused(error.with_traceback(None))
            return
        self.definition = reader.definition
        if self._accept is not None and (reason := self._accept(reader.format)):
            reader.close()
            self._refused(FlowIncompatible(f"flow {self.address.flow_id} is {reader.format}: {reason}"))
            return
        self.head, self.moved, self._changed_at = reader.head, False, monotonic()
        self.reader, self.error, self._steady = reader, None, SteadyLag()

    def _refused(self, error: MxlError) -> None:
        error.__context__ = error.__cause__ = None  # their frames would keep half a flow mapped
        self.error = error
        self._next_look = monotonic() + (_LOOK_INTERVAL if isinstance(error, FlowNotFound) else _RETRY_INTERVAL)
