"""From what is true to what is reported, in one domain of a monitor. Times are seconds, and are given."""

from enum import IntEnum
from typing import NamedTuple


class Level(IntEnum):
    """What every status enum has in common. `NEUTRAL` is Inactive or NotUsed."""

    NEUTRAL = 0
    HEALTHY = 1
    PARTIALLY_HEALTHY = 2
    UNHEALTHY = 3


class Finding(NamedTuple):
    """How one domain really is, and why."""

    level: Level = Level.HEALTHY
    message: str | None = None


class Indicator:
    """Worse is reported at once, and better once it has held for the delay. Call `settle` after every other method."""

    __slots__ = (
        "_causes",
        "_held_until",
        "_left",
        "_past",
        "_quiet_until",
        "_truth",
        "level",
        "message",
        "transitions",
    )

    def __init__(self, truth: Finding) -> None:
        self.level, self.message = self._truth = truth
        self.transitions = 0
        self._left: dict[Level, float] = {}  # when the truth was last as bad as each level that it is now better than
        self._causes: dict[Level, str | None] = {}
        self._past: str | None = None  # the message of the last fault that was reported
        self._held_until = self._quiet_until = 0.0

    def observe(self, truth: Finding, now: float) -> None:
        for level in (Level.PARTIALLY_HEALTHY, Level.UNHEALTHY):
            if truth.level < level <= self._truth.level:
                self._left[level] = now
        self._truth, self._causes[truth.level] = truth, truth.message

    def start(self, truth: Finding, hold_until: float = 0) -> None:
        """Report this now, whatever came before, and nothing else until a time."""
        self._truth, self.level, self._held_until = truth, truth.level, hold_until
        self._left.clear()
        if truth.message is not None:
            self._quiet_until = 0

    def reset(self, quiet_until: float) -> None:
        """Clear the counter and the message. A message that is still true at that time then comes back."""
        self.transitions, self._past, self._quiet_until = 0, None, quiet_until

    def settle(self, now: float, delay: float) -> float | None:
        """Bring the report up to date. Returns when it may next change by itself."""
        if now < self._held_until:
            self._left.clear()  # a fault that the hold hides is not recovered from
            self.message = self._past and f"Previously: {self._past}"
            return self._held_until
        truth, self._left = self._truth, {level: at for level, at in self._left.items() if at + delay > now}
        level = max([truth.level, *self._left])
        if level > self.level:
            self.transitions += self.level != Level.NEUTRAL
            self._quiet_until = 0
        self.level, deadlines = level, [at + delay for at in self._left.values()]
        message = truth.message if level == truth.level else self._causes.get(level) or self._past
        if now < self._quiet_until:
            self.message = None
            deadlines += [self._quiet_until] if message else []
        elif level > Level.HEALTHY:
            self.message = self._past = message
        else:
            self.message = message or (self._past and f"Previously: {self._past}")
        return min(deadlines, default=None)
