"""Which of a flow's indices to read for one of ours. Every rule takes the time as an argument."""

from fractions import Fraction

from ..._clock import MILLISECOND, SECOND, index_at
from .._status import OTHER_CLOCK

_CONFIRMED_AFTER = 500 * MILLISECOND
_MISSES = 3
_FIRST_PROBE, _LAST_PROBE = SECOND // 2, 60 * SECOND
_LOOKS, _LOOK_INTERVAL, _JITTER = 10, 0.1, 25 * MILLISECOND


class Alignment:
    """The fixed shift between our indices and those of a flow that is on another clock, or is always late.

    All figures are indices. `behind` and `ahead` are how far off the head may be and still be read in time.
    """

    def __init__(self, rate: Fraction, behind: int, ahead: int, unit: int = 1) -> None:
        self.shift = 0
        self._behind, self._ahead, self._unit = behind, ahead, unit
        self._far, self._confirm = max(index_at(OTHER_CLOCK, rate), behind, ahead), index_at(_CONFIRMED_AFTER, rate)
        self._off_since: int | None = None

    def covers(self, clock: int, head: int) -> bool:
        return -self._ahead <= clock + self.shift - head <= self._behind

    def head_moved(self, clock: int, head: int) -> None:
        if -self._ahead // 2 <= clock - head <= self._behind // 2:
            self.shift = 0
        if self.covers(clock, head):
            self._off_since = None
            return
        if self._off_since is None:
            self._off_since = clock
        if abs(clock + self.shift - head) > self._far or abs(clock - self._off_since) >= self._confirm:
            self.shift = (head - clock) // self._unit * self._unit
            self._off_since = None


class SteadyLag:
    """The least that a flow was behind the clock while it moved for about a second, so that a hiccup does not count."""

    def __init__(self) -> None:
        self.ns = 0
        self._lags: list[int] = []
        self._next_look = 0.0

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._next_look

    def note(self, seconds: float, lag_ns: int) -> None:
        self._next_look = seconds + _LOOK_INTERVAL
        self._lags.append(lag_ns)
        if len(self._lags) == _LOOKS:
            least, self._lags = min(self._lags), []
            if abs(least - self.ns) > _JITTER:
                self.ns = least


class LoopDelay:
    """The delay of an input that cannot come before our own output, because it is made from it.

    Such a flow keeps moving, and yet every wait for it fails. That shows wherever the other functions run, and needs
    no map of the routes. A flow that was only late looks the same, so the delay is tested from time to time: if the
    undelayed grain comes before we have written ours, there is no loop.
    """

    def __init__(self, patience_ns: int) -> None:
        self.indices = 0
        self._window = SECOND + 2 * patience_ns
        self._misses = self._missed_at = 0
        self._probe_at, self._pause = 0, _FIRST_PROBE

    def missed(self, time: int, shortfall: int) -> None:
        """A wait ended with the flow `shortfall` indices short, though it had moved since the last such wait."""
        self._misses = self._misses + 1 if abs(time - self._missed_at) < self._window else 1
        self._missed_at = time
        if self._misses >= _MISSES:
            self.indices += shortfall
            self._probe_at, self._pause = time + _FIRST_PROBE, _FIRST_PROBE

    def is_doubted(self, time: int) -> bool:
        """True now and then while there is a delay, and ever more seldom."""
        if not self.indices or 0 < self._probe_at - time <= _LAST_PROBE:
            return False
        self._pause = min(2 * self._pause, _LAST_PROBE)
        self._probe_at = time + self._pause
        return True

    def clear(self) -> None:
        self.indices = self._misses = 0
