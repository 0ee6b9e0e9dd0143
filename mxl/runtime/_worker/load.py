"""How much of its time a function takes."""

import logging
import statistics
from collections import deque
from time import monotonic

_REMEMBERED, _RECENT = 50, 9  # calls
_QUIET_AFTER = 5.0  # seconds with no drop, after which the next one is logged again


class Load:
    def __init__(self) -> None:
        self.dropped = 0
        self._calls: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)
        self._complaint, self._dropped_at = "", 0.0

    def add(self, took: float, had: float) -> None:
        self._calls.append((took, had))

    @property
    def share(self) -> float:
        took, had = self._means()
        return round(took / had, 3) if had else 0.0

    def is_too_slow(self) -> bool:
        """Whether it has had to drop calls, and most still overrun. A slow start or a pause can be caught up with."""
        recent = list(self._calls)[-_RECENT:]
        return bool(self.complaint) and statistics.median(took - had for took, had in recent) > 0

    def drop(self, calls: int) -> None:
        self.dropped += calls
        took, had = self._means(_RECENT)
        if took > had:
            if not self.complaint:
                self._complaint = (
                    f"the function is too slow, and grains are being dropped: a call took {took * 1000:.1f} ms, "
                    f"and it had {had * 1000:.1f} ms"
                )
                logging.warning("%s", self._complaint)
            self._dropped_at = monotonic()

    @property
    def complaint(self) -> str:
        return self._complaint if monotonic() - self._dropped_at < _QUIET_AFTER else ""

    def _means(self, count: int = _REMEMBERED) -> tuple[float, float]:
        calls = list(self._calls.copy())[-count:] or [(0.0, 0.0)]  # a copy, since the other thread asks too
        took, had = map(sum, zip(*calls, strict=True))
        return took / len(calls), had / len(calls)
