"""What every kind of worker has in common."""

import importlib
import math
import sys
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from .._backend import Backend
from .._errors import MxlError
from .._media import Block
from ._jobs import Call, FlowAddress, Plan, Status
from ._messages import Start
from ._tap import Inputs

_SILENCE_DB = -120.0


class Task(ABC):
    """Made and run on the main thread. `repoint`, `replan`, `sample` and `status` come from the other."""

    def __init__(self, start: Start, backend: Backend, tell: Callable[[object], None]) -> None:
        self.job = start.job
        self.name = start.job.name
        self.stop = threading.Event()
        self.inputs = Inputs(start.plan, backend, start.job.latency_ns)
        self.measurements: dict[str, Any] = {}
        self.count = self.lost = 0
        self._backend, self._tell = backend, tell
        self._held_since: float | None = None
        self._peaks: np.ndarray | None = None
        self._begin(start)

    @abstractmethod
    def _begin(self, start: Start) -> None:
        """Take hold of whatever can be refused. An `MxlError` here is the answer to the activation."""

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...

    def close(self) -> None:  # noqa: B027
        """Release what the end of the process would not."""

    def repoint(self, source: FlowAddress | None) -> None:  # noqa: B027
        """Only receivers have a source."""

    def replan(self, plan: Plan, written_by: int) -> None:
        self.inputs.plan = plan

    def held_for(self) -> float:
        """For how many seconds the function has not come back for more."""
        since = self._held_since
        return 0 if since is None else monotonic() - since

    def sample(self) -> None:
        """Turn the peaks since the last call into levels."""
        peaks, self._peaks = self._peaks, None
        if peaks is None:
            self.measurements.pop("levels", None)
        else:
            self.measurements["levels"] = [_decibels(peak) for peak in peaks.tolist()]

    def _meter(self, block: Block) -> None:
        peaks, before = np.abs(block.samples).max(axis=1), self._peaks
        self._peaks = peaks if before is None or len(before) != len(peaks) else np.fmax(before, peaks)

    def _load(self) -> Callable[[], object]:
        call = self.job.function
        assert isinstance(call, Call)
        if call.search_path is not None:
            sys.path[:0] = [str(call.search_path), ""]
        module, _, name = call.target.partition(":")
        try:
            function: Any = importlib.import_module(module)
            for part in name.split("."):
                function = getattr(function, part)
        except (Exception, SystemExit) as error:
            raise MxlError(f"cannot load {call.target}: {explain(error)}") from error

        def run() -> object:
            self._held_since = monotonic()
            return function(self, **call.options)

        return run


def explain(error: BaseException) -> str:
    if isinstance(error, MxlError):
        return str(error)
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith("<")]
    where = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}"[:1000] + where


def _decibels(peak: float) -> float:
    """Peak level in dBFS. Not-a-number reads as silence, and infinity as very loud."""
    return round(min(max(20 * math.log10(peak), _SILENCE_DB), -_SILENCE_DB), 1) if peak > 0 else _SILENCE_DB
