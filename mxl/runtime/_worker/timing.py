"""Which grain to make and when, and what holds at that grain. Every rule takes the time as an argument."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from ..._clock import index_at, time_of
from .._orders import Cue
from .._status import OTHER_CLOCK

_T = TypeVar("_T")


@dataclass(slots=True)
class Tick:
    """One call of a function: `count` grains or samples from `index` on, which last from `start` to `end`.

    `skew` is how far our clock is ahead of those times, for a function that follows a flow.
    """

    index: int
    count: int
    rate: Fraction
    start: int
    end: int
    skew: int = 0

    @classmethod
    def of(cls, index: int, count: int, rate: Fraction, skew: int = 0) -> "Tick":
        return cls(index, count, rate, time_of(index, rate), time_of(index + count, rate), skew)

    def samples(self, rate: Fraction) -> tuple[int, int]:
        """The first of the samples that it covers, and their count. Those of one tick end where the next's begin."""
        first = index_at(self.start, rate)
        return first, index_at(self.end, rate) - first

    def reaches(self, time: int) -> bool:
        """Whether the tick whose start is nearest to a time on our clock is this one, or an earlier one."""
        shift = self.skew if abs(self.skew) > OTHER_CLOCK else 0
        return index_at(time - shift, self.rate) < self.index + (self.count + 1) // 2


class Pacer:
    """Times come from the index, so no error adds up.

    A grain is due at its own time. A block is due when its last sample is past.
    """

    def __init__(self, rate: Fraction, step: int, start: int, *, blocks: bool) -> None:
        self._rate, self._step = rate, step
        self._delay = step if blocks else 0
        self.index = self._due_last(start) + step
        self.skipped = 0

    def resume_at(self, index: int, slack: int) -> None:
        """Go on where another writer stopped, if that is recent enough to catch up."""
        if -self._step <= self.index - index <= slack:
            self.index = index // self._step * self._step

    def wait_ns(self, time: int, slack: int) -> int:
        """How long until `index` is due. A writer that is late catches up; one later than `slack` indices skips."""
        latest = self._due_last(time)
        if latest - self.index > slack:
            self.skipped += latest - self.index
            self.index = latest
        elif self.index - latest > self._step + index_at(OTHER_CLOCK // 4, self._rate):
            self.index = latest  # the clock was stepped back
        return time_of(self.index + self._delay, self._rate) - time

    def advance(self) -> None:
        self.index += self._step

    def _due_last(self, time: int) -> int:
        index = index_at(time, self._rate)
        index -= time_of(index, self._rate) > time
        return (index - self._delay) // self._step * self._step


def spans(cues: Sequence[Cue[_T]], index: int, count: int, rate: Fraction) -> Iterator[tuple[int, int, _T | None]]:
    """Split a run of indices where the cues fall: the start, length and value of each part."""
    end, value = index + count, None
    for cue in cues:
        if (at := _first_index(cue, index, rate)) >= end:
            break
        if at > index:
            yield index, at - index, value
            index = at
        value = cue.value
    yield index, end - index, value


def value_at(cues: Sequence[Cue[_T]], index: int, rate: Fraction) -> _T | None:
    for cue in reversed(cues):
        if _first_index(cue, index, rate) <= index:
            return cue.value
    return None


def settled(cues: Sequence[Cue[_T]]) -> _T | None:
    """The value of the last activation that has happened."""
    return next((cue.value for cue in reversed(cues) if not cue.tentative), None)


def _first_index(cue: Cue[_T], index: int, rate: Fraction) -> int:
    """What has happened stays in effect, even if the clock has since been stepped back to before it."""
    if not cue.at:
        return 0
    at = index_at(cue.at, rate)
    return 0 if at > index and not cue.tentative and cue.at - time_of(index, rate) > 2 * OTHER_CLOCK else at
