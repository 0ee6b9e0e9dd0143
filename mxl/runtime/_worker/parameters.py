"""The value of each parameter at each call."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._ramp import Ramp
from .._orders import Change, Timeline, Value
from .timing import Tick


@dataclass(frozen=True)
class _Motion:
    first: float
    last: float
    start: int
    length: int

    def at(self, time: int) -> float:
        """A time before its start means that the clock was stepped back, and the motion is then over."""
        share = (time - self.start) / self.length
        return self.first + (self.last - self.first) * share if 0 <= share < 1 else self.last


class Parameters:
    """`timeline` is replaced by the other thread. `convert` gives a value the type that the function takes."""

    def __init__(self, convert: Callable[[str, Value], object]) -> None:
        self.timeline = Timeline()
        self._convert = convert
        self._current: Timeline | None = None
        self._applied: set[int] = set()
        self._coming: list[Change] = []
        self._values: dict[str, object] = {}
        self._motions: dict[str, _Motion] = {}

    def at(self, tick: Tick) -> dict[str, object]:
        if self.timeline is self._current and not self._coming and not self._motions:
            return self._values
        restarted = self._current is None
        if (timeline := self.timeline) is not self._current:
            self._adopt(timeline)
        while self._coming and (not self._coming[0].scheduled or tick.reaches(self._coming[0].at)):
            change = self._coming.pop(0)
            # A new process takes up a ramp where it has got to.
            self._apply(change, min(change.at, tick.start) if restarted else tick.start)
        for name, motion in list(self._motions.items()):
            self._values[name] = ramp = Ramp(motion.at(tick.start), motion.at(tick.end))
            if ramp == ramp.end == motion.last:
                del self._motions[name]
        return self._values

    def _adopt(self, timeline: Timeline) -> None:
        begun = [each for each in timeline.changes if each.serial in self._applied]
        self._current, self._applied = timeline, {each.serial for each in begun}
        self._coming = [each for each in timeline.changes if each.serial not in self._applied]
        for name in timeline.values.keys() - {name for each in begun for name in each.values}:
            self._set(name, timeline.values[name])

    def _apply(self, change: Change, time: int) -> None:
        self._applied.add(change.serial)
        for name, value in change.values.items():
            present = self._motions[name].at(time) if name in self._motions else self._values[name]
            self._set(name, value)
            if change.ramp_ns and isinstance(present, float) and isinstance(self._values[name], Ramp):
                self._motions[name] = _Motion(float(present), float(value), time, change.ramp_ns)

    def _set(self, name: str, value: Value) -> None:
        self._values[name] = self._convert(name, value)
        self._motions.pop(name, None)
