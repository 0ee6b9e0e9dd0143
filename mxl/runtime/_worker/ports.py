"""What every port of a running function has."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._media import Block
from .._orders import Plan, PortJob
from .._status import PortStatus

_SILENCE_DB = -120.0


class Port(ABC):
    """`replan`, `attend` and `status` come from the thread that talks to the node."""

    def __init__(self, job: PortJob) -> None:
        self.name, self.wants = job.name, job.declaration.wants
        self.count = self.lost = 0
        self._peaks: np.ndarray | None = None
        self._levels: tuple[float, ...] | None = None

    @abstractmethod
    def replan(self, plan: Plan, *, strict: bool) -> None:
        """With `strict`, raise `MxlError` and change nothing if its flow cannot be opened."""

    @abstractmethod
    def status(self) -> PortStatus: ...

    def attend(self) -> None:
        """Called before each report. Turns the peaks since the last one into levels."""
        peaks, self._peaks = self._peaks, None
        self._levels = None if peaks is None else tuple(map(_decibels, peaks.tolist()))

    def close(self) -> None:  # noqa: B027
        """Release what the end of the process would not."""

    def meter(self, block: Block) -> None:
        peaks, before = np.abs(block.samples).max(axis=1), self._peaks
        self._peaks = peaks if before is None or len(before) != len(peaks) else np.fmax(before, peaks)


def _decibels(peak: float) -> float:
    """Peak level in dBFS. Not-a-number reads as silence, and infinity as very loud."""
    return round(min(max(20 * math.log10(peak), _SILENCE_DB), -_SILENCE_DB), 1) if peak > 0 else _SILENCE_DB
