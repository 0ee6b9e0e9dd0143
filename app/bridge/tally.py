"""What both ends of a copy report of it."""

import asyncio

import mxl
from mxl import fabrics

from .bodies import Copy, State
from .rules import Place, mbps


class Tally:
    """A copy's state, and its counts over all the media processes that it has had."""

    def __init__(self, place: Place, state: State) -> None:
        self.place, self.state, self.detail = place, state, ""
        self.definition: mxl.FlowDefinition | None = None
        self.progress = fabrics.Progress()
        self._count = self._lost = self._starts = 0

    @property
    def name(self) -> str:
        return f"{self.definition.label} ({self.place.flow_id})" if self.definition else self.place.flow_id

    def start(self, progress: fabrics.Progress) -> None:
        """There is a new media process."""
        self._count, self._lost = self._count + self.progress.count, self._lost + self.progress.lost
        self.progress, self._starts = progress, self._starts + 1

    def note(self, progress: fabrics.Progress) -> bool:
        """Whether media has moved since the last report."""
        before, self.progress = self.progress, progress
        return (before.count, before.lost) != (progress.count, progress.lost)

    def status(self) -> Copy:
        definition, progress = self.definition, self.progress
        return {
            "flow_id": self.place.flow_id,
            "domain_id": self.place.domain_id,
            "label": definition.label if definition else "",
            "format": str(definition.format) if definition else "",
            "state": self.state,
            "detail": self.detail,
            "mbps": mbps(fabrics.bit_rate(definition.format)) if definition else 0,
            "count": self._count + progress.count,
            "lost": self._lost + progress.lost,
            "lag_ms": None if progress.lag_ns is None else round(progress.lag_ns / 1e6, 1),
            "restarts": max(self._starts - 1, 0),
        }


def now() -> float:
    """The time that the rules are given."""
    return asyncio.get_running_loop().time()
